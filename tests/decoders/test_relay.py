import itertools

import numpy as np
import pytest
from samples import any_decoder, irregular_binary

from qldpc_gym import Problem, compare, evaluate, make_decoder

PROBLEM = Problem.bit_flip("BB144", 0.06)
SYNDROMES = PROBLEM.sample(500, seed=1).syndromes


def test_easy_frames_leave_after_the_first_leg():
    first = make_decoder("rl-svns", PROBLEM, max_iter=10).decode_detailed(SYNDROMES)
    relay = make_decoder("rl-relay", PROBLEM).decode_detailed(SYNDROMES)
    assert np.array_equal(relay.rounds == 1, first.converged)
    for ours, theirs in zip(relay, first, strict=True):
        assert np.array_equal(ours[first.converged], theirs[first.converged])
    assert relay.converged.all()


def test_the_legs_never_return_a_heavier_correction_than_the_first():
    problem = Problem.depolarizing("BB72", 0.12)
    syndromes = problem.sample(500, seed=1).syndromes
    first = make_decoder("rl-svns", problem).decode_detailed(syndromes)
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
