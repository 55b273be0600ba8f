import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from qldpc_gym.bp.features import FEATURES
from qldpc_gym.envs.svns.vector import SVNSVectorEnv


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "extra"),
    [
        ("QLDPC-SVNS-v0", {}),
        ("QLDPC-SVNS-v0", {"skip": True, "features": FEATURES, "max_iter": 6}),
        ("QLDPC-SVNS-v0", {"max_episode_steps": 5, "disable_env_checker": True}),
        ("QLDPC-SVNS-v0", {"constant_info": True, "render_mode": "ansi_list"}),
        ("QLDPC-QSVNS-v0", {"features": FEATURES, "memory": (0, 0.5), "logical_penalty": 2}),
        ("QLDPC-SVNS-v0", {"groups": [[0, 6], [1, 2], [5, 4, 3]], "skip": True, "frames": "hard"}),
        ("QLDPC-SVNS-v0", {"frames": "hard", "constant_info": True, "max_episode_steps": 5}),
    ],
)
def test_native_copies_equal_sync_vector_env_step_by_step(mode, env_id, extra):
    arguments = {"code": "Steane", "max_iter": 2, "error_rate": [0.1, 0.3], "render_mode": "ansi"}
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **arguments | extra)
    plain = gym.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **arguments | extra)
    assert isinstance(native, SVNSVectorEnv)
    assert (native.observation_space, native.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    assert data_equivalence(native.reset(seed=7), plain.reset(seed=7), exact=True)
    ends = np.zeros(2, int)
    for actions in np.random.default_rng(0).integers(0, native.single_action_space.n, (300, 5)):
        ours, theirs = native.step(actions), plain.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert native.render() == plain.render()
        ends += ours[2].sum(), ours[3].sum()
        if mode == AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            resets = [envs.reset(options={"reset_mask": ended.copy()}) for envs in (native, plain)]
            assert data_equivalence(*resets, exact=True)
    assert ends.min() > 10


@pytest.mark.parametrize("actions", [[0, 144], [-1, 0], [0.5, 1], [0], [[0], [1]]])
def test_bad_actions_are_refused_before_any_copy_moves(actions):
    envs = gym.make_vec("QLDPC-SVNS-v0", 2)
    envs.reset(seed=1)
    with pytest.raises(ValueError, match="integer"):
        envs.step(actions)
    assert envs.action_masks().all()


def test_a_masked_action_can_raise():
    envs = gym.make_vec("QLDPC-SVNS-v0", 2, invalid_action="raise", error_rate=0.2)
    envs.reset(seed=1)
    envs.step([0, 1])
    with pytest.raises(ValueError, match=r"node 1 .* copy 1"):
        envs.step([1, 1])


def test_stepping_needs_a_running_episode():
    envs = gym.make_vec("QLDPC-SVNS-v0", 2, autoreset_mode="Disabled", error_rate=0)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset()
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])


def test_async_copies_run_after_a_fork():
    native, forked = (gym.make_vec("QLDPC-SVNS-v0", 2, mode) for mode in (None, "async"))
    assert data_equivalence(native.reset(seed=1), forked.reset(seed=1))
    assert data_equivalence(native.step([3, 4]), forked.step([3, 4]))
    forked.close()


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_goes_on_as_the_original_and_apart_from_it(clone):
    arguments = {"code": "Steane", "features": FEATURES, "memory": (0, 0.5), "error_rate": 0.3}
    envs = gym.make_vec("QLDPC-QSVNS-v0", 3, max_episode_steps=9, **arguments)
    envs.reset(seed=1)
    envs.step([0, 1, 2])
    twin, actions = clone(envs), np.random.default_rng(0).integers(0, 7, (40, 3))
    ours, theirs = ([*map(one.step, actions), one.reset()] for one in (twin, envs))
    assert data_equivalence(ours, theirs, exact=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"max_episode_steps": 0}, "max_episode_steps"), ({"render_mode": "human"}, "HumanRendering")],
)
def test_what_the_copies_cannot_do_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make_vec("QLDPC-SVNS-v0", 2, **arguments)
