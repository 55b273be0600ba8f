"""`rl-relay` under biased noise, erasures, bursts and soft readout."""

import warnings

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from reports import families, uneven
from reports.cases import colour_code, residue_code, surface_circuit
from reports.lattices import rotated_code
from reports.peers import tesseract
from scipy.special import expit

from qldpc_gym import LegPolicy, Problem, StopPolicy, make_decoder
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.relay.solver import Form, Solver

SEARCH = {"stop_policy": StopPolicy.shipped()}
"""With a policy given, even a tiny problem is searched."""

LINKED = """
    error(0.01) D0
    error(0.5) D0 D4 L0
    error(0.5) D0 D4 D5 L0
    error(0.01) D1 D2
    error(0.5) D1 D2 D3
    error(0.5) D1 D2 D5 L0
    error(0.01) D4 L0
    error(0.01) D4 D5 L0
    error(0.01) D5 L0
"""


def surface(distance, rounds, p):
    return families.from_circuit(surface_circuit(distance, rounds, p), "surface")


def run(instance, shots, **options):
    """Whether each shot failed, and the prediction."""
    problem, (errors, priors) = instance.problem, uneven.sample(instance, shots, 1)
    decoder = make_decoder("rl-relay", problem, **options)
    prediction = decoder.predict(problem.syndrome(errors), priors=priors)
    return (prediction.observables != problem.predict_observables(errors)).any(axis=1), prediction


def least_failure_rate(problem):
    """That of the exact decoder, from the chance of each syndrome and class."""
    rows = np.vstack([problem.h.toarray(), problem.observables.toarray()])
    chances, states = np.eye(1, 2 ** len(rows))[0], np.arange(2 ** len(rows))
    for flips, p in zip((1 << np.arange(len(rows))) @ rows, problem.flip_chances, strict=True):
        chances = (1 - p) * chances + p * chances[states ^ flips]
    return 1 - chances.reshape(-1, 2 ** problem.h.shape[0]).max(axis=0).sum()


@pytest.mark.parametrize("options", [{}, SEARCH], ids=["exact", "search"])
def test_three_y_errors_on_an_edge_are_found_under_pure_y_noise(options):
    problem = Problem.pauli(rotated_code(5, 5), 0, 0.05, 0)
    edges = [range(3), range(0, 15, 5), range(22, 25), range(14, 25, 5)]
    errors = np.array([np.tile(np.isin(np.arange(25), edge), 2) for edge in edges])
    found = make_decoder("rl-relay", problem, **options).decode_batch(problem.syndrome(errors))
    assert np.array_equal(found, errors)


def test_pure_y_noise_at_three_tenths_never_defeats_a_rotated_code():
    failed, _ = run(families.Instance(Problem.pauli(rotated_code(9, 9), 0, 0.3, 0)), 400)
    assert not failed.any()


@pytest.mark.parametrize(
    ("code", "p", "paulis", "shots"),
    [
        (rotated_code(5, 5), 0.1, "Y", 2000),
        (rotated_code(7, 7), 0.15, "Y", 400),
        (colour_code(7), 0.11, "XY", 400),
        ("BB72", 0.05, "Y", 400),
    ],
)
def test_biased_noise_fails_no_more_often_than_under_tesseract(code, p, paulis, shots):
    pytest.importorskip("tesseract_decoder")
    instance = uneven.biased(families.depolarizing(code, p), paulis, 100)
    errors, syndromes = instance.problem.sample(shots, seed=1)
    its = tesseract(instance.problem)(syndromes) != instance.problem.predict_observables(errors)
    ours, its = run(instance, shots)[0], its.any(axis=1)
    assert ours.sum() <= its.sum() + 2 * np.sqrt(np.sum(ours != its))


@pytest.mark.parametrize("options", [{}, SEARCH], ids=["exact", "search"])
def test_a_model_whose_links_are_the_likely_errors_fails_two_in_a_hundred(options):
    problem = Problem.from_dem(stim.DetectorErrorModel(LINKED))
    assert least_failure_rate(problem) == pytest.approx(0.02, abs=0.005)
    assert run(families.Instance(problem), 4000, **options)[0].mean() < 0.03


