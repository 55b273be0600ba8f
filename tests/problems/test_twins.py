import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from qldpc_gym import Problem
from qldpc_gym.problems.stim import read as reader

TARGETS = st.lists(st.sampled_from(["D0", "D1", "D2", "D10", "L0", "L1"]), max_size=4)
CHANCES = st.sampled_from([0, 1e-13, 0.1, 0.1 + 0.2, 0.5, 0.9, 1])
ERRORS = st.lists(st.tuples(CHANCES, TARGETS), max_size=30)


def model(errors):
    return stim.DetectorErrorModel("\n".join(f"error({p!r}) {' '.join(t)}" for p, t in errors))


def columns(problem):
    halves = problem.h.T.tolil().rows, problem.observables.T.tolil().rows
    return [tuple(map(tuple, pair)) for pair in zip(*halves, strict=True)]


def read_plainly(dem):
    for error in dem.flattened():
        if error.type == "error":
            names = [str(target) for target in error.targets_copy()]
            odd = [name for name in set(names) if names.count(name) % 2]
            key = tuple(tuple(sorted(int(n[1:]) for n in odd if n[0] == kind)) for kind in "DL")
            yield key, error.args_copy()[0]


def surface_code(rounds=12):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=0.004,
        before_measure_flip_probability=0.004,
    )


@given(ERRORS)
def test_twins_merge_into_the_chance_of_an_odd_count(errors):
    expected = {}
    for key, p in read_plainly(model(errors)):
        q = expected.get(key, 0)
        expected[key] = p * (1 - q) + q * (1 - p)
    expected.pop(((), ()), None)
    merged = Problem.from_dem(model(errors)).merged()
    assert columns(merged) == sorted(expected)
    assert np.allclose(merged.flip_chances, [expected[k] for k in sorted(expected)], 1e-10, 1e-15)


@pytest.mark.parametrize("exact", [True, False])
def test_a_model_is_read_as_stim_iterates_it(monkeypatch, exact):
    monkeypatch.setattr(reader, "_CHUNK", 500)
    monkeypatch.setattr(reader, "_prints_exactly", lambda _: exact)
    dem = surface_code().detector_error_model(decompose_errors=True)
    dem += stim.DetectorErrorModel("error(1e-300)\ndetector(1, 2) D0\nerror(0.3) L2 ^ L2 D0")
    problem = Problem.from_dem(dem)
    assert list(zip(columns(problem), problem.flip_chances, strict=True)) == list(read_plainly(dem))


@pytest.mark.skipif(not hasattr(stim.DemInstruction, "tag"), reason="this stim has no tags")
def test_a_tag_is_not_read_as_targets():
    dem = stim.DetectorErrorModel("repeat[a {] 2 {\nerror[D7 (0.5) L3](0.1) D0\n}")
    problem = Problem.from_dem(dem)
    assert (columns(problem), problem.flip_chances.tolist()) == ([((0,), ())] * 2, [0.1] * 2)


def test_a_decomposed_model_merges_into_the_problem_of_its_circuit():
    decomposed = Problem.from_dem(surface_code().detector_error_model(decompose_errors=True))
    problem = Problem.from_circuit(surface_code(), name="mine")
    assert problem.n == surface_code().flattened().detector_error_model().num_errors < decomposed.n
    assert problem.digest() == decomposed.merged().digest() == problem.merged().digest()
    assert (problem.name, problem.noise, problem.rounds) == ("mine", "circuit", None)


def test_a_matrix_merges_and_pauli_noise_does_not():
    merged = Problem.from_matrix([[0, 1, 1, 0], [1, 1, 1, 0]], 0.1).merged()
    assert merged.h.toarray().tolist() == [[1, 0], [1, 1]]
    assert (merged.flip_chances.tolist(), merged.observables) == ([0.18, 0.1], None)
    with pytest.raises(ValueError, match="Pauli noise"):
        Problem.depolarizing("Steane", 0.1).merged()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("H 0\nM 0\nDETECTOR rec[-1]", "cannot be decoded.*non-deterministic detectors"),
        ("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "cannot be decoded.*non-deterministic observ"),
        ("M 0\nDETECTOR rec[-2]", "cannot be decoded"),
        ("REPEAT 1000000000000 {\n}", "unrolled"),
    ],
)
def test_a_circuit_that_cannot_be_decoded_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        Problem.from_circuit(stim.Circuit(text))


def test_a_circuit_and_a_model_each_point_to_their_constructor():
    with pytest.raises(TypeError, match="from_circuit"):
        Problem.from_dem(surface_code())
    with pytest.raises(TypeError, match="from_dem"):
        Problem.from_circuit(stim.DetectorErrorModel())
