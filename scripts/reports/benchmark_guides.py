"""The benchmark's part on guided sweeps, states and beam search."""

import copy
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from beam_search import BeamSearch

from qldpc_gym import Problem
from qldpc_gym._types import Array
from reports.benchmark_schedules import ten_times_b1
from reports.timing import SEED, Ratios, format_microseconds, race

BB144 = Problem.bit_flip("BB144", 0.04)
_HOPELESS_RATE = 0.13
"""No episode converges here, so every sweep is whole."""
_PASSES = 25


def guides(scale: float, circuit: Path | None) -> Ratios:
    yield from _sweeps(max(int(20 * scale), 1))
    yield from _states(max(int(10 * scale), 1))
    yield from _beam_search(max(int(10 * scale), 1))


def _started(problem: Problem, **arguments: Any) -> Any:
    env = gym.make("QLDPC-SVNS-v0", problem=problem, max_iter=10**6, **arguments)
    env.reset(seed=SEED)
    return env


def _sweeps(sweeps: int) -> Ratios:
    b1 = Problem.bit_flip("B1", _HOPELESS_RATE)
    longer = ten_times_b1(_HOPELESS_RATE)
    guide = np.random.default_rng(SEED).uniform(-1, 1, longer.n).astype(np.float32)

    def by_guide(env: Any, times: int) -> None:
        for _ in range(times):
            env.step(guide[: env.action_space.shape[0]])

    def by_formula(env: Any) -> None:
        observation = env.step(0)[0]
        for _ in range(b1.n - 1):
            scores = -guide[: b1.n] * (observation["beliefs"] + observation["belief_change"])
            node = np.where(observation["action_mask"], scores, -np.inf).argmax()
            observation = env.step(node)[0]

    def in_turn(env: Any) -> None:
        for node in range(b1.n):
            env.step(node)

    short, long, ranked, bare = race(
        partial(by_guide, _started(b1, actions="guides"), 10),
        partial(by_guide, _started(longer, actions="guides"), 1),
        partial(by_formula, _started(b1, features=("beliefs", "belief_change"))),
        partial(in_turn, _started(b1)),
        passes=5 * sweeps,
    )
    sweep = short / 10
    yield (
        "A guided sweep on B1 against its nodes' steps: ranked in Python; with no features",
        f"{ranked / sweep:.0f}x; {bare / sweep:.1f}x ({format_microseconds(sweep)} µs)",
    )
    yield "Time for a node in a guided sweep on 8,820 qubits against 882", f"{long / short:.2f}x"


def _states(repeats: int) -> Ratios:
    env = _started(BB144).unwrapped

    def by_state() -> None:
        for _ in range(50 * repeats):
            env.set_state(env.get_state())

    def by_deepcopy() -> None:
        for _ in range(repeats):
            copy.deepcopy(env)

    fast, slow = race(by_state, by_deepcopy, passes=_PASSES)
    yield (
        "`get_state` and `set_state` together against `deepcopy`, on BB144",
        f"{50 * slow / fast:.0f}x ({format_microseconds(fast / 50 / repeats)} µs)",
    )


def search_by_deepcopy(env: Any, syndrome: Array, width: int) -> Array | None:
    """As `BeamSearch.decode`, on single environments. It copies none for a masked group."""
    env.reset(options={"syndrome": syndrome})
    beam = [(0.0, env)]
    corrections: list[Array] = []
    while beam and len(corrections) < width:
        children = []
        for earned, parent in beam:
            for group in np.flatnonzero(parent.action_masks()):
                child = copy.deepcopy(parent)
                _, reward, terminated, truncated, _ = child.step(group)
                if terminated:
                    corrections.append(child.correction)
                elif not truncated:
                    children.append((earned + reward, child))
        distinct: dict[bytes, Any] = {}
        for earned, child in sorted(children, key=lambda pair: -pair[0]):
            distinct.setdefault(child.correction.tobytes(), (earned, child))
        beam = list(distinct.values())[:width]
    return min(corrections, key=np.count_nonzero, default=None)


def _beam_search(shots: int) -> Ratios:
    syndromes = BB144.sample(shots, seed=SEED).syndromes
    search = BeamSearch(BB144, width=4, sweeps=10)
    env = gym.make("QLDPC-SVNS-v0", problem=BB144, groups="colours", max_iter=10).unwrapped
    fast, slow = race(
        lambda: [search.decode(syndrome) for syndrome in syndromes],
        lambda: [search_by_deepcopy(env, syndrome, 4) for syndrome in syndromes],
        passes=3,
    )
    yield (
        "Beam search of width 4 on BB144's groups, by `copy_from` against `deepcopy`",
        f"{slow / fast:.0f}x ({1e3 * fast / shots:.1f} ms a frame)",
    )
