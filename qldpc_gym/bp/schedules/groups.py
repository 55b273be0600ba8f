"""Groups of nodes that one action updates, and the summary of them that an agent sees."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import variant
from qldpc_gym.jit.pointers import aligned_zeros

LEVELS = 3
"""A column with unsatisfied checks has at most half of them so, more than half, or all."""


class Groups(NamedTuple):
    size: int
    start: Array
    node: Array
    """Each group's nodes in turn, without those that have no check."""
    is_active: Array
    active_count: int


class Tally(NamedTuple):
    """Row i of each array belongs to copy i."""

    state: Array
    """For each group, its number of columns at each level."""
    updates: Array
    """Those of the last step that took a group."""


def new_groups(partition: Sequence[Sequence[int]], graph: Graph) -> Groups:
    members = [np.array(group)[graph.is_active[group] != 0] for group in partition]
    sizes = np.array([len(group) for group in members])
    return Groups(
        size=len(members),
        start=np.cumsum([0, *sizes], dtype=np.int64),
        node=np.concatenate(members).astype(np.int64),
        is_active=(sizes > 0).astype(np.int8),
        active_count=int(np.count_nonzero(sizes)),
    )


def new_tally(copies: int, groups: int) -> Tally:
    return Tally(
        state=aligned_zeros((copies, groups, LEVELS), np.int32),
        updates=aligned_zeros((copies, 1), np.int64),
    )


def summarise(groups: Groups | None, graph: Graph, frame: BPState, tally: Any) -> None:
    """Bring `tally.state` up to date."""
    raise NotImplementedError


@variant(summarise, None)
def _no_summary(groups: None, graph: Graph, frame: BPState, tally: None) -> None:
    pass


@variant(summarise, Groups)
def _count_levels(groups: Groups, graph: Graph, frame: BPState, tally: Tally) -> None:
    for index in range(LEVELS * groups.size):
        tally.state[index] = 0
    for group in range(groups.size):
        for place in range(groups.start[group], groups.start[group + 1]):
            node = groups.node[place]
            if not frame.local_state[node]:
                continue
            for side in range(len(graph.sides)):
                column = node + graph.sides[side]
                first = signed(graph.column_start[column])
                degree = signed(graph.column_start[column + 1]) - first
                unsatisfied = 0
                for edge in range(first, first + degree):
                    unsatisfied += signed(frame.residual[graph.column_check[edge]])
                if unsatisfied:
                    level = int(2 * unsatisfied > degree) + int(unsatisfied == degree)
                    tally.state[LEVELS * group + level] += 1
