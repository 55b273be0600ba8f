"""A problem laid out for the search: what no shot and no prior changes.

A *node* is a distinct column of one side. A *link* is a mechanism with a node on each side. Nodes
and checks are numbered layer by layer, so a range of layers is a range of each.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array, Matrix
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
from qldpc_gym.relay.graphs.mechanisms import MechanismGraph
from qldpc_gym.relay.matching.graph import Edges, build_edges

CHAINS = 8
ALL_CHAINS = 2**CHAINS - 1
ROW = block_dtype(1, CHAINS, "float32")
"""One number for each chain."""

WIDEST = 6
"""The most rows in a block. A node with more checks has several such blocks."""

NOISE_ROWS = 1024

UNMATCHED, NEARLY_MATCHED, MATCHED = range(3)
_MOST_HYPEREDGES = 0.05
"""The share of a side's nodes that matching may ignore, and still be worth a try."""

_CORE_LAYERS = 12
_MARGIN_LAYERS = 2


class Lists(NamedTuple):
    """List i is `item[start[i]:start[i + 1]]`."""

    start: Array
    item: Array


class Plan(NamedTuple):
    nodes: int
    checks: int
    node_checks: Lists
    check_nodes: Lists
    width: Array
    """The rows in a node's block, or 0 if it has several."""
    signature: Array
    side: Array
    check_side: Array
    judged: Array
    """All chains for a side with observables, or else none."""
    check_number: Array
    """The plan's number for each of the problem's checks."""

    layers: int
    first_node: Array
    first_check: Array
    node_layer: Array
    check_layer: Array
    distance: int
    """The nodes in the shortest logical error that was found."""
    logicals: Lists
    """The short logical errors that were found."""
    region_logicals: Lists
    """For each region, those of them that lie in it."""
    regions: int
    """The layers are shared out evenly among this many."""
    margin: int
    """Layers on each side of a region whose faults are decoded again with its own."""

    mechanisms: int
    parts: Array
    """The node of mechanism j on side s is at 2 j + s, or is -1."""
    mechanism_checks: Lists
    check_mechanisms: Lists
    unseen: Lists
    """One list: the mechanisms that flip an observable and no check."""
    links: Lists
    """For each node, the nodes at the far ends of its links."""
    link_mechanism: Array
    """Beside `links.item`."""
    exclusive: bool
    """Whether the mechanisms of a node exclude one another, as a qubit's Paulis do."""
    guessed: int
    """The first so many mechanisms are the columns of a first leg's solution."""

    matching: Array
    """For each side, whether all its nodes have two checks at most, or nearly all."""
    edges: Edges

    spread: Array
    """Row m has a 1 for each chain in the mask m."""
    noise: Array
    """Random rows with mean 0: `NOISE_ROWS` for strengths, then as many for offsets."""


def build_plan(mechanisms: MechanismGraph) -> tuple[Plan, Array]:
    """The plan, as one region of unknown distance; and its number for each column of the sides."""
    sides = mechanisms.sides
    checks = np.argsort(mechanisms.layer, kind="stable")
    check_layer, by_column = mechanisms.layer[checks], sides.h[checks].tocsc()
    by_column.sort_indices()
    first_checks = by_column.indices[by_column.indptr[:-1]]
    order = np.argsort(check_layer[first_checks], kind="stable")
    number, h, first_checks = np.argsort(order), by_column[:, order], first_checks[order]
    degree, check_side = np.diff(h.indptr), sides.check_side[checks].astype(np.uint8)
    side, signature = check_side[first_checks], sides.signature[order]
    judged = np.isin([0, 1], side[signature != 0]) | ~signature.any()
    parts = np.append(number, -1)[sides.parts]
    linked = np.flatnonzero((parts >= 0).all(axis=1))
    unseen = np.flatnonzero((parts < 0).all(axis=1) & (mechanisms.signature != 0))
    ends = parts[linked].ravel()
    by_node = np.argsort(ends, kind="stable")
    layers = int(check_layer.max(initial=0)) + 1
    matching = _matching(degree, side, check_side, h)
    plan = Plan(
        nodes=len(order),
        checks=len(checks),
        node_checks=column_lists(h),
        check_nodes=column_lists(h.T),
        width=np.array([2, 2, 2, 3, 4, 6, 6, 0], np.uint8)[np.minimum(degree, WIDEST + 1)],
        signature=signature,
        side=side,
        check_side=check_side,
        judged=(ALL_CHAINS * judged).astype(np.uint8),
        check_number=_indices(np.argsort(checks)),
        layers=layers,
        first_node=np.searchsorted(check_layer[first_checks], np.arange(layers + 1)),
        first_check=np.searchsorted(check_layer, np.arange(layers + 1)),
        node_layer=_indices(check_layer[first_checks]),
        check_layer=_indices(check_layer),
        distance=len(order),
        logicals=as_lists([]),
        region_logicals=as_lists([[]]),
        regions=1,
        margin=_MARGIN_LAYERS,
        mechanisms=len(parts),
        parts=_indices(parts),
        mechanism_checks=column_lists(mechanisms.h[checks]),
        check_mechanisms=column_lists(mechanisms.h[checks].T),
        unseen=Lists(_indices([0, len(unseen)]), _indices(unseen)),
        links=Lists(
            _indices(np.searchsorted(ends[by_node], np.arange(len(order) + 1))),
            _indices(ends[by_node ^ 1]),
        ),
        link_mechanism=_indices(linked[by_node // 2]),
        exclusive=mechanisms.exclusive,
        guessed=mechanisms.guessed,
        matching=matching,
        edges=build_edges(h.tocsr() if matching.any() else h[:0, :0].tocsr()),
        spread=_rows(np.arange(ALL_CHAINS + 1)[:, None] >> np.arange(CHAINS) & 1),
        noise=_noise(),
    )
    return plan, number


def with_regions(plan: Plan, distance: int, span: int, logicals: list[Array]) -> Plan:
    """Cut a long graph into regions, which a logical error that spans these layers fits twice.

    Where logical errors run along the layers, as on a wide code, that leaves one region.
    """
    regions = max(round(plan.layers / max(_CORE_LAYERS, 2 * span)), 1)
    homes = np.array([plan.node_layer[nodes].mean() for nodes in logicals]) * regions // plan.layers
    own = [np.flatnonzero(homes == region) for region in range(regions)]
    return plan._replace(
        distance=distance,
        logicals=as_lists(logicals),
        region_logicals=as_lists([some if len(some) else range(len(homes)) for some in own]),
        regions=regions,
        margin=max(_MARGIN_LAYERS, span // 2),
    )


def column_lists(matrix: Matrix) -> Lists:
    by_column = matrix.tocsc()
    by_column.sort_indices()
    return Lists(_indices(by_column.indptr), _indices(by_column.indices))


def as_lists(lists: Sequence[Any]) -> Lists:
    start = np.cumsum([0, *map(len, lists)])
    return Lists(_indices(start), _indices(np.concatenate([[], *lists])))


def _matching(degree: Array, side: Array, check_side: Array, h: Matrix) -> Array:
    """A side is `MATCHED` only if a matching sees all that touches it, and so proves a parity."""
    crosses = np.diff(h[check_side == 1].indptr) % degree != 0
    kinds, stray = np.zeros(2, np.uint8), check_side[h[:, (degree > 2) | crosses].indices]
    for own in np.unique(side):
        if (degree[side == own] > 2).mean() <= _MOST_HYPEREDGES:
            kinds[own] = NEARLY_MATCHED if own in stray else MATCHED
    return kinds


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
