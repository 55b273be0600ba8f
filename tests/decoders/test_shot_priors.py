import gymnasium as gym
import numpy as np
import pytest
import stim
from samples import NAMES, any_decoder, first_remaining, memory_circuit, play

from qldpc_gym import Problem, make_decoder

every_decoder = pytest.mark.parametrize("name", [*NAMES, first_remaining])
SHOTS = 6


def hints(rng, shape, rate):
    """Uneven priors, with some columns erased, some sure to be right and some likely wrong."""
    factors = rng.uniform(0.5, 1.5, shape) * rate
    return np.choose(rng.choice(4, shape, p=[0.87, 0.06, 0.05, 0.02]), [factors, 0.5, 0, 0.9])


def bit_flips(rng):
    problem = Problem.bit_flip("BB72", 0.05)
    priors = hints(rng, (SHOTS, 72), 0.05)
    return problem, priors, [Problem.from_matrix(problem.h, p, problem.observables) for p in priors]


def pauli_errors(rng):
    priors = hints(rng, (SHOTS, 72, 1), 0.12) * rng.dirichlet([2, 2, 2], (SHOTS, 72))
    return Problem.depolarizing("BB72", 0.05), priors, [Problem.pauli("BB72", *p.T) for p in priors]


def circuit_errors(rng):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=2,
        before_round_data_depolarization=0.02,
        before_measure_flip_probability=0.02,
    )
    problem = Problem.from_circuit(circuit)
    priors = hints(rng, (SHOTS, problem.n), 0.03)
    return problem, priors, [problem.with_priors(row) for row in priors]


def build(name, problem):
    return any_decoder(name, problem, max_iter=4)


@every_decoder
@pytest.mark.parametrize("case", [bit_flips, pauli_errors, circuit_errors])
def test_priors_give_what_a_fresh_problem_gives(name, case):
    problem, priors, fresh = case(np.random.default_rng(1))
    syndromes = np.vstack([one.sample(1, seed=i).syndromes for i, one in enumerate(fresh)])
    syndromes[-1] = 0
    decoder = build(name, problem)
    usual = decoder.decode_batch(syndromes)
    result = decoder.decode_detailed(syndromes, priors=priors)
    prediction = decoder.predict(syndromes, priors=priors, threads=2)
    for shot, one in enumerate(fresh):
        own = build(name, one)
        for found, expected in zip(result, own.decode_detailed(syndromes[shot]), strict=True):
            assert np.array_equal(found[shot], expected[0])
        for field, expected in vars(own.predict(syndromes[shot])).items():
            assert np.array_equal(getattr(prediction, field)[shot], expected[0]), field
    assert np.array_equal(decoder.decode(syndromes[0], priors=priors[0]), result.corrections[0])
    assert not np.array_equal(result.corrections, usual)
    assert np.array_equal(decoder.decode_batch(syndromes), usual)
    assert decoder.decode_batch([], priors=[]).shape == (0, problem.h.shape[1])


LIKELY = [
    ("error(1) D0\nerror(0.1) D0", [1, 1]),
    ("error(0.9) D0\nerror(0.8) D0", [1, 1]),
    ("error(0.95) D0\nerror(0.2) D0", [1, 1]),
    ("error(0.6) D0\nerror(0.1) D0", [0, 0]),
    ("error(1) D0 D1\nerror(0.1) D0\nerror(0.1) D1\nerror(0.001) D1", [1, 1, 1, 0]),
]


@every_decoder
@pytest.mark.parametrize(("model", "likeliest"), LIKELY)
def test_a_zero_syndrome_does_not_hide_a_likely_error(name, model, likeliest):
    problem = Problem.from_dem(stim.DetectorErrorModel(model))
    result = any_decoder(name, problem).decode_detailed([0] * problem.h.shape[0])
    assert (result.corrections[0].tolist(), result.converged[0]) == (likeliest, True)


@pytest.mark.parametrize(("model", "likeliest"), LIKELY)
def test_the_environment_finds_a_likely_error_behind_a_zero_syndrome(model, likeliest):
    problem = Problem.from_dem(stim.DetectorErrorModel(model))
    env = gym.make("QLDPC-SVNS-v0", problem=problem)
    observation, _ = env.reset(seed=0, options={"error": likeliest})
    assert play(env, observation)[-1][4]["is_success"]


def test_only_osd_results_with_a_likely_error_differ_in_their_settings():
    usual, likely = (make_decoder("bp-osd", Problem.bit_flip("Steane", p)) for p in (0.5, 0.6))
    assert likely.settings == usual.settings | {"from_likeliest": True} != usual.settings


@pytest.mark.parametrize("name", [name for name in NAMES if name != "rl-relay"])
@pytest.mark.parametrize("case", [bit_flips, pauli_errors])
def test_confidence_is_the_corrections_odds_less_a_charge_for_sweeps(name, case):
    problem = case(np.random.default_rng(2))[2][0]
    syndromes = problem.sample(30, seed=1).syndromes
    decoder = build(name, problem)
    result, prediction = decoder.decode_detailed(syndromes), decoder.predict(syndromes)
    assert np.array_equal(prediction.observables, problem.predict_observables(result.corrections))
    chances = np.maximum(problem.priors, 1e-300)
    for shot, correction in enumerate(result.corrections):
        values = [1, 2][: problem.sides] @ correction.reshape(problem.sides, 72)
        odds = sum(np.log(chances[node, v] / chances[node, 0]) for node, v in enumerate(values))
        score = odds - 10 * np.log(1 + result.updates[shot] / 72)
        expected = score if result.converged[shot] else -np.inf
        assert prediction.confidence[shot] == pytest.approx(expected)


def test_the_least_confident_shots_hold_most_of_the_failures():
    problem = Problem.from_circuit(memory_circuit(0.08))
    errors, syndromes = problem.sample(5000, seed=1)
    prediction = make_decoder("bp-osd", problem).predict(syndromes)
    failed = (prediction.observables != problem.predict_observables(errors)).any(axis=1)
    assert failed.sum() > 30
    assert failed[np.argsort(prediction.confidence)[:1250]].sum() > 0.5 * failed.sum()
