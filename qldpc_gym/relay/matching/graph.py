"""The graph whose edges are the columns with one or two checks, and shortest paths in it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qldpc_gym._types import Array, Matrix
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.matching.queue import NEVER, Queue, postpone, schedule

_STEPS = 65536.0
"""In one unit of weight."""
_HEAVIEST = 4096.0
"""Weights are cut off here, so that no path's length overflows."""


class Edges(NamedTuple):
    """The edges at check c are the entries `start[c]:start[c + 1]` of `far` and `node`."""

    start: Array
    far: Array
    """The check at the other end, or -1 for the boundary."""
    node: Array
    island: Array
    """For each check: 0 if a path leads to the boundary, or else its component's number."""


class Trail(NamedTuple):
    """For each check that a search has reached: the length left, and its last step."""

    left: Array
    previous: Array
    node: Array
    reached: Array


def build_edges(h: Matrix) -> Edges:
    """The edges of a check matrix. Columns with no check or more than two are left out."""
    checks, columns = h.shape[0], h.tocsc()
    degree, entries = np.diff(columns.indptr), h.tocoo()
    kept = degree[entries.col] <= 2
    near, node = entries.row[kept], entries.col[kept]
    one, other = (
        columns.indices[at] for at in (columns.indptr[node], columns.indptr[node + 1] - 1)
    )
    far = np.where(one == other, -1, np.where(one == near, other, one))
    joined = sparse.csr_matrix((np.ones(len(far)), (near + 1, far + 1)), shape=(checks + 1,) * 2)
    _, component = connected_components(joined, directed=False)
    island = np.where(component == component[0], 0, component + (component < component[0]))[1:]
    start = np.searchsorted(near, np.arange(checks + 1))
    return Edges(*(part.astype(np.int32) for part in (start, far, node, island)))


@inline
def edge_length(edges: Edges, weight: Array, entry: int) -> int:
    """A weight as an even number, so that two growing balls meet at a whole time.

    No length is 0. That keeps searches local among erasures, and no two paths of a lightest
    matching can share an edge.
    """
    own = weight[edges.node[entry]]
    return 2 * int(min(own if own > 0 else 0.0, _HEAVIEST) * _STEPS) + 2


@outline
def trace(
    edges: Edges,
    weight: Array,
    queue: Queue,
    trail: Trail,
    ends: tuple[int, int, int],
    out: Array,
    written: int,
) -> int:
    """Append the nodes of a shortest path to `out[:written]`, and return the new count.

    `ends` holds a check, a check or -1, and their distance, which bounds Dijkstra's search.
    """
    source, target, length = ends
    trail.left[source], trail.reached[0] = length, source
    reached, arrived = 1, False
    schedule(queue, source, -length)
    while not arrived:
        check = queue.check[1]
        postpone(queue, NEVER)
        for entry in range(edges.start[check], edges.start[check + 1]):
            far, left = edges.far[entry], trail.left[check] - edge_length(edges, weight, entry)
            if far == target and left == 0:
                out[written], arrived = edges.node[entry], True
                break
            if far >= 0 and left > trail.left[far]:
                if not trail.left[far]:
                    trail.reached[reached] = far
                    reached += 1
                trail.left[far], trail.previous[far] = left, check
                trail.node[far] = edges.node[entry]
                schedule(queue, signed(far), -left)
    while check != source:
        written += 1
        out[written], check = trail.node[check], trail.previous[check]
    for index in range(reached):
        trail.left[trail.reached[index]] = queue.place[trail.reached[index]] = 0
    queue.size[0] = 0
    return written + 1
