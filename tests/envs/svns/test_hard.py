import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES
from gymnasium.utils.env_checker import check_env, data_equivalence
from samples import play

from agents import TabularQLearner
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.bp.hard_frames import HEAVIEST, HardFrames, Screen
from qldpc_gym.problems.partition import colour_classes

ID = "QLDPC-SVNS-v0"
STEANE = Problem.bit_flip("Steane", 0.1)
HARD = {"code": "Steane", "error_rate": 0.15, "frames": "hard", "max_iter": 4}


def assert_ratio(tops, bottoms, expected, within):
    """To four standard errors, which must be under the share `within`, so that this can fail."""
    tops, bottoms = np.array(tops, float), np.array(bottoms, float)
    error = np.linalg.norm(tops - expected * bottoms) / bottoms.sum()
    assert abs(tops.sum() / bottoms.sum() - expected) < 4 * error < within * expected


def test_the_weights_give_the_error_rate_of_an_agent_that_fails_on_easy_frames_too():
    """It takes the colours in turn, and is cut after two sweeps, which the screen does not know."""
    problem = Problem.bit_flip("BB72", 0.03)
    groups = colour_classes(problem)
    env = gym.make(
        ID, problem=problem, groups=groups, frames="hard", max_episode_steps=2 * len(groups)
    )
    env.reset(seed=1)
    infos = [play(env, env.reset()[0])[-1][4] for _ in range(2500)]
    decoder = "svns", {"order": np.concatenate(groups), "max_iter": 2}
    (direct,) = evaluate(problem, decoder, max_shots=50_000, seed=2, workers=1)
    failed = [info["weight"] * (not info["is_success"]) for info in infos]
    assert_ratio(failed, [info["draws"] for info in infos], direct.error_rate, 0.3)
    assert np.count_nonzero(failed) / len(failed) > 3 * direct.error_rate
    assert np.count_nonzero(failed) < 0.7 * sum(failed)


class ByWeight:
    """A screen whose chances are known: an error of w flips is kept with 2^(w - 3), up to 1."""

    def weights(self, source, frames):
        return 2 ** np.maximum(3 - frames.errors.sum(axis=1, dtype=int), 0)


@pytest.mark.parametrize("taken_from_a_seed", [1, 1500])
def test_sums_are_right_for_each_rate_and_for_their_mixture(taken_from_a_seed):
    rates, frames = (0.05, 0.4), []
    sources = [STEANE.with_error_rate(rate) for rate in rates]
    for seed in range(1500 // taken_from_a_seed):
        sequence = HardFrames(sources, seed)
        frames += [sequence.next(ByWeight()) for _ in range(taken_from_a_seed)]
    for chosen, rate in (((0,), rates[0]), ((1,), rates[1]), ((0, 1), np.mean(rates))):
        own = [frame for frame in frames if frame.source in chosen]
        flips = [frame.weight * int(frame.error.sum()) / 7 for frame in own]
        assert_ratio(flips, [frame.draws for frame in own], rate, 0.35)


def test_most_frames_are_dropped_but_none_that_defeats_a_built_in_policy():
    problem = Problem.bit_flip("BB72", 0.02)
    frames = problem.sample(1500, seed=1)
    weights = Screen(problem.with_error_rate(0.3), 20, 25).weights(problem, frames)
    assert np.array_equal(weights, Screen(problem, 20, 25).weights(problem, frames))
    assert (weights.min(), weights.max()) == (1, HEAVIEST)
    assert np.mean(1 / weights) < 0.06
    for policy in (None, "counting", "fraction"):
        decoder = make_decoder("rl-svns", problem, policy=policy, max_iter=20)
        failed = problem.logical_errors(frames.errors, decoder.decode_batch(frames.syndromes))
        assert set(weights[failed]) == {1}


def test_an_episode_that_is_cut_has_its_weight():
    env = gym.make(ID, max_episode_steps=3, **HARD | {"code": "BB72"})
    observation, first = env.reset(seed=1)
    last = play(env, observation)[-1][4]
    assert (first["weight"], first["draws"]) == (0, 0)
    assert min(last["weight"], last["draws"]) >= 1
    assert last.get("is_success") is False


def test_the_options_of_reset_are_followed_and_no_noise_cannot_hang_it():
    env = gym.make(ID, **HARD)
    last = play(env, env.reset(seed=1, options={"error": [1, 0, 0, 0, 0, 0, 0]})[0])[-1][4]
    assert (last["weight"], last["draws"]) == (1, 0)
    observation, info = env.reset(options={"error_rate": 0})
    assert (info["error_rate"], observation["local_state"].any()) == (0, False)
    assert env.step(0)[4]["weight"] == HEAVIEST
    assert env.reset()[1]["error_rate"] == 0.15
    check_env(env.unwrapped)
    with pytest.raises(ValueError, match="choose from all, hard"):
        gym.make(ID, frames="weighted")


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_draws_the_frames_that_the_original_does(clone):
    env = gym.make(ID, **HARD | {"error_rate": [0.1, 0.2]})
    env.reset(seed=1)
    runs = [[play(one, one.reset()[0]) for _ in range(8)] for one in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


def test_the_table_learner_plays_the_hard_frames():
    learners = [
        TabularQLearner(gym.make(ID, **HARD | {"frames": f}), seed=1) for f in ("hard", "all")
    ]
    hard, usual = (learner.learn(60, progress=False).table for learner in learners)
    assert hard.settings["environment"]["frames"] == "hard"
    assert "frames" not in usual.settings["environment"]
    assert hard.digest != usual.digest
