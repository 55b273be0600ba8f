import json
import pickle
from collections import Counter

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from reports.cycle_codes import shuffled, surface_by_hand

from qldpc_gym import CSSCode, Problem, SyndromeCycle, get_code, memory_circuit
from qldpc_gym.cycles.cycle import cycle_from_steps, reference_steps
from qldpc_gym.cycles.gates import Gates

FOUR = CSSCode([[1, 1, 1, 1]], [[1, 1, 1, 1]])
X, Z = {0: 0, 1: 1, 2: 2, 3: 3}, {2: 0, 3: 1, 0: 2, 1: 3}
SURFACE = surface_by_hand(3)
OVERLAPPING = SyndromeCycle(FOUR, [{0: 2, 1: 3, 2: 4, 3: 5}], [X])
ODD_CODE = CSSCode([[1, 1, 0, 0], [0, 0, 0, 0]], [[1, 1, 1, 0]])
ODD = SyndromeCycle(ODD_CODE, [{0: 4, 1: 9}, {}], [{0: 1, 1: 2, 2: 7}], depth=11)


def measures_its_checks(x, z):
    """By stim's tableaux, on gates written out plainly. Qubits 4 and 5 are the ancillas."""
    lines = ["RX 4", "R 5"]
    for step in range(6):
        lines += [f"CX 4 {qubit}" for qubit in x if x[qubit] == step]
        lines += [f"CX {qubit} 5" for qubit in z if z[qubit] == step]
    circuit = stim.Circuit("\n".join([*lines, "MX 4", "M 5"]))
    return circuit.has_all_flows([stim.Flow("XXXX -> rec[-2]"), stim.Flow("ZZZZ -> rec[-1]")])


@given(st.permutations(range(6)), st.permutations(range(6)))
def test_a_cycle_is_accepted_just_when_its_gates_measure_the_checks(x_order, z_order):
    x, z = dict(enumerate(x_order[:4])), dict(enumerate(z_order[:4]))
    if any(x[qubit] == z[qubit] for qubit in x):
        with pytest.raises(ValueError, match="clash"):
            SyndromeCycle(FOUR, [x], [z])
    elif measures_its_checks(x, z):
        memory_circuit(FOUR, 0.01, 3, cycle=SyndromeCycle(FOUR, [x], [z])).detector_error_model()
    else:
        with pytest.raises(ValueError, match="do not commute"):
            SyndromeCycle(FOUR, [x], [z])


@pytest.mark.parametrize(
    ("x", "z", "depth", "cause"),
    [
        ([X], [X], None, r"\(Z0, qubit 0\) and \(X0, qubit 0\) clash.*a qubit.*step 0"),
        ([X | {3: 2}], [Z], None, r"\(X0, qubit 2\) and \(X0, qubit 3\) clash.*an ancilla"),
        ([X], [{3: 0, 0: 1, 1: 2, 2: 3}], None, r"X0 and Z0 do not.*\(X0, qubit 3\) in step 3"),
        ([X], [Z], 5, r"depth of 5.*qubit \d\) in step 3; the least is 6"),
        ([X | {7: 4}], [Z], None, r"no gate \(X0, qubit 7\)"),
        ([{0: 0}], [Z], None, r"\(X0, qubit 1\) has no step"),
        ([X | {0: -1}], [Z], None, r"step of the gate \(X0, qubit 0\)"),
        ([X | {0: 0.5}], [Z], None, "whole number"),
        ([], [Z], None, "0 checks, but hx has 1"),
    ],
)
def test_an_error_names_the_gates(x, z, depth, cause):
    with pytest.raises(ValueError, match=cause):
        SyndromeCycle(FOUR, x, z, depth)


@pytest.mark.parametrize("basis", ["z", "x"])
@pytest.mark.parametrize("cycle", [SURFACE, OVERLAPPING, ODD])
def test_every_qubit_has_one_noise_in_every_step_and_each_gate_its_own(cycle, basis):
    code = cycle.code
    circuit = memory_circuit(code, 0.01, 3, basis, cycle=cycle)
    circuit.detector_error_model()  # stim refuses a detector that is random
    steps = [stim.Circuit(text) for text in str(circuit).split("TICK")]
    ran = Counter()
    for step, gates in enumerate(steps, -1):
        on = {name: [] for name in ("CX", "DEPOLARIZE2", "R", "X_ERROR", "RX", "Z_ERROR")}
        noisy = []
        for gate in gates:
            qubits = [target.value for target in gate.targets_copy() if target.is_qubit_target]
            on.setdefault(gate.name, []).extend(qubits)
            noisy += qubits * (gate.gate_args_copy() == [0.01])
        first = code.n if gates is steps[-1] else 0  # the readout
        assert sorted(noisy) == list(range(first, circuit.num_qubits))
        assert [on["CX"], on["R"], on["RX"]] == [on["DEPOLARIZE2"], on["X_ERROR"], on["Z_ERROR"]]
        ran.update((step, *pair) for pair in zip(on["CX"][::2], on["CX"][1::2], strict=True))
    expected = Counter(
        (step + index * cycle.depth, *(qubit, ancilla)[:: 1 if row in cycle.z_steps else -1])
        for ancilla, row in enumerate([*cycle.z_steps, *cycle.x_steps], code.n)
        for qubit, step in row.items()
        for index in range(3)
    )
    assert ran == expected


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize("cycle", [SURFACE, OVERLAPPING, ODD])
def test_a_flip_of_the_data_fires_its_checks_in_the_first_round(cycle, rounds):
    code = cycle.code
    text = str(memory_circuit(code, 0, rounds, cycle=cycle))
    for qubit in range(code.n):
        flipped = stim.Circuit(text.replace("TICK", f"X_ERROR(1) {qubit}\nTICK", 1))
        events, observed = flipped.compile_detector_sampler().sample(1, separate_observables=True)
        assert events[0].nonzero()[0].tolist() == code.hz[:, qubit].nonzero()[0].tolist()
        assert observed[0].tolist() == code.lz[:, qubit].toarray().ravel().tolist()
    default = memory_circuit(code, 0, rounds, cycle="generic")
    assert flipped.get_detector_coordinates() == default.get_detector_coordinates()


