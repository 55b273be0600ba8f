"""The two sides of a circuit's error model, found from its graph alone.

A Y-like mechanism is an X-like and a Z-like one side by side. Projected onto the detectors of one
basis, many mechanisms become the same column, so two small graphs stand in for one large one.

Sets of detectors are compared by name: the XOR of a random 64-bit word for each member.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Matrix
from qldpc_gym.relay.graphs.bases import find_bases
from qldpc_gym.relay.graphs.cuts import find

_WORTHWHILE = 0.7
"""The share of its distinct columns that a model may keep after a split."""

_MATCHABLE = 0.1
"""A split is also worthwhile if it keeps at most this share of the columns with over two checks."""


class SideGraph(NamedTuple):
    """Mechanisms as one or two columns each. With no useful split, side 1 is empty.

    Each column is a mechanism or is linked to a column that is one, so that any set of columns can
    be lifted to mechanisms. A mechanism whose parts would break that is a *misfit*. It stays whole,
    as a column that touches both sides, and is listed on side 0.
    """

    h: Matrix
    """The distinct columns. Each but a misfit lies within the checks of one side."""
    check_side: Array
    parts: Array
    """Each mechanism's column on side 0 and on side 1, or -1. One with both is a link."""
    signature: Array
    """The name of the observables that each column flips."""


def names(matrix: Matrix, salt: int = 0) -> Array:
    """A word for each column that is linear in it, and the same only for equal columns."""
    return _name_columns(sparse.csc_matrix(matrix), _words(matrix.shape[0], salt))


def find_sides(h: Matrix, signature: Array) -> SideGraph:
    """Split the model if that leaves far fewer columns, or lets nearly all of them be matched.

    `signature` names the observables.
    """
    side = find_bases(h, signature)
    sides = project(h, signature, side)
    if not side.any():
        return sides
    keys, degrees = names(h) ^ signature, h.getnnz(axis=0)
    smaller = sides.h.shape[1] <= _WORTHWHILE * _distinct(keys[degrees > 0])
    if smaller or np.sum(sides.h.getnnz(axis=0) > 2) < _MATCHABLE * _distinct(keys[degrees > 2]):
        return sides
    return project(h, signature, np.zeros_like(side))


def project(h: Matrix, signature: Array, side: Array) -> SideGraph:
    """The distinct parts of the mechanisms within the checks of each side."""
    by_column, words = sparse.csc_matrix(h), _words(h.shape[0], 0)
    by_column.eliminate_zeros()
    seen = np.stack([_name_columns(by_column, words * (side == own)) for own in (0, 1)])
    flips = _share_out(signature, seen)
    whole = _misfits(seen, seen ^ flips)
    for values in (seen, flips):
        values[0, whole] ^= values[1, whole]
        values[1, whole] = 0
    parts, blocks, signatures = np.full((h.shape[1], 2), -1), [], list[Array]()
    for own in (0, 1):
        present = np.flatnonzero(seen[own])
        keys = (seen[own] ^ flips[own])[present]
        _, first, column = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)  # the model's own order
        parts[present, own] = np.argsort(order)[column] + sum(map(len, signatures))
        sources = present[first[order]]
        block = by_column[:, sources]
        block.data *= (side[block.indices] == own) | whole[sources].repeat(np.diff(block.indptr))
        block.eliminate_zeros()
        blocks.append(block)
        signatures.append(flips[own, sources])
    columns = sparse.csr_matrix(sparse.hstack(blocks), dtype=np.uint8)
    columns.sort_indices()
    return SideGraph(columns, side, parts, np.concatenate(signatures))


def _share_out(signature: Array, seen: Array) -> Array:
    """The observables of each part. A link's are those of the mechanisms that make it up."""
    on_first, links = np.where(seen[0] != 0, signature, 0), np.flatnonzero(seen.all(axis=0))
    for own in (1, 0):
        alone = np.flatnonzero((seen[own] != 0) & (seen[1 - own] == 0))
        alone = alone[np.argsort(seen[own, alone], kind="stable")]
        match = find(seen[own, alone], seen[own, links])
        found = links[match >= 0]
        on_first[found] = signature[alone[match[match >= 0]]] ^ signature[found] * own
    return np.stack([on_first, on_first ^ signature])


def _misfits(seen: Array, keys: Array) -> Array:
    """The links with a part that is no mechanism, and that no link joins to one."""
    linked = np.asarray(seen.all(axis=0))
    ends = keys[:, linked]
    alone = find(np.sort(keys[(seen != 0) & ~linked]), ends.ravel()).reshape(2, -1) >= 0
    reached = alone.copy()
    reached[~alone] = np.isin(ends[~alone], ends[~alone & alone[::-1]])
    linked[linked.copy()] = ~reached.all(axis=0)
    return linked


def _distinct(keys: Array) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys)))) + 1


def _words(count: int, salt: int) -> Array:
    return np.random.default_rng(salt).integers(1, 2**63, count)


def _name_columns(by_column: Matrix, words: Array) -> Array:
    running = np.append(0, words[by_column.indices])
    np.bitwise_xor.accumulate(running, out=running)
    return np.asarray(running[by_column.indptr[1:]] ^ running[by_column.indptr[:-1]])
