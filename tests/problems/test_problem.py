import itertools

import numpy as np
import pytest
import qldpc
import stim
from samples import NAMES, any_decoder, memory_circuit

from qldpc_gym import CSSCode, Problem, get_code, make_decoder
from qldpc_gym.problems.stim.read import load_dem


def test_depolarizing_layout_is_x_then_z():
    code = get_code("BB72")
    errors, syndromes = Problem.depolarizing(code, 0.2).sample(20, seed=1)
    x, z = errors[:, :72], errors[:, 72:]
    assert np.array_equal(syndromes, np.hstack([z @ code.hx.T, x @ code.hz.T]) % 2)


def test_each_qubit_is_sampled_at_its_own_rates():
    px, py, pz = np.array(
        [[0, 0.3, 0.01, 1, 0, 0.2, 0], [0, 0, 0.1, 0, 0.5, 0.2, 0], [0] * 6 + [0.05]]
    )
    for scale in (1, 0.2):
        problem = Problem.pauli("Steane", px * scale, py * scale, pz * scale)
        x, z = np.hsplit(problem.sample(100_000, seed=1).errors.astype(bool), 2)
        for seen, chance in [(x & ~z, px * scale), (x & z, py * scale), (~x & z, pz * scale)]:
            assert (abs(seen.mean(0) - chance) <= 4 * np.sqrt(chance * (1 - chance) / 1e5)).all()


def test_error_weights_are_binomial():
    weights = Problem.bit_flip("BB144", 0.05).sample(50_000, seed=2).errors.sum(axis=1)
    assert weights.mean() == pytest.approx(144 * 0.05, rel=0.01)
    assert weights.var() == pytest.approx(144 * 0.05 * 0.95, rel=0.03)


def test_a_frame_depends_on_its_seed_and_number_alone():
    problem = Problem.bit_flip("BB72", 0.1)
    whole = problem.sample(30, seed=4).errors
    assert np.array_equal(whole[10:], problem.sample(20, seed=4, first=10).errors)
    assert not np.array_equal(whole, problem.sample(30, seed=5).errors)


def test_verdict_accepts_exactly_the_stabilizers():
    problem = Problem.depolarizing("Steane", 0.1)
    every = np.array(list(itertools.product([0, 1], repeat=14)), np.uint8)
    silent = every[~problem.syndrome(every).any(axis=1)]
    halves = {tuple(np.array(rows) @ problem.code.hx.toarray() % 2) for rows in np.ndindex(2, 2, 2)}
    expected = [not {tuple(row[:7]), tuple(row[7:])} <= halves for row in silent]
    assert problem.logical_errors(silent, 0 * silent).tolist() == expected


def test_verdict_uses_all_of_many_observables():
    problem = Problem.bit_flip("B2", 0.1)
    logicals, stabilizers = problem.code.lx.toarray(), problem.code.hx.toarray()
    assert problem.logical_errors(logicals, 0 * logicals).all()
    assert not problem.logical_errors(stabilizers, 0 * stabilizers).any()


def test_without_observables_only_the_error_itself_is_right():
    problem = Problem.from_matrix([[1, 1, 0]])
    assert problem.logical_errors([[1, 0, 0]] * 2, [[1, 0, 0], [0, 1, 0]]).tolist() == [False, True]
    with pytest.raises(ValueError, match="no observables"):
        problem.predict_observables([1, 0, 0])


@pytest.mark.parametrize("prior", [-0.1, 1.1, np.nan, "often", [0.1, 0.1, 0.1], [0.1, np.nan]])
def test_bad_priors_are_refused(prior):
    with pytest.raises(ValueError, match="priors must be"):
        Problem.from_matrix([[1, 1]], prior)
    with pytest.raises(ValueError, match="error_rate must be"):
        Problem.bit_flip("Steane", prior)


def test_pauli_chances_above_one_are_refused():
    with pytest.raises(ValueError, match=r"px \+ py \+ pz is 1.2"):
        Problem.pauli("Steane", 0.4, 0.4, 0.4)


