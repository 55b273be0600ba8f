import gymnasium as gym
import numpy as np
import pytest

from agents import RelayGuide
from qldpc_gym import Problem, make_decoder
from qldpc_gym.problems.verdict import failed_shots


def failures_of(decoder, errors, syndromes):
    result = decoder.decode_detailed(syndromes)
    wrong = decoder.problem.logical_errors(errors, result.corrections)
    return failed_shots(decoder.problem, wrong, result.converged).sum()


@pytest.mark.parametrize(
    "problem", [Problem.bit_flip("BB288", 0.06), Problem.depolarizing("BB144", 0.1)]
)
def test_it_closes_the_gap_from_the_fraction_rule_to_rl_relay(problem):
    errors, syndromes = problem.sample(300, seed=1)
    agent = RelayGuide(problem)
    arguments = {"actions": agent.actions, "features": agent.features, "max_iter": 10}
    envs = gym.make_vec("QLDPC-SVNS-v0", len(errors), problem=problem, **arguments)
    observations, _ = envs.reset(seed=1, options={"error": errors})
    running = np.ones(len(errors), bool)
    successes = 0
    while running.any():
        observations["syndrome"][~running] = 0
        observations, _, terminated, truncated, infos = envs.step(agent(observations))
        successes += infos["is_success"][running].sum()
        running &= ~(terminated | truncated)
    fraction = make_decoder("rl-svns", problem, policy="fraction", max_iter=10)
    rule = failures_of(fraction, errors, syndromes)
    ceiling = failures_of(make_decoder("rl-relay", problem), errors, syndromes)
    assert rule - ceiling >= 15
    assert rule - (len(errors) - successes) >= 0.9 * (rule - ceiling)


def test_each_row_gets_the_answer_to_its_own_syndrome_whatever_came_before():
    problem = Problem.bit_flip("BB72", 0.05)
    syndromes = problem.sample(6, seed=1).syndromes
    expected = 2.0 * make_decoder("rl-relay", problem).decode_batch(syndromes) - 1
    agent = RelayGuide(problem)
    for rows in ([0, 1, 1], [2, 1, 0, 3], 3, [5], 4):
        assert np.array_equal(agent({"syndrome": syndromes[rows]}), expected[rows])


def test_what_it_lacks_is_named():
    with pytest.raises(ValueError, match="prepare"):
        RelayGuide()({"syndrome": np.zeros(3)})
    with pytest.raises(ValueError, match="features"):
        RelayGuide(Problem.bit_flip("Steane", 0.05))({"local_state": np.zeros(7)})