@given(st.integers(0, 10**6))
@settings(max_examples=25)
def test_a_tiny_model_with_likely_links_fails_as_seldom_as_it_can(seed):
    rng = np.random.default_rng(seed)
    checks, columns = rng.integers(2, 7), rng.integers(2, 9)
    x, z = rng.random((2, checks + 1, columns)) < 0.4
    sides = np.block([[x[:-1], 0 * z[:-1]], [0 * x[:-1], z[:-1]], [x[-1:], 0 * z[-1:]]])
    first, second = rng.integers(columns, size=(2, columns))
    rows = np.hstack([sides, sides[:, first] ^ sides[:, columns + second]])
    priors = np.append(np.full(2 * columns, 0.01), rng.choice([0.1, 0.3, 0.5], columns))
    problem = Problem.from_matrix(rows[:-1], priors, rows[-1:])
    rate, least = run(families.Instance(problem), 10_000)[0].mean(), least_failure_rate(problem)
    assert rate == pytest.approx(least, abs=0.02)


def test_the_whole_graph_of_a_circuit_beats_its_sides_where_y_errors_are_likely():
    instance = uneven.bad_gates(surface(5, 3, 0.004), "Y_ERROR(0.5)", 0.08)
    whole = run(instance, 400)[0]
    problem, sides = instance.problem, Solver(instance.problem).in_form(Form(split=True))
    (errors, syndromes), own = (
        problem.sample(400, seed=1),
        sides.new_workspace(StopPolicy.shipped()),
    )
    split = sides.start(own, own.jobs[True], syndromes, None).effects
    assert whole.sum() < 0.7 * (split != problem.predict_observables(errors)).sum()


def test_even_noise_keeps_the_split_and_biased_noise_gives_it_up():
    for problem in (surface(3, 3, 0.01).problem, Problem.pauli("BB72", 0.001, 0.001, 0.05)):
        assert Solver(problem).form.split
    assert not Solver(Problem.pauli("BB72", 0.01, 0.05, 0.01)).form.split


def test_a_leg_agent_in_python_keeps_its_graph_and_the_decoder_warns_once():
    problem, agent = Problem.pauli("Steane", 0.001, 0.1, 0.001), LegPolicy.random()
    decoder = make_decoder("rl-relay", problem, leg_policy=lambda seen: agent(seen))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in (1, 2):
            decoder.predict(problem.sample(5, seed=seed).syndromes)
    assert ["cannot vouch" in str(warning.message) for warning in caught] == [True]


def test_shots_far_noisier_than_the_priors_get_a_warning():
    problem = Problem.bit_flip("toric25", 0.001)
    with pytest.warns(UserWarning, match="far more faults"):
        make_decoder("rl-relay", problem).predict(problem.with_error_rate(0.06).sample(3).syndromes)


@pytest.mark.parametrize(
    ("instance", "share"),
    [(surface(5, 5, 0.003), 0.04), (families.depolarizing("BB144", 0.01), 0.42)],
    ids=["circuit", "code"],
)
def test_erasures_alone_are_solved_exactly_and_within_them(instance, share):
    problem = instance.problem
    errors, priors = uneven.sample(uneven.erasures(instance, share, 0), 300, 1)
    decoder, syndromes = make_decoder("rl-relay", problem), problem.syndrome(errors)
    found, prediction = (
        decoder.decode_batch(syndromes, priors=priors),
        decoder.predict(syndromes, priors=priors),
    )
    assert np.array_equal(problem.syndrome(found), syndromes)
    assert log_odds(found, priors).min() > -1
    # Any solution is as good as another, and is right unless a logical error is erased.
    failed, is_sure = problem.logical_errors(errors, found), prediction.confidence > 0.1
    assert not failed[is_sure].any()
    assert failed[~is_sure].mean() > 0.3
    # Under Pauli noise the stop policy decides, and it gives an answer in doubt a few more legs.
    assert prediction.rounds.mean() < (4 if problem.sides == 1 else 5)


@pytest.mark.parametrize(
    "chances", [(0, 0.04, 0.04), (0.04, 0, 0.04), (0.01, 0.08, 0), (0, 0, 0.06)]
)
def test_no_correction_has_a_pauli_whose_chance_is_zero(chances):
    problem = Problem.pauli(rotated_code(7, 7), *chances)
    found = make_decoder("rl-relay", problem).decode_batch(problem.sample(300, seed=1).syndromes)
    assert log_odds(found, problem.priors[None]).min() > -200


