"""The state of the exact search for a light error. Row i of each array belongs to copy i."""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.jit.records import record_dtype
from qldpc_gym.relay.search.graph.plan import Plan

MOST_WEIGHT = 64
"""Of an error that the exact search looks for."""


class LightCounts:
    is_even: int
    widest: int
    """The most checks of a mechanism that can happen."""
    edges_left: int
    """Of the budget."""
    unsatisfied: int
    closed: int


class Branch:
    """One level of the exact search."""

    next: int
    stop: int
    """What is left of its check's range in `Plan.check_mechanisms`."""
    taken: int
    """The mechanism that is being tried, or -1."""
    closed: int
    """The length of `Light.closed` before this level."""


class Light(NamedTuple):
    counts: Array
    hits: Array
    """Each mechanism's unsatisfied checks. It is negative for one that may not be chosen."""
    unsatisfied: Array
    place: Array
    """For each check, one more than its index in `unsatisfied`, or 0."""
    closed: Array
    branches: Array
    found: Array


def new_light(plan: Plan, copies: int) -> Light:
    return Light(
        counts=aligned_zeros((copies, 1), record_dtype(LightCounts)),
        hits=aligned_zeros((copies, plan.mechanisms), np.int32),
        unsatisfied=aligned_zeros((copies, plan.checks), np.int32),
        place=aligned_zeros((copies, plan.checks), np.int32),
        closed=aligned_zeros((copies, plan.mechanisms), np.int32),
        branches=aligned_zeros((copies, MOST_WEIGHT + 1), record_dtype(Branch)),
        found=aligned_zeros((copies, MOST_WEIGHT), np.int32),
    )