def test_a_node_over_the_degree_limit_is_refused():
    with pytest.raises(ValueError, match="column 0 is in 5,000 checks"):
        Problem.from_matrix(np.ones((5000, 1)))


def test_a_code_from_the_qldpc_package_is_accepted():
    theirs = qldpc.codes.ToricCode(4)
    problem = Problem.depolarizing(theirs, 0.05)
    assert (problem.n, problem.code.k) == (theirs.num_qubits, theirs.dimension)
    assert np.array_equal(problem.code.hz.toarray(), theirs.matrix_z)


def test_a_code_without_logical_qubits_has_no_logical_errors():
    problem = Problem.bit_flip(CSSCode([[1, 1]], [[1, 1]]), 0.1)
    assert not problem.logical_errors([[1, 0]], [[0, 1]])[0]


def test_error_model_matrices_agree_with_stims_sampler():
    dem = memory_circuit().detector_error_model(decompose_errors=True)
    detectors, observables, errors = dem.compile_sampler(seed=1).sample(200, return_errors=True)
    problem = Problem.from_dem(dem)
    assert np.array_equal(problem.syndrome(errors), detectors)
    assert np.array_equal(problem.predict_observables(errors), observables)
    assert detectors.any(axis=0).all()


def test_targets_across_a_separator_are_xored_into_one_column():
    problem = Problem.from_dem(stim.DetectorErrorModel("error(0.1) D0 D1 L0 ^ D1 D2 L0 L1"))
    assert problem.h.toarray().T.tolist() == [[1, 0, 1]]
    assert problem.observables.toarray().T.tolist() == [[0, 1]]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("text", "syndrome", "prediction"),
    [
        ("", [], []),
        ("detector D1\nlogical_observable L0", [0, 0], [0]),
        ("error(0.1) D0 L0\ndetector D2", [1, 0, 0], [1]),
        ("repeat 3 {\nerror(0.1) D0 D1\nshift_detectors 1\n}\nerror(0.1) D0 L0", [0, 0, 0, 1], [1]),
        ("error(0.1) D0 D1 D2 L1\nerror(0.01) D0", [1, 1, 1], [0, 1]),
        ("error(0.1) L0\nerror(0.9) L1\nerror(0.1) D0", [1], [0, 1]),
    ],
)
def test_odd_error_models_decode(name, text, syndrome, prediction):
    problem = Problem.from_dem(stim.DetectorErrorModel(text))
    result = any_decoder(name, problem).decode_detailed([syndrome])
    assert result.converged[0]
    assert problem.predict_observables(result.corrections).tolist() == [prediction]


@pytest.mark.parametrize(
    ("text", "circuit", "cause"),
    [
        ("repeat 1000000000000 {\nerror(0.1) D0\n}", False, "unrolled"),
        ("repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\n}\n}", False, "unrolled"),
        ("repeat 2 {\n" * 100_000, False, "nest"),
        ("error(0.1) D4000000000", False, "limit"),
        ("error(0.1) Q0", False, "detector error model"),
        ("REPEAT 1000000000000 {\nX_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n}", True, "unrolled"),
        ("# nothing", True, "empty"),
        ("M 16000000", True, "qubits"),
        ("H 0\nM 0\nDETECTOR rec[-1]", True, "non-deterministic"),
    ],
    ids=range(9),
)
def test_huge_or_broken_models_are_refused_at_once(tmp_path, text, circuit, cause):
    (tmp_path / "model").write_text(text)
    with pytest.raises(ValueError, match=cause):
        Problem.from_dem(load_dem(tmp_path / "model", circuit=circuit))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_circuit_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "c.stim").write_text(str(memory_circuit()), encoding, newline="\r\n")
    assert load_dem(tmp_path / "c.stim", circuit=True) == memory_circuit().detector_error_model()


def test_a_code_of_10000_qubits_decodes():
    problem = Problem.bit_flip("toric71", 0.001)
    errors, syndromes = problem.sample(20, seed=1)
    result = make_decoder("svns", problem).decode_detailed(syndromes)
    assert (result.converged & ~problem.logical_errors(errors, result.corrections)).sum() >= 18
