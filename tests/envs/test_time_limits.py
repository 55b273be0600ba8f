import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeLimit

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


@pytest.mark.parametrize("env_id", CASES)
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_cut_episode_has_its_verdict_in_the_last_info_alone(env_id, by_hand):
    arguments = CASES[env_id] | {"constant_info": False}
    env = gym.make(env_id, max_episode_steps=9 if by_hand else 2, **arguments)
    env, cuts = TimeLimit(env, 2) if by_hand else env, 0
    action = np.zeros(env.action_space.shape) if env.action_space.shape else 1
    for seed in range(20):
        (*before, last), terminated = infos_of(env, lambda _: action, seed=seed)
        assert last.keys() >= VERDICT
        assert not any(VERDICT & info.keys() for info in before)
        if env_id == "QLDPC-Stop-v0":
            assert last["weight"] >= 1
        elif not terminated:
            assert not any(last[key] for key in VERDICT)
        cuts += not terminated
    assert cuts


@pytest.mark.parametrize("constant", [False, True])
def test_a_cut_is_judged_as_the_end_of_the_last_sweep_is(constant):
    problem = Problem.circuit_noise("Steane", 0.02, 1)
    arguments = {"problem": problem, "constant_info": constant}
    cut = gym.make("QLDPC-SVNS-v0", max_episode_steps=problem.n, **arguments)
    capped, verdicts = gym.make("QLDPC-SVNS-v0", max_iter=1, **arguments), set()
    for seed in range(150):
        ours, theirs = (infos_of(env, int, seed=seed)[0] for env in (cut, capped))
        assert data_equivalence(ours, theirs, exact=True)
        verdicts.add((ours[-1]["converged"], ours[-1]["is_success"]))
    assert {(False, True), (False, False)} <= verdicts
    last = infos_of(cut, lambda _: 0, options={"syndrome": np.ones(problem.h.shape[0])})[0][-1]
    assert (last["converged"], "is_success" in last) == (False, constant)


@pytest.mark.parametrize("env_id", CASES)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_copies_judge_a_cut_as_single_environments_do(env_id, mode):
    arguments = CASES[env_id] | {"constant_info": False, "max_episode_steps": 2}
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
