"""The cycle of a memory circuit that is given none."""

import hashlib
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from reports.cycle_codes import shuffled
from reports.lattices import repetition_code, rotated_code

from qldpc_gym import CSSCode, Problem, SyndromeCycle, evaluate, get_code, memory_circuit
from qldpc_gym.cycles.cycle import reference_steps
from qldpc_gym.cycles.design import brief, default
from qldpc_gym.cycles.design.solver import CycleSolver
from qldpc_gym.cycles.gates import Gates

pytest.importorskip("pysat")

STEANE = get_code("Steane")


@pytest.fixture
def designs(monkeypatch, tmp_path):
    """Start with no stored cycle, and list those that are designed."""
    made = []

    def listed(gates):
        made.append(brief.design_briefly(gates))
        return made[-1]

    monkeypatch.setattr(default, "design_briefly", listed)
    monkeypatch.setattr(default, "_designs", {})
    monkeypatch.setattr(default, "_cache_folder", lambda: tmp_path)
    return made


def distances(code, cycle=None):
    circuits = (memory_circuit(code, 0.002, 2, basis, cycle=cycle) for basis in "zx")
    return [len(circuit.shortest_graphlike_error()) for circuit in circuits]


def test_a_surface_code_keeps_its_distance_and_fails_far_less_often():
    code = rotated_code(5, 5)
    assert (distances(code), min(distances(code, "generic"))) == ([5, 5], 3)
    problems = [Problem.circuit_noise(code, 0.002, 5, basis) for basis in "zx"]
    results = evaluate(problems, "rl-relay", max_shots=20_000, seed=1, workers=1)
    assert 15 < sum(result.errors for result in results) < 65  # the generic cycle has about 165


def test_shuffled_and_oblong_codes_keep_both_distances():
    assert distances(shuffled("surface5").code) == [5, 5]
    assert sorted(distances(rotated_code(3, 5))) == [3, 5]


def test_repeated_and_empty_rows_and_an_unused_qubit_get_a_shallower_cycle():
    surface = rotated_code(3, 3)
    hx = np.vstack([surface.hx.toarray(), surface.hx[0].toarray(), np.zeros(9)])
    hz = np.vstack([np.zeros(9), surface.hz.toarray()])
    code = CSSCode(np.pad(hx, [(0, 0), (0, 1)]), np.pad(hz, [(0, 0), (0, 1)]))
    assert default.default_cycle(code).depth < reference_steps(Gates(code))[1]
    memory_circuit(code, 0.002, 2).detector_error_model()


@pytest.mark.parametrize(
    ("code", "basis", "name", "digest", "text_digest"),
    [
        ("Steane", "z", "Steane", "c79c34d4824261a6", "6f8a3da4380f6049"),
        ("toric3", "x", "toric3-x", "eeef0780aca6218c", "98dec70aa25a2ac3"),
    ],
)
def test_the_generic_cycle_gives_the_released_circuits(code, basis, name, digest, text_digest):
    problem = Problem.circuit_noise(code, 0.002, 3, basis, cycle="generic")
    text = str(memory_circuit(code, 0.002, 3, basis, cycle="generic"))
    assert (problem.name, problem.digest()) == (name, digest)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == text_digest


def test_the_design_does_not_depend_on_the_clock(monkeypatch):
    usual = brief.design_briefly(Gates(STEANE))
    for clock in ("time", "process_time"):
        monkeypatch.setattr(time, clock, count(step=1000).__next__)
    assert brief.design_briefly(Gates(STEANE)) == usual is not None


def test_a_code_is_designed_once(designs):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: memory_circuit(STEANE, 0.01, 2), range(2))
    assert first == second == memory_circuit(STEANE, 0.01, 2, cycle="default")
    problem = Problem.circuit_noise(CSSCode(STEANE.hx, STEANE.hz, name="mine"), 0.003, 3, "x")
    default._designs.clear()  # as in another process
    pickle.loads(pickle.dumps(problem)).with_error_rate(0.001).to_dem()
    assert memory_circuit(STEANE, 0.01, 2) == first
    assert len(designs) == 1
    assert memory_circuit(STEANE, 0.01, 2, cycle=designs[0]) == first
    memory_circuit(CSSCode(STEANE.hx[::-1], STEANE.hz), 0.01, 2).detector_error_model()
    assert len(designs) == 2


def test_a_damaged_or_unwritable_cache_changes_nothing(designs, tmp_path, monkeypatch):
    circuit = memory_circuit(STEANE, 0.01, 2)
    (stored,) = tmp_path.glob("*.json")
    stored.write_text("{")
    default._designs.clear()
    assert memory_circuit(STEANE, 0.01, 2) == circuit
    assert SyndromeCycle.load(stored) == designs[0]
    monkeypatch.setattr(default, "_cache_folder", lambda: stored / "not a folder")
    default._designs.clear()
    assert memory_circuit(STEANE, 0.01, 2) == circuit


def test_where_the_solver_finds_no_cycle_the_generic_one_is_improved(designs, monkeypatch):
    monkeypatch.setattr(CycleSolver, "find", lambda *_: None)
    code = rotated_code(3, 3)
    assert (distances(code), min(distances(code, "generic"))) == ([3, 3], 2)


def test_a_design_that_does_not_beat_the_generic_cycle_is_not_used(designs, monkeypatch):
    def only_a_deep_cycle(search):
        depth = 3 * search.generic_depth
        shape = search._shape(search.groups[-1], 1, depth, depth - 2)
        search.candidates = [brief.Candidate(-np.inf, shape, 3 * search.generic_steps)]

    monkeypatch.setattr(brief._BriefSearch, "improve", only_a_deep_cycle)
    for _ in range(2):
        default._designs.clear()
        assert memory_circuit(STEANE, 0.01) == memory_circuit(STEANE, 0.01, cycle="generic")
    assert designs == [None]


@pytest.mark.parametrize("code", [CSSCode([[1, 1]], [[1, 1]]), repetition_code(10_002)])
def test_a_code_with_no_logical_qubit_or_one_type_of_check_needs_no_design(designs, code):
    assert default.default_cycle(code) == default.generic_cycle(code)
    assert not designs


@pytest.mark.parametrize("code", [CSSCode([[1] * 34], [[1] * 34]), get_code("toric51")])
def test_a_code_over_the_limits_is_refused_with_the_way_out(designs, code):
    for build in (memory_circuit, Problem.circuit_noise):
        with pytest.raises(ValueError, match=r'the limit .* cycle="generic"'):
            build(code, 0.01, 1)
    assert not designs


def test_bad_arguments_are_refused_before_the_design(designs):
    for arguments in ((0.8,), (0.1, 0), (0.1, 2, "y")):
        with pytest.raises(ValueError, match=r"rate|rounds|basis"):
            memory_circuit(STEANE, *arguments)
    assert not designs
