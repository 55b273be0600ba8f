import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

pytest.importorskip("torch")

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.deep import NativeVecEnv


@pytest.mark.parametrize(
    ("env_id", "names"),
    [
        ("QLDPC-SVNS-v0", ["correction", "error", "edge_index", "groups", "metadata"]),
        ("QLDPC-Relay-v0", ["correction", "true_error", "features"]),
        ("QLDPC-Stop-v0", ["answer", "features"]),
    ],
)
def test_attributes_and_methods_are_those_of_dummy_vec_env(env_id, names):
    ours = NativeVecEnv(env_id, 3, code="BB72")
    theirs = DummyVecEnv([lambda: gym.make(env_id, code="BB72")] * 3)
    answers = []
    for envs in (ours, theirs):
        envs.seed(1)
        envs.reset()
        envs.action_space.seed(1)
        for _ in range(20):
            envs.step(np.array([envs.action_space.sample() for _ in range(3)]))
        envs.set_attr("label", "mine", [1])
        found = [envs.get_attr(name) for name in names]
        found.append(envs.env_method("get_wrapper_attr", names[0], indices=[2, 0]))
        found.append(envs.env_method("reset", seed=7, indices=1))
        found.append([spec.id for spec in envs.get_attr("spec")])
        found.append([envs.get_attr("label", 1), envs.has_attr("label"), envs.has_attr("nothing")])
        answers.append(found)
    assert data_equivalence(*answers, exact=True)
    assert ours.get_attr("observation_space") == theirs.get_attr("observation_space")
    with pytest.raises(AttributeError, match="error_rate is fixed"):
        ours.set_attr("error_rate", 0.1)


def test_the_logged_success_rate_is_true_under_a_wrapper_that_ends_episodes():
    successes = []

    class OneStep(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, _, info = self.env.step(action)
            successes.append(terminated and not info["logical_error"])
            return observation, reward, terminated, True, info

    env = OneStep(gym.make("QLDPC-SVNS-v0", code="Steane", error_rate=0.2))
    model = PPO("MultiInputPolicy", env, n_steps=64, n_epochs=1, seed=1).learn(64)
    assert list(model.ep_success_buffer) == successes
    assert 0 < np.mean(successes) < 0.5


def test_stock_ppo_runs_on_guides():
    arguments = {"code": "Steane", "actions": "guides", "features": ("beliefs", "messages")}
    for envs in (gym.make("QLDPC-SVNS-v0", **arguments), NativeVecEnv(num_envs=2, **arguments)):
        model = PPO("MultiInputPolicy", envs, n_steps=64, n_epochs=1, seed=1).learn(64)
        assert np.mean(model.ep_success_buffer) > 0.5


def test_the_copies_can_be_forked_and_restored_together():
    envs = NativeVecEnv("QLDPC-SVNS-v0", 3, code="Steane")
    envs.set_options([{"error": row} for row in np.eye(3, 7)])
    first = envs.reset()
    state = envs.get_state()
    forked = envs.copy_from([2, 2, 0])
    assert (forked["local_state"] == first["local_state"][[2, 2, 0]]).all()
    assert envs.error.argmax(axis=1).tolist() == [2, 2, 0]
    assert data_equivalence(envs.set_state(state), first)
    assert (envs.error == np.eye(3, 7)).all()
    assert not envs.correction.any()
    with pytest.raises(AttributeError, match="together"):
        envs.env_method("get_state")
