"""What the parts of the benchmark share."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qldpc_gym import Problem, generalized_hypergraph_product

SEED, PASSES = 2026, 5

Ratios = Iterator[tuple[str, str]]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def race(*rivals: Callable[[], Any], passes: int = PASSES) -> list[float]:
    """Each rival's median seconds, after a first turn to warm up."""
    turns = [[timed(rival)[0] for rival in rivals] for _ in range(passes + 1)]
    return list(np.median(turns[1:], axis=0))


def ten_times_b1(error_rate: float) -> Problem:
    """B1's construction over a ring ten times as large."""
    column = [[27], [54], [0], [], [], [], []]
    blocks = [[column[(r - c) % 7] for c in range(7)] for r in range(7)]
    return Problem.bit_flip(generalized_hypergraph_product(630, blocks, [0, 1, 6]), error_rate)
