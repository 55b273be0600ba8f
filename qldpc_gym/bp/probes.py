"""The fixed inputs on which an agent shows what it does. A probe raises none of its errors.

Stored results are found by these actions, so a change here gives every agent a new id.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qldpc_gym._types import Array, Bits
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
_GUIDED_SHARES = 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.1
_GUIDED_SHARES_OF_SWEEPS = 0, 0, 0.95
_SHOWN_COLUMNS = 16
_SHOWN_LEVELS = 64


def schedule_actions(agent: Any, problem: Problem, episodes: Episodes) -> list[Any]:
    """Its choices of nodes or groups on easy and hopeless frames, early and late in each."""
    generator = np.random.default_rng(0)
    actions: list[Any] = []
    only = np.zeros(1, np.int64)
    for frame in range(_MOST_FRAMES):
        share = _FLIPPED_SHARES[frame % len(_FLIPPED_SHARES)]
        episodes.begin(only, only, episodes.simulation.rates, _syndrome(problem, share, generator))
        try:
            _reset(agent, np.array([frame]))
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


def guide_actions(agent: Any, problem: Problem, episodes: Episodes) -> list[Any]:
    """What its guides do on a few frames, which take the first rows of whole batches."""
    generator = np.random.default_rng(0)
    syndromes = np.array([_syndrome(problem, share, generator) for share in _GUIDED_SHARES])
    rows = np.arange(episodes.count)
    actions: list[Any] = []
    for first in range(0, len(syndromes), episodes.count):
        own = syndromes[first : first + episodes.count]
        padded = np.pad(own, ((0, episodes.count - len(own)), (0, 0)))
        episodes.begin(rows, np.zeros_like(rows), episodes.simulation.rates, padded)
        try:
            _reset(agent, first + rows)
            for action in _play_sweeps(agent, episodes, rows[: len(own)]):
                actions.append(action)
        except Exception as failure:
            actions.append(type(failure).__name__)
    return actions


def _play_sweeps(agent: Any, episodes: Episodes, busy: Array) -> Iterator[Array]:
    """The last bits of a guide differ between machines, so only a rounded part of it counts."""
    world, _, frame, episode = episodes.simulation
    is_batched = getattr(agent, "batched", False)
    for share in _GUIDED_SHARES_OF_SWEEPS:
        sweeps = episode.counters[:, ITERATION]
        sweeps[busy] = np.maximum(sweeps[busy], int(share * world.settings.max_iter))
        answer = agent(episodes.observer.read(slice(None) if is_batched else 0))
        guides = episodes.checked_guides(answer, (episodes.count,) if is_batched else ())[busy]
        _, events, updates = episodes.sweep(busy, guides)
        yield np.rint(_SHOWN_LEVELS * guides[:, :_SHOWN_COLUMNS]).astype(np.int64)
        yield updates
        yield frame.decision[busy]
        busy = busy[events & ENDED == 0]
        if not len(busy):
            return


def _syndrome(problem: Problem, share: float, generator: np.random.Generator) -> Bits:
    columns = problem.h.shape[1]
    error = np.zeros(columns, np.uint8)
    error[generator.permutation(columns)[: 1 + int(share * columns)]] = 1
    return problem.syndrome(error)


def _reset(agent: Any, seeds: Array) -> None:
    if getattr(agent, "batched", False) and hasattr(agent, "reset_rows"):
        agent.reset_rows(np.ones(len(seeds), bool), seeds)
    elif hasattr(agent, "reset"):
        agent.reset(int(seeds[0]))
