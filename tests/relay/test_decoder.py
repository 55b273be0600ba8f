import itertools

import numpy as np
import pytest
from samples import any_decoder, irregular_binary, memory_circuit, random_table, surface_circuit

from qldpc_gym import Problem, compare, evaluate, make_decoder
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms

PROBLEM = Problem.bit_flip("BB144", 0.06)
SYNDROMES = PROBLEM.sample(500, seed=1).syndromes


def test_easy_frames_leave_after_the_first_leg():
    first = make_decoder("rl-svns", PROBLEM, skip=True, max_iter=14).decode_detailed(SYNDROMES)
    relay = make_decoder("rl-relay", PROBLEM).decode_detailed(SYNDROMES)
    easy = relay.rounds == 1
    assert 0.5 < easy.mean() < first.converged.mean()
    for ours, theirs in zip(relay, first, strict=True):
        assert np.array_equal(ours[easy], theirs[easy])
    assert relay.converged.all()


def test_the_legs_never_return_a_heavier_correction_than_the_first():
    problem = Problem.depolarizing("BB72", 0.12)
    syndromes = problem.sample(500, seed=1).syndromes
    first = make_decoder("rl-svns", problem, skip=True).decode_detailed(syndromes)
    relay = make_decoder("rl-relay", problem, max_iter=100, effort=5).decode_batch(syndromes)
    before, after = (np.count_nonzero(c[:, :72] | c[:, 72:], 1) for c in (first.corrections, relay))
    saved = (before - after)[first.converged]
    assert saved.min() == 0 < saved.max()


def test_the_seed_decides_the_legs():
    first, again, other = (
        make_decoder("rl-relay", PROBLEM, seed=seed).decode_detailed(SYNDROMES).iterations.tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("seed", range(3))
def test_it_nearly_always_finds_the_likeliest_error_of_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    problem = Problem.from_matrix(irregular_binary(seed).h[:9, :16], rng.uniform(0.05, 0.3, 16))
    every = np.array(list(itertools.product([0, 1], repeat=16)), np.uint8)
    costs, names = np.log(problem.priors[:, 0] / problem.priors[:, 1]), 1 << np.arange(9)
    least = np.full(512, np.inf)
    np.minimum.at(least, problem.syndrome(every) @ names, every @ costs)
    syndromes = problem.sample(200, seed=seed).syndromes
    found = any_decoder("rl-relay", problem, effort=20).decode_batch(syndromes)
    assert np.isclose(found @ costs, least[syndromes @ names]).mean() > 0.97


@pytest.mark.parametrize(
    ("problem", "rival"),
    [
        (Problem.bit_flip("B1", 0.07), "bp-osd:osd_order=10"),
        (Problem.depolarizing("BB288", 0.12), "rl-svns-gd:max_iter=10"),
    ],
)
def test_it_fails_less_often_than_the_strongest_other_decoder(problem, rival):
    paired = compare(*evaluate(problem, ["rl-relay", rival], max_shots=640, workers=1))
    assert paired.only_first < paired.only_second
    assert paired.p_value < 0.01


def failures(decoder, circuit, shots):
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        shots, separate_observables=True
    )
    prediction = decoder.predict(events)
    return (prediction.observables != flips).any(axis=1), prediction, events, flips


def test_both_sides_together_beat_matching_and_the_side_with_the_observable():
    pymatching = pytest.importorskip("pymatching")
    circuit = surface_circuit(5, 5, 0.009)
    problem = Problem.from_circuit(circuit)
    failed, _, events, flips = failures(make_decoder("rl-relay", problem), circuit, 4000)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    side = find_mechanisms(problem).sides.check_side == 0
    alone = Problem.from_matrix(problem.h[side], problem.priors[:, 1], problem.observables)
    for rival in (
        matching.decode_batch(events),
        make_decoder("rl-relay", alone.merged()).predict(events[:, side]).observables,
    ):
        assert failed.sum() < 0.85 * (rival != flips).sum()


@pytest.mark.parametrize("decompose", [False, True])
def test_a_model_with_twins_gets_corrections_in_its_own_columns(decompose):
    problem = Problem.from_dem(
        surface_circuit(3, 12).detector_error_model(decompose_errors=decompose)
    )
    errors, syndromes = problem.sample(300, seed=1)
    decoder = make_decoder("rl-relay", problem)
    result, prediction = decoder.decode_detailed(syndromes), decoder.predict(syndromes, threads=2)
    assert np.array_equal(problem.syndrome(result.corrections), syndromes)
    assert np.array_equal(problem.predict_observables(result.corrections), prediction.observables)
    assert np.array_equal(result.updates, prediction.updates)
    assert result.corrections.sum() <= errors.sum()
    assert np.array_equal(decoder.decode_batch(syndromes[::-1])[::-1], result.corrections)


def test_a_long_memory_takes_work_and_fails_in_proportion_to_its_rounds():
    work, rate = [], []
    for rounds, shots in ((20, 2000), (100, 1000)):
        circuit = surface_circuit(3, rounds, 0.006)
        decoder = make_decoder("rl-relay", Problem.from_circuit(circuit))
        failed, prediction, _, _ = failures(decoder, circuit, shots)
        assert prediction.converged.all()
        work.append(prediction.updates.mean() / rounds)
        rate.append(-np.log(1 - 2 * failed.mean()) / rounds)
    assert work[1] < 1.6 * work[0]
    assert rate[1] < 1.6 * rate[0]


def test_the_confidence_gives_the_odds_of_a_failure_within_a_factor_of_two():
    circuit = surface_circuit(3, 3, 0.012)
    decoder = make_decoder("rl-relay", Problem.from_circuit(circuit))
    failed, prediction, _, _ = failures(decoder, circuit, 10_000)
    expected = 1 / (1 + np.exp(prediction.confidence))
    for low, high in ((0, 1), (1, 2.5), (2.5, 5)):
        band = (low <= prediction.confidence) & (prediction.confidence < high)
        assert 0.7 < failed[band].sum() / expected[band].sum() < 2


def test_a_node_of_degree_80_needs_no_table():
    problem = Problem.from_matrix(np.column_stack([np.ones(80), np.eye(80)]), 0.05)
    syndrome = [0] + [1] * 79
    assert (
        make_decoder("rl-relay", problem, effort=20).decode(syndrome).tolist() == [1, 1] + [0] * 79
    )


def test_a_table_gives_a_circuit_a_first_leg():
    problem = Problem.from_circuit(memory_circuit(0.05))
    syndromes, table = problem.sample(200, seed=1).syndromes, random_table(problem)
    first = make_decoder("rl-svns", problem, policy=table, skip=True, max_iter=14).decode_detailed(
        syndromes
    )
    relay = make_decoder("rl-relay", problem, policy=table).decode_detailed(syndromes)
    assert (relay.updates == first.updates).mean() > 0.5
    assert (relay.updates >= first.updates).all()
    assert relay.converged.all()


def test_the_shipped_policy_fails_less_often_than_the_random_one_in_fewer_legs():
    specs = [f"rl-relay:effort=0.01{rest}" for rest in ("", ",leg_policy=random")]
    shipped, random = evaluate(Problem.bit_flip("B1", 0.078), specs, max_shots=1500, workers=1)
    assert shipped.errors < random.errors
    assert compare(shipped, random).p_value < 0.01
    assert shipped.mean("rounds") < random.mean("rounds")


def test_it_takes_as_high_a_cap_as_the_other_decoders():
    assert make_decoder("rl-relay", PROBLEM, max_iter=2**31).settings["max_iter"] == 2**31
