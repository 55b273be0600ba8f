"""Cycles from play in the environment."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym import CSSCode, SyndromeCycle
from qldpc_gym.jit.compile import Array

PPO_STEPS = 40_000


def play(env: Any, choose: Callable[[Array, Array], Any]) -> SyndromeCycle:
    """One episode. `choose` takes the observation and the mask."""
    observation, done = env.reset(seed=0)[0], False
    while not done:
        observation, _, done, _, _ = env.step(choose(observation, env.unwrapped.action_masks()))
    cycle: SyndromeCycle = env.unwrapped.cycle
    return cycle


def by_chance(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    env, rng = gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate), np.random.default_rng(seed)
    return play(env, lambda _, mask: rng.choice(np.flatnonzero(mask)))


def by_earliest(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    """A rule that needs no learning: each gate takes its first allowed step."""
    return play(gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate), lambda _, m: m.argmax())


def by_ppo(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    """As scripts/train_cycle_agent.py does it."""
    import torch
    from sb3_contrib import MaskablePPO

    torch.set_num_threads(1)
    env = gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate)
    model = MaskablePPO("MlpPolicy", env, seed=seed).learn(PPO_STEPS)
    return play(env, lambda seen, mask: model.predict(seen, None, None, True, mask)[0])