def test_the_published_cycle_gets_the_noise_of_the_published_circuit():
    gates = Gates(get_code("BB72"))
    cycle = cycle_from_steps(gates, *reference_steps(gates))
    ours, theirs = (Problem.circuit_noise("BB72", 0.002, 3, cycle=one) for one in (cycle, None))
    assert (cycle.depth, ours.fingerprint) == (8, theirs.fingerprint)
    # They differ in the first step and the last, where the published circuit skips some waits.
    assert np.isclose(ours.flip_chances, theirs.flip_chances).mean() > 0.9
    assert 1 <= ours.flip_chances.sum() / theirs.flip_chances.sum() < 1.03


@pytest.mark.parametrize("basis", ["z", "x"])
def test_the_usual_surface_cycle_keeps_the_distance(basis):
    code, cycle = shuffled("surface5")
    assert len(memory_circuit(code, 0.01, 2, basis, cycle=cycle).shortest_graphlike_error()) == 5


def test_a_file_gives_the_same_circuit_and_a_problem_keeps_its_cycle(tmp_path):
    path = tmp_path / "cycle.json"
    for cycle in (ODD, SURFACE):
        cycle.save(path)
        assert SyndromeCycle.load(path) == cycle != OVERLAPPING
        circuit = memory_circuit(cycle.code, 0.01, 2, cycle=cycle)
        assert memory_circuit(cycle.code, 0.01, 2, cycle=str(path)) == circuit
    problem = pickle.loads(pickle.dumps(Problem.circuit_noise(cycle.code, 0, 2, cycle=path)))
    path.unlink()
    noisy = problem.with_error_rate(0.01)
    assert noisy.digest() == Problem.from_circuit(circuit).digest()
    assert Problem.from_dem(noisy.to_dem()).merged().digest() == noisy.digest()
    assert noisy.name == f"rotated3x3-cycle-{cycle.digest()[:6]}"
    with pytest.raises(AttributeError, match="read-only"):
        cycle.depth = 5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "upgrade"),
        ({"kind": "other"}, "not a cycle"),
        ({"dept": 7}, "Did you mean 'depth'"),
        ({"qubits": 3}, "a qubit of check X0"),
        ({"x_checks": [[[0, 0], [0, 1]]]}, r"\(X0, qubit 0\) comes twice"),
        ({"x_checks": [[0, 1]]}, "pairs"),
        ({"z_checks": None}, "z_checks"),
        ({"z_checks": [list(X.items())]}, "clash"),
        ("[1, 2", "JSON"),
        ("[" * 10**5, "JSON"),
        ('{"depth": 6, "depth": 7}', "twice"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_by_name(tmp_path, change, cause):
    SyndromeCycle(FOUR, [X], [Z]).save(path := tmp_path / "c.json")
    is_text = isinstance(change, str)
    path.write_text(change if is_text else json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=rf"c\.json: .*{cause}"):
        memory_circuit(FOUR, 0.01, cycle=path)


def test_a_cycle_for_another_code_is_refused():
    reordered = CSSCode(SURFACE.code.hx[::-1], SURFACE.code.hz)
    with pytest.raises(ValueError, match=r"another order.*extra gate \(X0, qubit \d\).*lacks"):
        Problem.circuit_noise(reordered, 0.01, cycle=SURFACE)
    with pytest.raises(ValueError, match=r"9 qubits.*the code has 7"):
        memory_circuit("Steane", 0.01, cycle=SURFACE)
    with pytest.raises(TypeError, match="SyndromeCycle or its path"):
        memory_circuit("Steane", 0.01, cycle=3)


def test_a_cycle_is_drawn(tmp_path):
    assert str(ODD).splitlines()[2].split() == ["Z0", "R", "0", "1", *"....", "2", "M"]
    SURFACE.draw(tmp_path / "c.png")
    colours = {colour for _, colour in Image.open(tmp_path / "c.png").getcolors(10**6)}
    assert {(0x9F, 0xD0, 0xEE), (0xF5, 0xC0, 0x8A)} <= colours
    with pytest.raises(ValueError, match="png"):
        SURFACE.draw(tmp_path / "c.svg")
