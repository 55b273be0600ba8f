"""A problem laid out for the legs: what no shot and no prior changes.

A *node* is a distinct column of one side. A *link* is a mechanism with a node on each side. Nodes
and checks are numbered layer by layer, so a range of layers is a range of each.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.codes.binary import Matrix
from qldpc_gym.jit.compile import Array
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
from qldpc_gym.kernels.state import Graph, Layout, build_graph
from qldpc_gym.problems.mechanisms import Mechanisms
from qldpc_gym.problems.problem import Problem

CHAINS = 8
ALL_CHAINS = 2**CHAINS - 1
LAYOUT = Layout(1, CHAINS, "float32")
ROW = block_dtype(*LAYOUT)
"""One number for each chain."""

MAX_LLR = 10.5
"""The legs run in float32, whose rounding a clip much above this would reach."""

WIDEST = 6
NOISE_ROWS = 1024


class Lists(NamedTuple):
    """List i is `item[start[i]:start[i + 1]]`."""

    start: Array
    item: Array


class Plan(NamedTuple):
    graph: Graph
    """For nodes of one block, which are addressed by that block's number."""
    wide_graph: Graph
    """For nodes of several blocks; node i is addressed as 2 i."""
    width: Array
    """The rows in a node's block, or 0 if it has several of `WIDEST` rows."""
    address: Array
    signature: Array
    layers: int
    first_node: Array
    first_check: Array
    node_layer: Array
    run_start: Array
    """Where each run of nodes of one layer and one width starts."""
    first_run: Array
    source_check: Array
    """The problem's number for each check."""
    judged: Array
    """All chains for a check on a side with observables, or else none."""
    mechanisms: int
    parts: Array
    """The node of mechanism j on side s is at 2 j + s, or is -1."""
    mechanism_checks: Lists
    side: Array
    links: Lists
    """For each node, the nodes at the far ends of its links."""
    link_end: Array
    """Beside `links.item`: 2 k + s for the end on side s of link k."""
    link_mechanism: Array
    exclusive: bool
    """Whether the mechanisms of a node exclude one another, as a qubit's Paulis do."""
    spread: Array
    """Row m has a 1 for each chain in the mask m."""
    noise: Array
    """Random rows with mean 0: `NOISE_ROWS` for strengths, then as many for offsets."""


def build_plan(problem: Problem, mechanisms: Mechanisms) -> tuple[Plan, Array]:
    """The plan, and its number for each column of `mechanisms.sides`."""
    sides = mechanisms.sides
    checks = np.argsort(mechanisms.layer, kind="stable")
    check_layer, by_column = mechanisms.layer[checks], sides.h[checks].tocsc()
    by_column.sort_indices()
    first_checks, degree = by_column.indices[by_column.indptr[:-1]], np.diff(by_column.indptr)
    width = np.array([2, 2, 2, 3, 4, 6, 6, 0])[np.minimum(degree, WIDEST + 1)]
    order = np.lexsort((width, check_layer[first_checks]))
    number, width, node_layer = np.argsort(order), width[order], check_layer[first_checks][order]
    graph, wide_graph, address = _graphs(by_column[:, order].tocsr(), width)
    side, signature = sides.check_side[checks][first_checks][order], sides.signature[order]
    judged = np.isin(sides.check_side[checks], side[signature != 0]) | ~signature.any()
    parts = np.append(number, -1)[sides.parts]
    linked = np.flatnonzero((parts >= 0).all(axis=1))
    ends = parts[linked].ravel()
    by_node = np.argsort(ends, kind="stable")
    layers = int(check_layer.max(initial=0)) + 1
    runs = np.flatnonzero(np.diff(width, prepend=-1) | np.diff(node_layer, prepend=-1))
    plan = Plan(
        graph=graph,
        wide_graph=wide_graph,
        width=width.astype(np.uint8),
        address=_indices(address),
        signature=signature,
        layers=layers,
        first_node=np.searchsorted(node_layer, np.arange(layers + 2)),
        first_check=np.searchsorted(check_layer, np.arange(layers + 2)),
        node_layer=_indices(node_layer),
        run_start=np.append(runs, len(order)),
        first_run=np.searchsorted(node_layer[runs], np.arange(layers + 1)),
        source_check=_indices(checks),
        judged=(ALL_CHAINS * judged).astype(np.uint8),
        mechanisms=len(parts),
        parts=_indices(parts),
        mechanism_checks=column_lists(mechanisms.h[checks]),
        side=side,
        links=Lists(
            _indices(np.searchsorted(ends[by_node], np.arange(len(order) + 1))),
            _indices(ends[by_node ^ 1]),
        ),
        link_end=_indices(by_node),
        link_mechanism=_indices(linked[by_node // 2]),
        exclusive=problem.sides == 2,
        spread=_rows(np.arange(ALL_CHAINS + 1)[:, None] >> np.arange(CHAINS) & 1),
        noise=_noise(),
    )
    return plan, number


def column_lists(matrix: Matrix) -> Lists:
    by_column = matrix.tocsc()
    return Lists(_indices(by_column.indptr), _indices(by_column.indices))


def _graphs(h: Matrix, width: Array) -> tuple[Graph, Graph, Array]:
    """Give each node the narrowest block that holds it, in one array of messages.

    A run of nodes of one width starts on a multiple of it, so that their blocks have numbers.
    """
    h.sort_indices()
    packed = build_graph(Problem.from_matrix(h), LAYOUT, MAX_LLR)
    degree, rows = np.diff(packed.column_start).astype(np.int64), np.where(width, width, WIDEST)
    blocks = -(-degree // rows)
    gaps = 12 * (np.diff(width, prepend=-1) != 0)  # room to round up: every width divides 12
    first_block = (np.cumsum(blocks * rows + gaps) - blocks * rows) // rows
    moved = first_block * rows - packed.column_start[:-1]
    slot = packed.check_slot + moved[packed.check_column]
    reads = np.full(int((blocks * rows + gaps).sum()), packed.checks, np.uint32)
    reads[slot] = np.repeat(np.arange(packed.checks), np.diff(packed.check_start))
    graph = packed._replace(
        slots=len(reads),
        first_block=None,
        reads=reads,
        writes=reads + (reads == packed.checks),
        check_slot=slot.astype(np.uint32),
        check_bit=np.zeros(0, np.uint8),  # unused, and its type would depend on the degree
    )
    spans = np.column_stack([first_block, first_block + blocks]).astype(np.uint32)
    address = np.where(width, first_block, 2 * np.arange(len(width)))
    return graph, graph._replace(first_block=spans.ravel()), address


def _noise() -> Array:
    # Strengths work best with more of them a little high than far too low.
    uniform = np.random.default_rng(0).random((2, NOISE_ROWS, CHAINS))
    return _rows(np.concatenate([uniform[0] ** (2 / 3) - 0.6, uniform[1] - 0.5]))


def _rows(values: Array) -> Array:
    rows = aligned_zeros((len(values),), ROW)
    rows["values"][:, 0] = values
    return rows


def _indices(values: Any) -> Array:
    return np.array(values, np.int32)
