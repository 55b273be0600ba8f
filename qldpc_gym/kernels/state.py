"""The data that kernels work on, and how it is laid out for a problem."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym.jit.compile import Array
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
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
    """The paper's beta: the bit of its node's local state that an edge drives."""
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


class Frame(NamedTuple):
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
    bit = np.uint64(1) << np.minimum(shift, 63).astype(np.uint64)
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
    rows = [_channel_row(problem, graph, layout) for problem in problems]
    return Channel(*(np.stack(field) for field in zip(*rows, strict=True)))


def new_frame(graph: Graph, layout: Layout, *, copies: int = 1, beliefs: bool = False) -> Frame:
    width, lanes, precision = layout
    one_row = block_dtype(1, lanes, precision)
    values = 2 * graph.columns
    return Frame(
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


def _channel_row(problem: Problem, graph: Graph, layout: Layout) -> Channel:
    priors = problem.priors
    first = np.clip(1 - 2 * problem.flip_chances, -graph.limit, graph.limit).astype(
        layout.precision
    )
    message = np.ones(graph.slots, layout.precision)
    message[graph.check_slot] = first[graph.check_column]
    product = np.append(graph.check_scale, [1, 1]).astype(layout.precision)
    np.multiply.at(product, graph.reads, message)
    product[graph.checks] = graph.tiny**0.6  # above the threshold, yet lost in 1 + t
    ties = np.array([0, 1, 3, 2])[: priors.shape[1]]  # the paper's order: I, X, Y, Z
    likeliest = ties[priors[:, ties].argmax(axis=1)]
    decision = np.concatenate([likeliest >> side & 1 for side in range(problem.sides)])
    decision = decision.astype(np.uint8)
    prior = priors.ravel().astype(layout.precision)
    return Channel(prior, message, product, decision, problem.syndrome(decision))


def _indices(values: Any) -> Array:
    return np.array(values, np.uint32)
