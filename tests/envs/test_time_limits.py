"""Infos are plain, and right wherever an episode is ended."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import iterate

from qldpc_gym import Problem

VERDICT = {"converged", "logical_error", "is_success"}
CASES = {
    "QLDPC-SVNS-v0": {"code": "Steane", "error_rate": 0.2},
    "QLDPC-QSVNS-v0": {"code": "Steane", "error_rate": 0.2},
    "QLDPC-Relay-v0": {"code": "BB72", "error_rate": 0.05},
    "QLDPC-Stop-v0": {"code": "BB72", "error_rate": 0.05},
}


def infos_of(env, act, **reset):
    env.reset(**reset)
    infos, done = [], False
    while not done:
        *_, terminated, truncated, info = env.step(act(len(infos)))
        infos, done = [*infos, info], terminated or truncated
    return infos, terminated


class Impatient(gym.Wrapper):
    """It truncates every episode after one step, and is no `TimeLimit`."""

    def step(self, action):
        observation, reward, terminated, _, info = self.env.step(action)
        return observation, reward, terminated, True, info


def going_on(env):
    return np.zeros(env.action_space.shape) if env.action_space.shape else 1


@pytest.mark.parametrize("env_id", CASES)
def test_an_episode_that_any_wrapper_cuts_has_failed(env_id):
    env = Impatient(gym.make(env_id, **CASES[env_id]))
    cuts = 0
    for seed in range(20):
        (last,), terminated = infos_of(env, lambda _: going_on(env), seed=seed)
        assert type(last) is dict
        assert last.keys() == env.reset(seed=seed)[1].keys() >= VERDICT
        assert last.get("weight", 1) >= 1
        if not terminated:
            assert not any(last[key] for key in VERDICT)
            cuts += 1
    assert cuts


@pytest.mark.parametrize("env_id", CASES)
def test_there_is_no_verdict_on_an_error_that_is_not_known(env_id):
    env = gym.make(env_id, max_episode_steps=3, **CASES[env_id])
    options = {"syndrome": env.unwrapped.problem.sample(1, seed=2).syndromes[0]}
    infos, _ = infos_of(env, lambda _: going_on(env), options=options)
    for info in (*infos, env.reset(options=options)[1]):
        assert VERDICT & info.keys() == {"converged"}
    envs = gym.make_vec(env_id, 2, **CASES[env_id])
    envs.reset(seed=1)
    envs.reset(options=options | {"reset_mask": np.array([True, False])})
    info = envs.step(np.array([going_on(env)] * 2))[4]
    assert info["_is_success"].tolist() == info["_logical_error"].tolist() == [False, True]


@pytest.mark.parametrize(("env_id", "frames"), [("SVNS", "hard"), ("Stop", "weighted")])
def test_get_reads_a_success_under_importance_sampling(env_id, frames):
    env = gym.make(f"QLDPC-{env_id}-v0", code="Steane", error_rate=0.1, frames=frames)
    lasts = [infos_of(env, lambda step: step % 7, seed=seed)[0][-1] for seed in range(30)]
    read = [info.get("is_success", False) for info in lasts]
    assert read == [info["is_success"] for info in lasts]
    assert any(read)


def test_on_a_circuit_each_step_is_judged_by_its_prediction():
    problem = Problem.circuit_noise("Steane", 0.02, 1, cycle="generic")
    env = gym.make("QLDPC-SVNS-v0", problem=problem, max_iter=1)
    verdicts = set()
    for error in problem.sample(150, seed=1).errors:
        env.reset(options={"error": error})
        for node in range(problem.n):
            *_, terminated, _, info = env.step(node)
            flips = problem.predict_observables(error ^ env.unwrapped.correction)
            assert info["is_success"] is (not flips.any())
            verdicts.add((info["converged"], info["is_success"]))
            if terminated:
                break
    assert len(verdicts) == 4


@pytest.mark.parametrize("env_id", [*CASES, "circuit"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_copies_judge_a_cut_as_single_environments_do(env_id, mode):
    arguments = CASES.get(env_id, {}) | {"max_episode_steps": 2}
    if env_id == "circuit":
        env_id = "QLDPC-SVNS-v0"
        arguments |= {"code": "Steane", "noise": "circuit", "rounds": 1, "cycle": "generic"}
        arguments |= {"error_rate": 0.05, "max_episode_steps": 9}
    native = gym.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    plain = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **arguments)
    assert data_equivalence(native.reset(seed=1), plain.reset(seed=1), exact=True)
    native.action_space.seed(1)
    cuts = 0
    for _ in range(20):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours, plain.step(actions), exact=True)
        cuts += (ours[3] & ~ours[2]).sum()
    assert cuts


@pytest.mark.parametrize("env_id", CASES)
@pytest.mark.parametrize("kind", [np.array, list])
def test_a_reset_gives_each_copy_its_own_error_rate(env_id, kind):
    rates = [0.08, 0.02, 0.08, 0.05]
    envs = gym.make_vec(env_id, 4, **CASES[env_id])
    observations, info = envs.reset(seed=3, options={"error_rate": kind(rates)})
    assert info["error_rate"].tolist() == rates
    alone = gym.make(env_id, **CASES[env_id]).reset(seed=4, options={"error_rate": 0.02})[0]
    assert data_equivalence(list(iterate(envs.observation_space, observations))[1], alone)
    with pytest.raises(ValueError, match="one for each of the 4 copies"):
        envs.reset(options={"error_rate": np.array(rates[:3])})