def test_errors_of_chance_zero_change_nothing_until_other_priors_bring_them_back():
    model = surface_circuit(7, 7, 0.003).detector_error_model().flattened()
    added = stim.DetectorErrorModel(
        "error(0) D100 D101 L0\nerror(0) D100 D101\nerror(0) D3 D200 D77"
    )
    plain, padded = Problem.from_dem(model), Problem.from_dem(model + added)
    syndromes, decoder = plain.sample(200, seed=1).syndromes, make_decoder("rl-relay", padded)
    expected, found = make_decoder("rl-relay", plain).predict(syndromes), decoder.predict(syndromes)
    for name, values in vars(expected).items():
        assert np.array_equal(getattr(found, name), values), name
    error = np.arange(padded.n) == padded.n - 1
    priors = np.array([padded.flip_chances, padded.flip_chances + 0.1 * error])
    without_absent, full = decoder.decode_batch(padded.syndrome([error, error]), priors=priors)
    assert not without_absent[-3:].any()
    assert np.array_equal(full, error)


def test_columns_of_prior_zero_do_not_shorten_the_distance_that_the_confidence_sees():
    plain = Problem.bit_flip("toric9", 0.03)
    h, seen = plain.h.toarray(), plain.observables.toarray()
    wider = (
        np.hstack([h, h[:, :1]]),
        np.append(plain.flip_chances, 0),
        np.hstack([seen, 1 - seen[:, :1]]),
    )
    syndromes = plain.sample(200, seed=1).syndromes
    usual, padded = (
        make_decoder("rl-relay", p).predict(syndromes) for p in (plain, Problem.from_matrix(*wider))
    )
    assert np.median(padded.confidence) == pytest.approx(np.median(usual.confidence), abs=1.5)


@pytest.mark.parametrize(("prime", "weight", "sides"), [(23, 3, 2), (31, 3, 1), (47, 5, 1)])
def test_a_dense_code_too_large_for_a_trellis_corrects_half_its_distance(prime, weight, sides):
    problem = (Problem.bit_flip, Problem.depolarizing)[sides - 1](residue_code(prime), 0.03)
    rng = np.random.default_rng(1)
    values = rng.permuted(np.tile(np.arange(prime) < weight, (500, 1)), axis=1)
    values = values * rng.integers(1, 2 * sides, values.shape)
    errors = np.hstack([values & 1, values >> 1][:sides])
    found = make_decoder("rl-relay", problem).decode_batch(problem.syndrome(errors))
    assert not problem.logical_errors(errors, found).any()


@pytest.mark.parametrize(
    ("make", "shots"),
    [
        (lambda: uneven.burst(surface(5, 25, 0.002), 0.1), 3000),
        (lambda: uneven.soft_readout(surface(5, 5, 0.005), 0.03), 3000),
        (lambda: uneven.dead_qubit(surface(5, 5, 0.004)), 3000),
        (lambda: uneven.erasures(families.bit_flips("toric10", 0.04), 0.1), 4000),
        (lambda: uneven.bad_gates(surface(5, 3, 0.004), "Y_ERROR(0.5)", 0.08), 800),
        (lambda: uneven.biased(families.depolarizing(residue_code(23), 0.05), "Y", 100), 1000),
    ],
    ids=["burst", "soft readout", "dead qubit", "erasures", "whole graph", "dense code"],
)
def test_the_confidence_predicts_the_failures_within_three_times(make, shots):
    failed, prediction = run(make(), shots)
    assert failed.sum() >= 10
    for least in (-np.inf, 4):
        kept = prediction.confidence >= least
        seen, due = failed[kept].sum(), expit(-prediction.confidence[kept]).sum()
        assert due / 3 - np.sqrt(due) <= seen <= 3 * due + np.sqrt(3 * due)


def test_erasures_beside_other_noise_take_few_legs_and_fail_no_more_than_matching():
    pymatching = pytest.importorskip("pymatching")
    instance = uneven.erasures(families.repeated_flips(rotated_code(9, 9), 9, 0.01), 0.1)
    (failed, prediction), problem = run(instance, 300), instance.problem
    errors, priors = uneven.sample(instance, 300, 1)
    matched = [
        pymatching.Matching(problem.h, np.log(own[:, 0] / own[:, 1])).decode(syndrome)
        for own, syndrome in zip(priors, problem.syndrome(errors), strict=True)
    ]
    its = problem.logical_errors(errors, matched)
    assert failed.sum() <= its.sum() + np.sqrt(np.sum(failed != its))
    assert prediction.rounds.mean() < 4
