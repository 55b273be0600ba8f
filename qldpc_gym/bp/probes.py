"""The fixed inputs on which an agent shows what it does. A probe raises none of its errors.

Stored results are found by these actions, so a change here gives every agent a new id.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qldpc_gym.bp.episodes import Episodes
from qldpc_gym.bp.schedules.episode import ENDED, ITERATION
from qldpc_gym.bp.schedules.soft import EVERY_NODE
from qldpc_gym.problems.problem import Problem

_CHOICES = 192
_MOST_FRAMES = 32
_CHOICES_IN_A_ROW = 12
_MOST_STEPS_BETWEEN = 512
_FLIPPED_SHARES = 0.02, 0.06, 0.15, 0.3
_SHARES_OF_SWEEPS = 0, 0, 0.1, 0.95


def schedule_actions(agent: Any, problem: Problem, episodes: Episodes) -> list[Any]:
    """Its choices of nodes or groups on easy and hopeless frames, early and late in each."""
    generator = np.random.default_rng(0)
    actions: list[Any] = []
    columns = problem.h.shape[1]
    only = np.zeros(1, np.int64)
    for frame in range(_MOST_FRAMES):
        share = _FLIPPED_SHARES[frame % len(_FLIPPED_SHARES)]
        error = np.zeros(columns, np.uint8)
        error[generator.permutation(columns)[: 1 + int(share * columns)]] = 1
        episodes.begin(only, only, episodes.simulation.rates, problem.syndrome(error))
        try:
            _reset(agent, frame)
            for action in _play_frame(agent, episodes):
                actions.append(action)
        except Exception as failure:
            actions.append(type(failure).__name__)
        if len(actions) >= _CHOICES:
            break
    return actions


def _play_frame(agent: Any, episodes: Episodes) -> Iterator[int]:
    """A sweep may have thousands of steps, so the agent takes a few here and there."""
    world, _, _, episode = episodes.simulation
    step = episodes.stepper()
    counters = episode.counters[0]
    which = np.zeros(1, np.int64) if getattr(agent, "batched", False) else 0
    for share in _SHARES_OF_SWEEPS:
        counters[ITERATION] = max(counters[ITERATION], int(share * world.settings.max_iter))
        for _ in range(_CHOICES_IN_A_ROW):
            action = int(np.asarray(agent(episodes.observer.read(which))).item())
            yield action
            if not 0 <= action < episodes.actions or step(action)[1] & ENDED:
                return
            episodes.follow(np.array([action], np.int64))
        for _ in range(min(2 * episodes.choices // 3, _MOST_STEPS_BETWEEN)):
            if step(int(episode.remaining[0].argmax()))[1] & ENDED:
                return
        episodes.observer.refresh(np.array([EVERY_NODE], np.int64))


def _reset(agent: Any, seed: int) -> None:
    if hasattr(agent, "reset"):
        agent.reset(seed)
