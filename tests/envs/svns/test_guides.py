import warnings

import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from samples import irregular_binary, irregular_pauli, memory_circuit

from qldpc_gym import Problem
from qldpc_gym.bp.features import FEATURES

IDS = ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"]


def step_by_formula(env, observation, guide):
    """One sweep of an environment for nodes, as a single step."""
    total = 0.0
    while True:
        mask = observation["action_mask"]
        scores = -guide * (observation["beliefs"] + observation["belief_change"])
        scores = scores.reshape(-1, len(mask)).min(axis=0)
        node = np.where(mask, scores, -np.inf).argmax()
        observation, reward, terminated, truncated, info = env.step(node)
        total += reward
        if terminated or truncated or info["sweep_done"]:
            return observation, total, terminated, truncated, info


@pytest.mark.parametrize("features", [FEATURES, ()])
@pytest.mark.parametrize(
    "arguments",
    [
        {"code": "BB72", "error_rate": [0.02, 0.08], "logical_penalty": 2},
        {"code": "Steane", "noise": "depolarizing", "error_rate": 0.2, "frames": "hard"},
        {"code": "Steane", "error_rate": 0.5, "constant_info": False},
        {"problem": irregular_binary(1, max_degree=9)},
        {"problem": irregular_pauli(1), "memory": (0, 0.5)},
        {"problem": Problem.from_circuit(memory_circuit(0.08))},
    ],
)
def test_a_guided_sweep_equals_its_nodes_stepped_one_by_one(arguments, features):
    guided = gym.make(IDS[0], actions="guides", features=features, max_iter=3, **arguments)
    by_nodes = gym.make(IDS[0], features=FEATURES, max_iter=3, **arguments)
    generator = np.random.default_rng(0)
    sweeps = 0
    for seed in range(12):
        guided.reset(seed=seed)
        observation, _ = by_nodes.reset(seed=seed)
        over = False
        while not over:
            guide = generator.uniform(-1, 1, guided.action_space.shape).astype(np.float32)
            if seed % 2:  # full of ties, and of both zeros
                guide = guide.round()
            ours = guided.step(guide)
            observation, *rest = step_by_formula(by_nodes, observation, guide)
            shown = {key: observation[key] for key in ours[0]}
            assert data_equivalence(ours, (shown, *rest), exact=True)
            assert (guided.unwrapped.correction == by_nodes.unwrapped.correction).all()
            over = ours[2] or ours[3]
            sweeps += 1
    assert sweeps > 12


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "frames"), [(IDS[0], "hard"), (IDS[1], "all")])
def test_native_copies_equal_sync_vector_env(mode, env_id, frames):
    arguments = {"code": "Steane", "max_iter": 2, "error_rate": [0.1, 0.3], "frames": frames}
    arguments |= {"actions": "guides", "features": FEATURES, "render_mode": "ansi"}
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    plain = gym.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **arguments)
    assert native.action_space == plain.action_space
    assert data_equivalence(native.reset(seed=7), plain.reset(seed=7), exact=True)
    for guides in np.random.default_rng(0).normal(size=(30, *native.action_space.shape)):
        ours = native.step(np.asfortranarray(guides))
        assert data_equivalence(ours, plain.step(guides), exact=True)
        assert native.render() == plain.render()
        if mode == AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            for envs in (native, plain):
                envs.reset(options={"reset_mask": ended.copy()})


@pytest.mark.parametrize(("env_id", "columns"), [(IDS[0], 72), (IDS[1], 144)])
def test_gymnasium_finds_nothing_to_warn_of(env_id, columns):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(env_id, code="BB72", actions="guides", features=FEATURES)
        check_env(env.unwrapped)
    assert env.action_space == gym.spaces.Box(-1, 1, (columns,))


def started(copies=None, **arguments):
    arguments = {"code": "BB72", "error_rate": 0.15, "features": FEATURES} | arguments
    if copies is None:
        env = gym.make(IDS[0], actions="guides", disable_env_checker=True, **arguments)
    else:
        env = gym.make_vec(IDS[0], copies, actions="guides", **arguments)
    env.reset(seed=1)
    return env


@pytest.mark.parametrize("copies", [None, 2])
def test_a_bad_guide_is_refused_and_changes_nothing(copies):
    env = started(copies)
    good = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape)
    with_nan = good.copy()
    with_nan.flat[-1] = np.nan
    for guide, cause in [
        (good[..., 1:], "72 columns, so the shape"),
        (good[None], "shape"),
        (3, r"got \(\)"),
        (with_nan, "column 71 is NaN"),
        (good.astype(str), "type <U"),
        (good + 1j, "type complex"),
        ([[0], [0, 1]], "differ in length"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.step(guide)
    assert data_equivalence(env.step(good), started(copies).step(good), exact=True)


def test_values_outside_the_range_are_clipped():
    guide = np.random.default_rng(0).normal(0, 3, 72)
    guide[:3] = np.inf, -np.inf, 1e300
    clipped = started().step(guide.clip(-1, 1))
    assert data_equivalence(started().step(guide), clipped, exact=True)
    assert guide[0] == np.inf


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"groups": "colours"}, "guides.*groups"),
        ({"skip": True}, "guides.*skip"),
        ({"remaining_set": False}, "guides.*remaining_set"),
        ({"actions": "guide"}, "actions.*guides"),
    ],
)
def test_what_guides_cannot_go_with_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(IDS[0], **{"actions": "guides"} | arguments)


@pytest.mark.parametrize("copies", [None, 2])
@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_goes_on_as_the_original_and_apart_from_it(clone, copies):
    env = started(copies)
    first, second = np.random.default_rng(0).uniform(-1, 1, (2, *env.action_space.shape))
    env.step(first)
    twin = clone(env)
    assert data_equivalence(twin.step(second), env.step(second), exact=True)


def test_a_picture_follows_each_sweep():
    env = started(render_mode="ansi")
    for _ in range(2):
        observation = env.step(np.ones(72))[0]
    assert f"sweep 2, step 2, {observation['residual'].sum()} unsatisfied" in env.render()
