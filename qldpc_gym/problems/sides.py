"""The two sides of a circuit's error model, found from its graph alone.

A Y-like mechanism is an X-like and a Z-like one side by side. Projected onto the detectors of one
basis, many mechanisms become the same column, so two small graphs stand in for one large one.

Sets of detectors are compared by name: the XOR of a random 64-bit word for each member.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym.codes.binary import Matrix
from qldpc_gym.jit.compile import Array

_MOST_PIECES = 6
"""A mechanism that touches more pieces is not searched for the ways to cut it."""

_WORTHWHILE = 0.7
"""The share of its distinct columns that a model may keep after a split."""


class Sides(NamedTuple):
    """Mechanisms as one or two columns each. With no useful split, side 1 is empty."""

    h: Matrix
    """The distinct columns. Each lies within the checks of one side."""
    check_side: Array
    parts: Array
    """Each mechanism's column on side 0 and on side 1, or -1. One with both is a link."""
    signature: Array
    """The name of the observables that each column flips."""


def names(matrix: Matrix, salt: int = 0) -> Array:
    """A word for each column that is linear in it, and the same only for equal columns."""
    by_column = sparse.csc_matrix(matrix)
    words = _words(matrix.shape[0], salt)[by_column.indices]
    running = np.append(0, np.bitwise_xor.accumulate(words))
    return np.asarray(running[by_column.indptr[1:]] ^ running[by_column.indptr[:-1]])


def find_sides(h: Matrix, signature: Array) -> Sides:
    """Split the model if that leaves far fewer columns. `signature` names the observables."""
    whole = project(h, signature, np.zeros(h.shape[0], np.uint8))
    side = _colour(h)
    if side.any():
        split = project(h, signature, side)
        if split.h.shape[1] <= _WORTHWHILE * whole.h.shape[1] and _can_lift(split):
            return split
    return whole


def _words(count: int, salt: int) -> Array:
    return np.random.default_rng(salt).integers(1, 2**63, count)


def _colour(h: Matrix) -> Array:
    """The side of each detector.

    A true split cuts each mechanism into two others, or not at all. So two pieces are joined if
    some mechanism touches both and no such cut of it separates them. Near a boundary false cuts
    leave many pieces; each mechanism then votes on which belong together, by its cuts.
    """
    from scipy.sparse.csgraph import connected_components

    by_column, checks = h.tocsc(), h.shape[0]
    known, words = np.unique(names(h)), _words(checks, 0)
    mechanism = np.repeat(np.arange(h.shape[1]), np.diff(by_column.indptr))
    check, label, size = by_column.indices, np.arange(checks), 2
    votes = no_votes = sparse.csr_matrix((checks, checks))
    while size <= _MOST_PIECES and len(check):
        if size == 2:
            check = check[np.argsort(mechanism * checks + label[check], kind="stable")]
            new = np.diff(mechanism, prepend=-1) | np.diff(label[check], prepend=-1)
            starts, votes = np.flatnonzero(new), no_votes
            part, piece = np.bitwise_xor.reduceat(words[check], starts), label[check[starts]]
            touched = np.bincount(mechanism[starts])[mechanism[starts]]
        parts, pieces = (values[touched == size].reshape(-1, size) for values in (part, piece))
        pairs, apart = _separation(parts, pieces, known)
        votes = votes + sparse.csr_matrix((2 * apart - 1, pairs), votes.shape)
        size += 1
        if not apart.all():
            joins = sparse.csr_matrix((apart == 0, pairs), votes.shape)
            joins.eliminate_zeros()
            label, size = connected_components(joins, directed=False)[1][label], 2
    return _follow_votes(votes)[label]


def _separation(parts: Array, pieces: Array, known: Array) -> tuple[Array, Array]:
    """Each pair of pieces in each row, and the share of the row's cuts that separate them."""
    size = parts.shape[1]
    whole = np.bitwise_xor.reduce(parts, axis=1)
    first, second = np.triu_indices(size, 1)
    apart, cuts = np.zeros((len(parts), len(first))), np.zeros((len(parts), 1))
    for cut in range(1, 2 ** (size - 1)):
        inside = cut >> np.arange(size) & 1 == 1
        half = np.bitwise_xor.reduce(parts[:, inside], axis=1)
        valid = ((_find(known, half) >= 0) & (_find(known, half ^ whole) >= 0))[:, None]
        apart += valid & (inside[first] != inside[second])
        cuts += valid
    pairs = np.stack([pieces[:, first].ravel(), pieces[:, second].ravel()])
    return pairs, (apart / np.maximum(cuts, 1)).ravel()


def _follow_votes(votes: Matrix) -> Array:
    """Two colours that obey a spanning tree of the clearest votes. A positive one is for apart."""
    from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

    if not votes.nnz:
        return np.zeros(votes.shape[0], np.uint8)
    tree = abs(minimum_spanning_tree(-abs(votes)).sign())
    steps = 1.5 * tree - 0.5 * tree.multiply(votes.sign())  # odd where the colour changes
    roots = np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]
    return np.asarray(dijkstra(steps, directed=False, indices=roots, min_only=True) % 2, np.uint8)


def project(h: Matrix, signature: Array, side: Array) -> Sides:
    """The distinct parts of the mechanisms within the checks of each side."""
    halves = [sparse.csc_matrix(h.multiply((side == own)[:, None])) for own in (0, 1)]
    for half in halves:
        half.eliminate_zeros()
    seen = [names(half) for half in halves]
    # A link's observables are shared out as those of the mechanisms that make it up.
    on_first = np.where(seen[0] != 0, signature, 0)
    for own in (1, 0):
        alone = np.flatnonzero((seen[own] != 0) & (seen[1 - own] == 0))
        alone = alone[np.argsort(seen[own][alone], kind="stable")]
        match = _find(seen[own][alone], seen[own])
        found = np.flatnonzero((match >= 0) & (seen[1 - own] != 0))
        on_first[found] = signature[alone[match[found]]] ^ signature[found] * own
    parts, blocks, signatures = np.full((h.shape[1], 2), -1), [], list[Array]()
    for own, flips in enumerate((on_first, on_first ^ signature)):
        present = np.flatnonzero(seen[own])
        keys = (seen[own] ^ flips)[present]
        _, first, column = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)  # the model's own order
        parts[present, own] = np.argsort(order)[column] + sum(map(len, signatures))
        blocks.append(halves[own][:, present[first[order]]])
        signatures.append(flips[present[first[order]]])
    columns = sparse.csr_matrix(sparse.hstack(blocks), dtype=np.uint8)
    columns.sort_indices()
    return Sides(columns, side, parts, np.concatenate(signatures))


def _can_lift(sides: Sides) -> bool:
    """Whether each column is a mechanism, or a link's other half is: corrections need that."""
    linked = (sides.parts >= 0).all(axis=1)
    alone = np.zeros(sides.h.shape[1] + 1, bool)
    alone[sides.parts[~linked].max(axis=1, initial=-1)] = True
    reached, links = alone.copy(), sides.parts[linked]
    reached[links[alone[links[:, ::-1]]]] = True
    return bool(reached[:-1].all())


def _find(table: Array, keys: Array) -> Array:
    """The place of each key in a sorted table, or -1."""
    if not len(table):
        return np.full(len(keys), -1)
    place = np.minimum(np.searchsorted(table, keys), len(table) - 1)
    return np.where(table[place] == keys, place, -1)
