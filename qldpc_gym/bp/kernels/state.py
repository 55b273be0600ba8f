"""The data that kernels work on, and how it is laid out for a problem."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, kernel, outline
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype, row, view
from qldpc_gym.problems.problem import Problem

DEFAULT_MAX_LLR = 25.0
"""The paper gives no L_max; this value reproduces its Table I."""

_HIGHEST_LLR = 36  # beyond it, tanh(L / 2) is 1 in float64


class Layout(NamedTuple):
    """The shape of a block of messages. Kernels are compiled once for each."""

    width: int
    """Edges in a block. A column with more edges takes several blocks."""
    lanes: int = 1
    """Frames side by side: at most 8, as a byte holds their decisions."""
    precision: str = "float64"


class Graph(NamedTuple):
    """The Tanner graph as adjacency arrays (the paper's section IV-A).

    Each column's edges lie in consecutive slots, in rising check order, padded to whole blocks.
    """

    nodes: int
    columns: int
    checks: int
    slots: int
    sides: tuple[int, ...]
    """Node i owns column `i + offset` for each offset here."""
    first_block: Array | None
    """Where each column's blocks start. None if column i is just block i."""
    reads: Array
    """The check of each slot. Padding reads a constant product, which sends no information."""
    writes: Array
    """As `reads`, but padding writes to a product that is never read."""
    column_start: Array
    column_check: Array
    check_start: Array
    check_slot: Array
    check_column: Array
    check_node: Array
    check_bit: Array
    """The paper's beta: what an edge adds to its node's state while its check is unsatisfied."""
    check_scale: Array
    """A factor in each product: 1, but `limit` for a check with one edge, to clip its message."""
    degree: Array
    active: Array
    """The nodes that have a check; only these are ever scheduled."""
    active_count: int
    is_active: Array
    limit: float
    """tanh(L_max / 2): clipping a message to it is clipping its LLR to L_max."""
    tiny: float
    """Below this, a cached product is not divided but multiplied out."""


class Channel(NamedTuple):
    """The state before the first update, at a zero syndrome. Row r belongs to error rate r."""

    prior: Array
    message: Array
    product: Array
    decision: Array
    parity: Array
    """The syndrome of `decision`, which is not zero where priors pass one half."""


class BPState(NamedTuple):
    """A decoding in progress. Row i of each array belongs to copy i.

    `decision`, `syndrome` and `residual` hold one bit for each lane.
    """

    message: Array
    """The paper's x = tanh(m / 2) for the message from node to check in each slot."""
    product: Array
    """The paper's cached P for each check, with the syndrome's sign folded in."""
    prior: Array
    belief: Any
    """Each node's unnormalised belief in each value, as of its last update; None if not kept."""
    decision: Array
    syndrome: Array
    residual: Array
    weight: Array
    """The number of unsatisfied checks in each lane."""
    local_state: Array


def choose_layout(problem: Problem, lanes: int = 1, precision: str = "float64") -> Layout:
    """One block a column where the degrees allow it, so that the update has no loop."""
    degree = problem.max_degree
    # One frame fills a vector register with four edges; frames side by side pay for any padding.
    narrowest = 4 if lanes == 1 else 3
    return Layout(max(degree, narrowest) if degree <= 6 else 4, lanes, precision)


def state_dtype(problem: Problem) -> np.dtype[Any]:
    """The smallest integer type that holds a local state."""
    return np.min_scalar_type(2 ** min(problem.state_bits, 64) - 1)


def build_graph(problem: Problem, layout: Layout, max_llr: float) -> Graph:
    limit = math.tanh(real_number("max_llr", max_llr, 1, _HIGHEST_LLR) / 2)
    checks, columns = problem.h.shape
    by_column = problem.h.tocsc()
    degrees = problem.column_degrees
    first_block = np.cumsum([0, *np.maximum(-(-degrees // layout.width), 1)])
    column = np.repeat(np.arange(columns), degrees)
    position = np.arange(len(column)) - by_column.indptr[column]
    slot = first_block[column] * layout.width + position
    reads = np.full(first_block[-1] * layout.width, checks, np.uint32)
    reads[slot] = by_column.indices
    padded = len(slot) < len(reads)
    # The x column comes first and is seen by hz, whose residuals are the state's high half.
    shift = position + (column < columns - problem.n) * problem.max_degree
    # A state too wide for its integer counts the checks instead.
    bit = np.uint64(1) << (shift * (problem.state_bits < 64)).astype(np.uint64)
    by_check = np.argsort(by_column.indices, kind="stable")
    active = np.flatnonzero(problem.degrees)
    return Graph(
        nodes=problem.n,
        columns=columns,
        checks=checks,
        slots=len(reads),
        sides=(0, problem.n)[: problem.sides],
        first_block=None if problem.max_degree <= layout.width else _indices(first_block),
        reads=reads,
        writes=reads + (reads == checks) if padded else reads,
        column_start=_indices(by_column.indptr),
        column_check=_indices(by_column.indices),
        check_start=_indices(problem.h.indptr),
        check_slot=_indices(slot[by_check]),
        check_column=_indices(column[by_check]),
        check_node=_indices(column[by_check] % max(problem.n, 1)),
        check_bit=bit[by_check].astype(state_dtype(problem)),
        check_scale=np.where(np.diff(problem.h.indptr) == 1, limit, 1.0),
        degree=_indices(problem.degrees),
        active=_indices(active),
        active_count=len(active),
        is_active=(problem.degrees > 0).astype(np.int8),
        limit=limit,
        tiny=1e-200 if layout.precision == "float64" else 1e-30,
    )


def build_channel(problems: Sequence[Problem], graph: Graph, layout: Layout) -> Channel:
    """One row for each of `problems`, which share the graph."""
    priors = np.array([problem.priors for problem in problems])
    return channel_of(problems[0]._bp_priors(priors), graph, layout)


def channel_of(priors: Array, graph: Graph, layout: Layout) -> Channel:
    """One row for each row of `priors`, which has the shape (rows, nodes, values)."""
    rows, precision = len(priors), layout.precision
    channel = Channel(
        prior=np.zeros((rows, 2 * graph.columns), precision),
        message=np.ones((rows, graph.slots), precision),
        product=np.ones((rows, graph.checks + 2), precision),
        decision=np.zeros((rows, graph.columns), np.uint8),
        parity=np.zeros((rows, graph.checks), np.uint8),
    )
    channel.product[:, graph.checks] = graph.tiny**0.6  # above the threshold, yet lost in 1 + t
    _fill_rows(graph, channel, np.require(priors, np.float64, ["C", "W"]))
    return channel


def new_bp_state(
    graph: Graph, layout: Layout, *, copies: int = 1, beliefs: bool = False
) -> BPState:
    width, lanes, precision = layout
    one_row = block_dtype(1, lanes, precision)
    values = 2 * graph.columns
    return BPState(
        message=aligned_zeros((copies, graph.slots // width), block_dtype(*layout)),
        product=aligned_zeros((copies, graph.checks + 2), one_row),
        # A prior changes only by way of the beliefs; without them the lanes share theirs.
        prior=aligned_zeros((copies, values), one_row if beliefs else block_dtype(1, 1, precision)),
        belief=aligned_zeros((copies, values), one_row) if beliefs else None,
        decision=aligned_zeros((copies, graph.columns), np.uint8),
        syndrome=aligned_zeros((copies, graph.checks), np.uint8),
        residual=aligned_zeros((copies, graph.checks), np.uint8),
        weight=aligned_zeros((copies, lanes), np.int64),
        local_state=aligned_zeros((copies, graph.nodes), graph.check_bit.dtype),
    )


@kernel
def _fill_rows(graph: Graph, channel: Channel, priors: Array) -> None:
    for index in range(len(priors)):
        fill_channel(view(graph), row(channel, index), row(priors, index))


@outline
def fill_channel(graph: Graph, channel: Channel, priors: Array) -> None:
    """Turn a row of a channel from `build_channel` into that of other float64 priors."""
    values = 2 * len(graph.sides)
    for index in range(values * graph.nodes):
        channel.prior[index] = priors[index]
    for node in range(graph.nodes):
        first = values * node
        likeliest = int(priors[first + 1] > priors[first])
        if values == 4:  # ties go by the paper's order: I, X, Y, Z
            likeliest = 3 if priors[first + 3] > priors[first + likeliest] else likeliest
            likeliest = 2 if priors[first + 2] > priors[first + likeliest] else likeliest
        for side in range(len(graph.sides)):
            channel.decision[node + side * graph.nodes] = likeliest >> side & 1
    for check in range(graph.checks):
        channel.product[check] = graph.check_scale[check]
        product, parity = channel.product[check], 0
        for edge in range(graph.check_start[check], graph.check_start[check + 1]):
            column, slot = graph.check_column[edge], graph.check_slot[edge]
            first = values * graph.check_node[edge]
            chance = priors[first + 1]
            if values == 4:
                chance = priors[first + 1 + (column >= graph.nodes)] + priors[first + 3]
            channel.message[slot] = max(min(1 - 2 * chance, graph.limit), -graph.limit)
            product *= channel.message[slot]
            parity ^= channel.decision[column]
        channel.product[check], channel.parity[check] = product, parity


@inline
def follow_priors(graph: Graph, channel: Channel, priors: Array, shot: int) -> bool:
    """Bring a float64 channel to a shot's priors, and say whether that changed it.

    `priors` is an array, not a pointer. With no rows, it leaves the channel alone.
    """
    if not len(priors):
        return False
    given, changed = row(priors, shot), False
    for index in range(2 * graph.columns):
        changed |= given[index] != channel.prior[index]
    if changed:
        fill_channel(graph, channel, given)
    return changed


def _indices(values: Any) -> Array:
    return np.array(values, np.uint32)
