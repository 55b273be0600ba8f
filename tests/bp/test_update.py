"""The compiled dynamics against the paper's equations, step by step."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import plain_bp
from samples import first_remaining, irregular_binary, irregular_pauli, play, uneven

from qldpc_gym import Problem, make_decoder

FEATURES = ("beliefs", "belief_change", "priors", "decisions", "residual")
seeds = st.integers(0, 2**31)


def assert_follows_the_paper(problem, seed, max_llr=25, syndrome=None):
    rng = np.random.default_rng(seed)
    arguments = {"features": FEATURES, "max_iter": 3, "max_llr": max_llr, "merge_twins": False}
    env = gym.make("QLDPC-SVNS-v0", problem=problem, **arguments)
    if syndrome is None:
        syndrome = problem.syndrome(rng.random(problem.h.shape[1]) < 0.15)
    observation, _ = env.reset(options={"syndrome": syndrome})
    paper, done = plain_bp(problem, syndrome, max_llr), not observation["residual"].any()
    while not done:
        node = rng.choice(np.flatnonzero(observation["action_mask"]))
        before, weight = observation, paper.residual().sum()
        observation, reward, terminated, truncated, _ = env.step(node)
        paper.update(node)
        np.testing.assert_allclose(observation["beliefs"], paper.beliefs, atol=2e-3)
        moved = (observation["beliefs"] - before["beliefs"])[node :: problem.n]
        np.testing.assert_allclose(before["belief_change"][node :: problem.n], moved, atol=2e-3)
        if np.abs(paper.beliefs[node :: problem.n]).min() < 1e-9 < np.abs(moved).max():
            return  # a tie, which rounding decides
        assert observation["decisions"].tolist() == paper.correction().tolist()
        assert observation["residual"].tolist() == paper.residual().tolist()
        assert observation["local_state"].tolist() == paper.states().tolist()
        assert terminated == (paper.residual().sum() == 0)
        assert reward == (weight - paper.residual().sum()) / paper.degree(node) + terminated
        done = terminated or truncated


@pytest.mark.parametrize("max_degree", [4, 6, 9])
@given(seed=seeds, max_llr=st.sampled_from([3, 25]))
def test_binary_update_matches_the_paper_on_irregular_graphs(max_degree, seed, max_llr):
    assert_follows_the_paper(irregular_binary(seed, max_degree), seed, max_llr)


@pytest.mark.parametrize("max_degree", [4, 5, 7])
@given(seed=seeds, max_llr=st.sampled_from([3, 25]))
def test_quaternary_update_matches_the_paper_on_irregular_graphs(max_degree, seed, max_llr):
    assert_follows_the_paper(irregular_pauli(seed, max_degree), seed, max_llr)


@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_update_matches_the_paper_on_a_catalogue_code(build):
    assert_follows_the_paper(build("BB72", 0.06), seed=1)


@given(seed=seeds)
def test_fallback_matches_the_paper_where_messages_are_zero(seed):
    problem = irregular_binary(seed)
    priors = problem.priors[:, 1].copy()
    priors[1::7] += 0.6
    priors[::5] = 0.5
    assert_follows_the_paper(Problem.from_matrix(problem.h, priors), seed)


def test_a_product_that_underflowed_recovers():
    # 400 weak messages multiply to zero, until a check of its own makes each of them certain.
    h = np.vstack([np.ones(401), np.eye(401)[1:]])
    env = gym.make("QLDPC-SVNS-v0", problem=Problem.from_matrix(h, 0.49), features=FEATURES)
    env.reset(options={"syndrome": np.eye(401)[0]})
    for node in range(1, 401):
        env.step(node)
    observation, _, terminated, _, _ = env.step(0)
    assert terminated
    assert observation["beliefs"][0] == pytest.approx(np.log(51 / 49) - 25 + np.log(400), abs=0.01)


def test_a_node_of_degree_40_matches_the_paper():
    rng = np.random.default_rng(0)
    h = np.column_stack([np.ones(40), np.eye(40), np.roll(np.eye(40), 1, 0) + np.eye(40)])
    assert_follows_the_paper(Problem.from_matrix(h, rng.uniform(0.02, 0.1, 81)), seed=0)


def test_example_2_of_the_paper():
    # Columns i, u1, u2, u3; rows j4, j7, j9, j10, j11.
    h = [[1, 1, 1, 0], [1, 0, 1, 1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    problem = Problem.from_matrix(h, [0.45, 0.01, 0.01, 0.4])
    env = gym.make("QLDPC-SVNS-v0", problem=problem)
    observation, _ = env.reset(options={"syndrome": [1, 0, 1, 0, 1]})
    assert observation["local_state"].tolist() == [1, 3, 1, 2]
    observation, reward, *_ = env.step(0)
    assert env.unwrapped.correction.tolist() == [1, 0, 0, 0]
    assert observation["local_state"].tolist() == [2, 2, 2, 3]
    assert reward == 0


@pytest.mark.parametrize("prior", [0, 1e-12, 0.5, 0.7, 1])
@pytest.mark.parametrize("max_degree", [4, 9])
def test_extreme_priors_stay_finite(prior, max_degree):
    problem = Problem.from_matrix(irregular_binary(1, max_degree).h, prior)
    env = gym.make("QLDPC-SVNS-v0", problem=problem, features=FEATURES, max_iter=5)
    observation, _ = env.reset(options={"error": np.arange(problem.n) % 3 == 0})
    for observation, *_ in play(env, observation):  # noqa: B020
        assert env.observation_space.contains(observation)
        assert np.isfinite(env.unwrapped.batch.simulation.frame.message["values"]).all()


def test_beliefs_stay_finite_through_10000_iterations_in_a_trapping_set():
    problem = Problem.bit_flip("BB144", 0.001)
    syndrome = problem.syndrome(np.isin(np.arange(144), [0, 3, 6, 12]))
    for name, max_llr in [("bp", 25), ("rl-svns", 25), ("rl-svns", 36)]:
        for tried in (syndrome, syndrome ^ (np.arange(72) == 0)):  # the second has no solution
            decoder = make_decoder(name, problem, max_iter=10_000, max_llr=max_llr)
            result = decoder.decode_detailed(tried)
            messages = decoder._workspaces[0][0].message["values"]
            assert (np.abs(messages) < 1).all()
        assert result.iterations[0] == 10_000


@pytest.mark.parametrize("sides", [1, 2])
def test_memory_mixes_the_channel_with_the_last_belief(sides):
    problem = uneven("BB72", sides)
    strengths = np.random.default_rng(0).uniform(-0.2, 0.6, problem.n)
    env = gym.make(
        "QLDPC-SVNS-v0", problem=problem, features=FEATURES, memory=strengths, max_iter=3
    )
    syndrome = problem.syndrome(np.arange(problem.h.shape[1]) % 7 == 0)
    observation, _ = env.reset(options={"syndrome": syndrome})
    paper, channel = plain_bp(problem, syndrome), plain_bp(problem, syndrome)
    for step in range(2 * problem.n):
        node, g = first_remaining(observation), strengths[step % problem.n]
        observation = env.step(node)[0]
        paper.update(node)
        if sides == 1:
            paper.prior[node] = (1 - g) * channel.prior[node] + g * paper.beliefs[node]
        else:
            scores = paper.scores[node]
            paper.pi[node] = {q: p ** (1 - g) * scores[q] ** g for q, p in channel.pi[node].items()}
        np.testing.assert_allclose(observation["beliefs"], paper.beliefs, atol=2e-3)
