import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import irregular_matrix

from qldpc_gym import (
    CSSCode,
    Problem,
    bivariate_bicycle,
    get_code,
    hypergraph_product,
    memory_circuit,
)
from qldpc_gym.cycles.standard import generic_cycle, has_published_cycle

BB90 = bivariate_bicycle(15, 3, [(9, 0), (0, 1), (0, 2)], [(0, 0), (2, 0), (7, 0)])


def irregular_code(seed):
    rng = np.random.default_rng(seed)
    return hypergraph_product(irregular_matrix(rng, 4, 5, 4), irregular_matrix(rng, 3, 4, 3))


def steps(circuit):
    """The qubits that the gates between two ticks act on."""
    for text in str(circuit.without_noise()).split("TICK"):
        gates = stim.Circuit(text)
        yield [t.value for gate in gates for t in gate.targets_copy() if t.is_qubit_target]


@pytest.mark.parametrize(
    ("code", "detectors", "mechanisms", "z_side"),
    [("BB72", 432, 16_164, (252, 2232)), ("BB144", 1728, 67_752, (936, 8784))],
)
def test_bicycle_codes_give_the_models_of_the_published_circuits(
    code, detectors, mechanisms, z_side
):
    circuit = memory_circuit(code, 0.003)
    problem = Problem.from_circuit(circuit)
    assert problem.h.shape == (detectors, mechanisms)
    assert circuit.detector_error_model().num_errors == mechanisms
    checks = get_code(code).hz.shape[0]
    rows = [row for row, (check, _) in circuit.get_detector_coordinates().items() if check < checks]
    side = Problem.from_matrix(problem.h[rows], problem.flip_chances, problem.observables).merged()
    assert side.h.shape == z_side
    if code == "BB72":  # counted in the circuit that comes with Relay-BP
        shares, counts = np.unique((side.flip_chances / 0.003).round(2), return_counts=True)
        assert shares.tolist() == [0.27, 0.53, 1.27, 1.33, 1.86, 1.99, 2.06, 3.57, 3.7, 4.22]
        assert counts.tolist() == [36, 1296, 36, 216, 180, 36, 36, 180, 180, 36]


def test_a_bicycle_code_is_known_by_its_matrices_and_takes_eight_steps_a_round():
    bare = CSSCode(BB90.hx.toarray(), BB90.hz.toarray())
    assert memory_circuit(bare, 0.01, 3).num_ticks == 3 * 8
    assert not has_published_cycle(CSSCode(BB90.hx[::-1], BB90.hz))
    assert memory_circuit(bare, 0.01, 3, cycle="generic").num_ticks == 3 * 13
    assert Problem.circuit_noise("BB72", 0.01, 1, cycle="generic").name == "BB72-generic"


@pytest.mark.parametrize("basis", ["z", "x"])
@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize(
    ("code", "cycle"),
    [
        (BB90, None),
        (get_code("Steane"), None),
        (get_code("Steane"), "generic"),
        (irregular_code(1), "generic"),
        (CSSCode(np.zeros((0, 2)), [[1, 1]]), None),
    ],
)
def test_a_data_error_fires_its_checks_once_and_flips_its_logicals(code, cycle, rounds, basis):
    circuit = memory_circuit(code, 0, rounds, basis, cycle=cycle)
    assert all(len(set(qubits)) == len(qubits) for qubits in steps(circuit))
    circuit.detector_error_model()  # stim refuses a detector or an observable that is random
    checks, logicals = (code.hz, code.lz) if basis == "z" else (code.hx, code.lx)
    error = np.random.default_rng(0).integers(2, size=code.n)
    flips = f"{'X' if basis == 'z' else 'Z'}_ERROR(1) {' '.join(map(str, error.nonzero()[0]))}"
    flipped = stim.Circuit(str(circuit).replace("TICK", f"{flips}\nTICK", 1))
    events, observed = flipped.compile_detector_sampler().sample(1, separate_observables=True)
    assert np.array_equal(events[0, : checks.shape[0]], checks @ error % 2)
    assert not events[0, checks.shape[0] :].any()
    assert np.array_equal(observed[0], logicals @ error % 2)


@given(st.integers(0, 10**6))
def test_any_code_is_measured_in_the_fewest_layers(seed):
    code = irregular_code(seed)
    cycle = generic_cycle(code)
    for checks, layers in ((code.hz, cycle.z_layers), (code.hx, cycle.x_layers)):
        assert len(layers) == max(checks.getnnz(0).max(), checks.getnnz(1).max())
        edges = sorted(edge for layer in layers for edge in layer)
        assert edges == sorted(zip(*checks.nonzero(), strict=True))
        assert all(len(set(side)) == len(side) for la in layers for side in zip(*la, strict=True))


def test_circuit_noise_has_one_graph_at_every_rate():
    zero = Problem.circuit_noise("toric3", 0, basis="x")
    assert (zero.noise, zero.name, zero.rounds, zero.error_rate) == ("circuit", "toric3-x", 3, 0)
    assert not zero.flip_chances.any()
    for rate in (1e-30, 1e-9, 0.004, 0.75):
        direct = Problem.circuit_noise("toric3", rate, 3, "x")
        assert direct.fingerprint == zero.fingerprint
        assert direct.digest() == zero.with_error_rate(rate).digest()
    of_circuit = Problem.from_circuit(memory_circuit("toric3", 0.004, basis="x"))
    assert zero.with_error_rate(0.004).digest() == of_circuit.digest()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.8,), "0 to 0.75"),
        ((0.1, 0), "rounds"),
        ((0.1, 10**9), "rounds"),
        ((0.1, 2, "y"), "basis"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    for build in (memory_circuit, Problem.circuit_noise):
        with pytest.raises(ValueError, match=cause):
            build("Steane", *arguments)
