import copy
import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES, pickled
from gymnasium.utils.env_checker import data_equivalence
from samples import memory_circuit

from qldpc_gym import Problem
from qldpc_gym.bp.features import FEATURES

STEANE = {"code": "Steane", "error_rate": [0.15, 0.3], "max_iter": 3}
ARGUMENTS = [
    STEANE,
    STEANE | {"noise": "depolarizing", "features": FEATURES, "memory": (0, 0.5), "skip": True},
    STEANE | {"groups": [[0, 6], [1, 2], [5, 4, 3]], "frames": "hard", "render_mode": "ansi"},
    STEANE | {"actions": "guides", "constant_info": False},
    {"problem": Problem.from_circuit(memory_circuit(0.08)), "max_iter": 1},
]


def make(copies=None, **arguments):
    if copies is None:
        return gym.make("QLDPC-SVNS-v0", **arguments).unwrapped
    return gym.make_vec("QLDPC-SVNS-v0", copies, **arguments)


def run(env, steps, seed):
    """All that these random steps show, over the ends of episodes."""
    env.action_space.seed(seed)
    shown = []
    for _ in range(steps):
        step = env.step(env.action_space.sample())
        shown.append([step, env.error, env.correction, env.render_mode and env.render()])
        if isinstance(env, gym.Env) and (step[2] or step[3]):
            shown.append(env.reset())
    return shown


@pytest.mark.parametrize("copies", [None, 3])
@pytest.mark.parametrize("arguments", ARGUMENTS)
def test_a_state_goes_on_as_a_deep_copy_does(arguments, copies):
    if copies:
        arguments = arguments | {"max_episode_steps": 9}
    env = make(copies, **arguments)
    other = make(copies, **arguments)
    env.reset(seed=1)
    for seed in range(4):
        run(env, 5, seed)
        observation = env.batch.observe(slice(None) if copies else 0)
        state = env.get_state()
        expected = run(copy.deepcopy(env), 40, seed)
        run(env, 25, seed + 1)
        assert env.get_state() != state
        for target, given in [(env, state), (other, pickled(state)), (env, state)]:
            assert data_equivalence(target.set_state(given), observation, exact=True)
            assert target.get_state() == state
            assert data_equivalence(run(target, 40, seed), expected, exact=True)


@pytest.mark.parametrize("arguments", ARGUMENTS)
def test_each_copy_goes_on_from_its_source_and_then_draws_its_own_frames(arguments):
    envs = make(4, max_episode_steps=9, **arguments)
    envs.reset(seed=1)
    sources = [1, 0, 0, 2]
    for seed in range(8):
        run(envs, 3, seed)
        before = copy.deepcopy(envs)
        running = ~before._ended[sources]
        envs.copy_from(sources)
        for _ in range(9):
            actions = envs.action_space.sample()
            ours = envs.step(actions[sources])
            theirs = before.step(actions)
            for own, source in zip(*map(rows, (ours, theirs), (envs, before)), strict=True):
                assert data_equivalence(own[running], source[sources][running], exact=True)
            running &= ~(ours[2] | ours[3])
        assert not running.any()
    envs.copy_from([0, 0, 0, 0])
    assert any((error != error[0]).any() for _, error, *_ in run(envs, 30, 0))


def rows(step, envs):
    observation, *outcome, info = step
    shown = [*observation.values(), *outcome, envs.error, envs.correction]
    shown += [info.get(key, np.zeros(4, bool)) for key in ("is_success", "weight", "iteration")]
    return [*shown, np.array(envs.render(), "U400")]


def test_the_state_of_an_ended_episode_needs_a_reset_and_none_precedes_the_first():
    env = make(code="Steane")
    with pytest.raises(gym.error.ResetNeeded, match="get_state"):
        env.get_state()
    env.reset(options={"error": np.eye(7)[6]})
    running = env.get_state()
    assert env.step(6)[2]
    ended = env.get_state()
    env.set_state(running)
    assert not env.step(0)[4]["converged"]
    env.set_state(ended)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_a_state_can_be_drawn_by_an_environment_that_renders():
    plain = make(code="Steane")
    plain.reset(options={"error": np.eye(7)[6]})
    drawing = make(code="Steane", render_mode="ansi")
    drawing.set_state(plain.get_state())
    assert "3 unsatisfied" in drawing.render()


@pytest.mark.parametrize("clone", CLONES)
def test_a_clone_sets_its_own_arrays(clone):
    env = make(**STEANE)
    env.reset(seed=3)
    state = env.get_state()
    expected = run(env, 10, 0)
    twin = clone(env)
    twin.set_state(state)
    assert env.get_state() != state
    assert data_equivalence(run(twin, 10, 0), expected, exact=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code": "BB72"}, "problem"),
        ({"error_rate": 0.2}, "error rates"),
        ({"copies": 1}, "num_envs"),
        ({"actions": "guides"}, "actions"),
        ({"groups": "colours"}, "groups"),
        ({"features": ["beliefs"]}, "features"),
        ({"frames": "hard"}, "frames"),
        ({"memory": 0.5}, "memory"),
        ({"max_llr": 20}, "max_llr"),
        ({"max_iter": 4}, "max_iter"),
        ({"skip": True}, "skip"),
    ],
)
def test_a_state_from_other_arguments_is_refused(change, cause):
    env = make(**STEANE)
    other = make(**STEANE | change)
    for one in (env, other):
        one.reset(seed=1)
    before = env.get_state()
    with pytest.raises(ValueError, match=f"differs in its {cause}"):
        env.set_state(other.get_state())
    assert env.get_state() == before


@pytest.mark.parametrize("copies", [None, 2])
def test_a_state_that_was_changed_is_refused(copies):
    env = make(copies, **STEANE)
    env.reset(seed=1)
    state = env.get_state()
    env.reset(seed=2)
    before = env.get_state()
    content = state._content
    changed = [content[:-1], content + b"\0", bytearray(content), None]
    changed += [
        content[:place] + bytes([content[place] ^ 0x42]) + content[place + 1 :]
        for place in range(len(content))
    ]
    for wrong in changed:
        with pytest.raises(ValueError, match="changed or damaged"):
            env.set_state(dataclasses.replace(state, _content=wrong))
    with pytest.raises(TypeError, match="get_state"):
        env.set_state({"beliefs": 0})
    assert env.get_state() == before


@pytest.mark.parametrize("indices", [[0], [0, 2], [-1, 0], [0.0, 1.0], [True, False], [[0, 1]], 0])
def test_bad_indices_are_refused_before_anything_is_copied(indices):
    envs = make(2, **STEANE)
    envs.reset(seed=1)
    before = envs.get_state()
    with pytest.raises(ValueError, match="cop"):
        envs.copy_from(indices)
    assert envs.get_state() == before
