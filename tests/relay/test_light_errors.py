"""`rl-relay` has no floor: light errors, redundant checks and several codes in one matrix."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import accepting, colour_code
from scipy import sparse

from qldpc_gym import CSSCode, Problem, generalized_bicycle, get_code, make_decoder
from qldpc_gym.codes import gf2
from qldpc_gym.relay.graphs import parts
from qldpc_gym.relay.graphs.redundancy import find_redundancy
from qldpc_gym.relay.searcher import Searcher

DISTANCE_7 = generalized_bicycle(28, [0, 16], [0, 8, 23, 25])


def every_error(n, weight):
    places = np.array(list(itertools.combinations(range(n), weight)))
    errors = np.zeros((len(places), n), np.uint8)
    np.put_along_axis(errors, places, 1, axis=1)
    return errors


def failures(problem, errors, **options):
    result = make_decoder("rl-relay", problem, **options).decode_detailed(problem.syndrome(errors))
    return int((problem.logical_errors(errors, result.corrections) | ~result.converged).sum())


def with_settings(monkeypatch, **changes):
    usual = Searcher._usual_settings
    monkeypatch.setattr(Searcher, "_usual_settings", lambda self: usual(self)._replace(**changes))


@pytest.mark.parametrize("rate", [0.1, 0.01, 1e-7, 1e-20])
def test_every_error_under_half_the_distance_is_corrected(rate):
    assert failures(Problem.bit_flip(DISTANCE_7, rate), every_error(56, 3)) == 0


def test_it_is_the_exact_search_that_corrects_them(monkeypatch):
    problem = Problem.bit_flip(DISTANCE_7, 0.01)
    assert failures(problem, every_error(56, 3), stop_policy=accepting()) == 0
    with_settings(monkeypatch, exact_work=0.0)
    assert failures(problem, every_error(56, 3), stop_policy=accepting()) > 20


@pytest.mark.parametrize("noise", [(0.01, 0.01, 0.01), (1e-8, 1e-8, 1e-8), (0, 0.02, 0)])
def test_light_pauli_errors_are_corrected(noise):
    qubits = every_error(56, 3)[::3]
    paulis = np.random.default_rng(1).choice([1, 3, 2], qubits.shape, p=noise / np.sum(noise))
    errors = np.hstack([qubits & paulis, qubits & paulis >> 1]).astype(np.uint8)
    assert failures(Problem.pauli(DISTANCE_7, *noise), errors, stop_policy=accepting()) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_lightest_error_is_that_of_brute_force(seed):
    """Without observables, the distance is that of the classical code."""
    h = np.random.default_rng(seed).random((17, 24)) < 0.5
    problem = Problem.from_matrix(h, 0.01)
    words = [every_error(24, weight) for weight in range(1, 6)]
    silent = [not problem.syndrome(errors).any(axis=1).all() for errors in words]
    half = ([*silent, True]).index(True) // 2
    assert half > 0
    assert failures(problem, np.vstack(words[:half]), stop_policy=accepting()) == 0


def test_the_exact_search_keeps_to_its_budget(monkeypatch):
    problem = Problem.depolarizing(colour_code(21), 0.05)
    syndromes = problem.sample(50, seed=1).syndromes
    works = []
    for budget in (0.0, 300.0):
        with_settings(monkeypatch, exact_work=budget)
        solver = make_decoder("rl-relay", problem, stop_policy=accepting())._solver
        answers = solver.solve(solver.new_thread(accepting(), None, None), syndromes, None, False)
        works.append(answers.records["work"])
    assert 0 < (works[1] - works[0]).max() < 700


@pytest.fixture(scope="module")
def planted_on_a_circuit():
    from reports.planted import PlantedFrames, light_logicals

    problem = Problem.circuit_noise("BB144", 5e-4, 2)
    frames = PlantedFrames(problem, light_logicals(problem, 3), in_noise=False)
    return problem, frames.sample(1500, seed=1).errors


def test_exchanges_mend_the_light_errors_that_the_first_leg_misses(
    planted_on_a_circuit, monkeypatch
):
    mended = failures(*planted_on_a_circuit, stop_policy=accepting())
    with_settings(monkeypatch, even_noise=0.0)
    assert failures(*planted_on_a_circuit, stop_policy=accepting()) > 10 * mended + 20


def test_a_shot_leaves_no_trace_in_the_searches_for_light_errors(planted_on_a_circuit):
    for problem, errors in (
        planted_on_a_circuit,
        (Problem.bit_flip(DISTANCE_7, 0.01), every_error(56, 3)[::20]),
    ):
        decoder = make_decoder("rl-relay", problem)
        syndromes = problem.syndrome(errors[:300])
        first = decoder.predict(syndromes)
        again = decoder.predict(syndromes[::-1])
        assert np.array_equal(first.confidence, again.confidence[::-1])


def overcomplete(h, seed=0):
    """With the sums of many pairs of checks, and some checks twice, in a random order."""
    rng = np.random.default_rng(seed)
    pairs = rng.integers(h.shape[0], size=(8 * h.shape[0], 2))
    rows = h.toarray()
    return rng.permutation(np.vstack([rows, rows[:5], rows[pairs[:, 0]] ^ rows[pairs[:, 1]]]))


def test_repeated_checks_change_no_answer():
    plain = Problem.bit_flip("toric5", 0.01)
    code = plain.code
    tripled = Problem.bit_flip(CSSCode(code.hx, sparse.vstack([code.hz] * 3)), 0.01)
    assert failures(tripled, every_error(50, 2)) == 0
    errors = plain.with_error_rate(0.1).sample(300, seed=1).errors
    ours, theirs = (
        make_decoder("rl-relay", p).predict(p.syndrome(errors)) for p in (tripled, plain)
    )
    assert np.array_equal(ours.observables, theirs.observables)
    assert np.allclose(ours.confidence, theirs.confidence)


def test_sums_of_checks_neither_add_failures_nor_inflate_the_confidence():
    code = get_code("BB72")
    plain = Problem.depolarizing(code, 0.06)
    padded = Problem.depolarizing(CSSCode(overcomplete(code.hx), overcomplete(code.hz)), 0.06)
    errors = plain.sample(1500, seed=1).errors
    prediction = make_decoder("rl-relay", padded).predict(padded.syndrome(errors))
    wrong = (prediction.observables != padded.predict_observables(errors)).any(axis=1).sum()
    assert wrong < 1.25 * failures(plain, errors)
    assert wrong / 2 < (1 / (1 + np.exp(prediction.confidence))).sum() < 2 * wrong


def test_a_shot_that_breaks_any_one_check_of_a_redundant_set_does_not_converge():
    problem = Problem.from_matrix(overcomplete(get_code("BB72").hz), 0.01, get_code("BB72").lz)
    clean = problem.sample(1, seed=3).syndromes
    syndromes = np.vstack([clean, clean ^ np.eye(problem.h.shape[0], dtype=np.uint8)])
    prediction = make_decoder("rl-relay", problem).predict(syndromes)
    assert prediction.converged.tolist() == [True] + [False] * problem.h.shape[0]
    assert (prediction.confidence[1:] == -np.inf).all()


@pytest.mark.parametrize("name", ["BB144", "toric5", "B1"])
def test_the_few_spare_checks_of_a_regular_code_stay(name):
    assert find_redundancy(get_code(name).hz) is None


@given(st.integers(0, 10**6))
def test_the_kept_checks_span_the_rest_and_the_words_know_every_relation(seed):
    rng = np.random.default_rng(seed)
    h = sparse.csr_matrix(rng.random((12, 4)) < 0.5, dtype=np.uint8)
    found = find_redundancy(h)
    if found is None:
        return
    assert gf2.rank(h[found.kept]) == gf2.rank(h)
    errors = np.array(list(itertools.product([0, 1], repeat=4)), np.uint8)
    syndromes = np.ascontiguousarray((h @ errors.T).T & 1)
    assert not found.is_broken(syndromes).any()
    syndromes[:, rng.choice(np.delete(np.arange(12), found.kept))] ^= 1
    assert found.is_broken(syndromes).all()


def side_by_side(*codes, seed=None):
    hx, hz = (
        sparse.block_diag([getattr(code, name) for code in codes], "csr") for name in ("hx", "hz")
    )
    order = np.arange(hx.shape[1])
    if seed is not None:
        order = np.random.default_rng(seed).permutation(order)
    return CSSCode(hx[:, order], hz[:, order])


@pytest.mark.parametrize("seed", [None, 1])
def test_each_of_several_codes_corrects_its_own_light_errors(seed):
    from reports.lattices import unrotated_code

    problem = Problem.pauli(side_by_side(*[unrotated_code(3, 3)] * 4, seed=seed), 0, 0.1, 0)
    assert failures(problem, np.tile(every_error(52, 2), 2)) == 0


@pytest.mark.parametrize("most_kinds", [64, 1])
def test_parts_give_what_each_gives_alone(most_kinds, monkeypatch):
    monkeypatch.setattr(parts, "_MOST_KINDS", most_kinds)
    codes = [get_code(name) for name in ("Steane", "toric3", "Steane")]
    whole = Problem.bit_flip(side_by_side(*codes), 0.05)
    errors, syndromes = whole.sample(200, seed=1)
    priors = np.random.default_rng(1).uniform(0.01, 0.2, errors.shape)
    corrections = []
    right = 1.0
    for code, own in zip(codes, np.split(np.arange(whole.n), [7, 25]), strict=True):
        alone = make_decoder("rl-relay", Problem.bit_flip(code, 0.05))
        events = alone.problem.syndrome(errors[:, own])
        corrections.append(alone.decode_batch(events, priors=priors[:, own]))
        right /= 1 + np.exp(-alone.predict(events, priors=priors[:, own]).confidence)
    decoder = make_decoder("rl-relay", whole)
    assert np.array_equal(decoder.decode_batch(syndromes, priors=priors), np.hstack(corrections))
    prediction = decoder.predict(syndromes, priors=priors, threads=2)
    assert np.array_equal(prediction.observables, whole.predict_observables(np.hstack(corrections)))
    assert np.allclose(prediction.confidence, np.log(right / (1 - right)))
    assert len(decoder.predict(syndromes[:0]).confidence) == 0


def test_an_observable_may_span_parts_and_a_part_may_have_none():
    chain = [[1, 1, 0], [0, 1, 1]]
    observables = [[1, 0, 0, 1, 0, 0, 0, 0, 0]]
    problem = Problem.from_matrix(sparse.block_diag([chain] * 3), 0.1, observables)
    errors = np.eye(9, dtype=np.uint8)
    errors[0, 3] = 1
    prediction = make_decoder("rl-relay", problem).predict(problem.syndrome(errors))
    assert np.array_equal(prediction.observables, problem.predict_observables(errors))
    assert np.isclose(1 / (1 + np.exp(-prediction.confidence[0])), 0.9**2)
