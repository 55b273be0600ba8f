"""The state of a search for exchanges. Row i of each array belongs to copy i."""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.jit.records import record_dtype
from qldpc_gym.relay.search.graph.plan import Plan

MOST_STEPS = 32
MOST_OPTIONS = 4096
"""The nodes that an exchange may add, and the room for the options of all its steps."""


class ExchangeCounts:
    """Costs are in whole units: see `exchanges`."""

    toll: int
    limit: int
    last_limit: int
    edges_left: int
    """Of the budget."""
    events: int
    groups: int
    waiting: int
    signature: int
    """That of the nodes taken so far, with the clusters that they broke."""
    found: int
    found_excess: int


class Event:
    check: int
    price: int
    group: int


class Group:
    """A cluster of faults that an exchange may break."""

    root: int
    """In `Clusters`."""
    first: int
    stop: int
    """Its range of `Exchange.events`."""
    signature: int
    touches: int
    """The edges from the nodes taken so far to its events."""


class Step:
    """One level of the depth-first search for an exchange."""

    first: int
    next: int
    stop: int
    """Its range of `Exchange.options`, and the first of those that is still to be tried."""
    excess: int
    waiting: int
    signature: int
    """These three are as they were before the step."""


class Exchange(NamedTuple):
    counts: Array
    excess: Array
    """What each node would add to that of the nodes taken so far."""
    discount: Array
    """What each node saves by a link to a fault on the other side, where that is counted."""
    visits: Array
    """For each check, those of them that are on it."""
    event: Array
    """For each check, one more than its index in `events`, or 0."""
    events: Array
    groups: Array
    steps: Array
    options: Array
    waiting: Array
    """The checks that have been unsatisfied on the way, in that order."""
    found: Array
    """The nodes to toggle for the best exchange so far."""


def new_exchange(plan: Plan, copies: int) -> Exchange:
    def integers(size: int) -> Array:
        return aligned_zeros((copies, size), np.int32)

    def records(record: type, size: int) -> Array:
        return aligned_zeros((copies, size), record_dtype(record))

    most_checks = int(np.diff(plan.node_checks.start).max(initial=0))
    return Exchange(
        counts=records(ExchangeCounts, 1),
        excess=integers(plan.nodes),
        discount=integers(plan.nodes),
        visits=integers(plan.checks),
        event=integers(plan.checks),
        events=records(Event, plan.checks),
        groups=records(Group, plan.checks + 1),
        steps=records(Step, MOST_STEPS),
        options=integers(MOST_OPTIONS + 1),
        waiting=integers(plan.checks + MOST_STEPS * most_checks),
        found=integers(plan.nodes + MOST_STEPS),
    )
