"""Which detectors of an error model are of one basis, judged from its graph alone.

A mechanism that is two others side by side is a vote that their detectors differ in basis, and one
with no such cut is a vote that its own agree. Some votes are wrong: near a boundary there are false
cuts, and a measured model lacks some errors. So clusters of detectors grow by their clearest votes
first, and the few wrong ones are outvoted where clusters meet.

Cluster c is made of the *pieces* 2 c and 2 c + 1, one for each basis.
"""

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Matrix
from qldpc_gym.relay.graphs.cuts import Cuts, larger

_MOST_PIECES = (4, 6)
"""A mechanism on more pieces has no vote. The second limit holds where the first leaves no vote."""

_GENUINE = 0.7
"""The share of the mechanisms across two bases that must be two others side by side."""

_NEARLY_MATCHABLE = 0.25
_WIDE_COST = 1.1
"""Where under that share of mechanisms have three detectors in a basis, each is worse than a link
that is not two mechanisms: it would stand in the way of matching."""


def find_bases(h: Matrix, signature: Array) -> Array:
    """0 or 1 for each detector. All are 0 if the model has no two bases, or is a graph already."""
    if not (h.getnnz(axis=0) > 2).any():
        return np.zeros(h.shape[0], np.uint8)
    cuts = Cuts(h, signature)
    cluster, side = np.divmod(_grow(h, signature, cuts), 2)
    if not side.any() or _mend(h, signature, cuts, side) < _GENUINE:
        return np.zeros(len(side), np.uint8)
    _, first, cluster = np.unique(cluster, return_index=True, return_inverse=True)
    return np.asarray(side ^ side[first][cluster], np.uint8)


def _grow(h: Matrix, signature: Array, cuts: Cuts) -> Array:
    """The piece of each detector, once no mechanism has a vote between two clusters."""
    piece, by_column = 2 * np.arange(h.shape[0]), h.tocsc()
    entries = cuts.words[by_column.indices], 2 * by_column.indices, by_column.indptr
    parts = sparse.csr_matrix(entries, (h.shape[1], 2 * h.shape[0]))  # a tag for each piece touched
    while parts.nnz:
        polls = (_poll(parts, signature, cuts, most) for most in _MOST_PIECES)
        if (votes := next((votes for votes in polls if votes.nnz), None)) is None:
            break
        moved = _merge(votes)
        ones = np.ones(len(moved), np.uint64), moved, np.arange(len(moved) + 1)
        piece, parts = (
            moved[piece],
            parts @ sparse.csr_matrix(ones, (len(moved), (moved.max() | 1) + 1)),
        )
        sizes = np.diff(parts.indptr)
        pairs = np.flatnonzero(sizes == 2)
        first, second = (parts.indices[parts.indptr[pairs] + at] for at in (0, 1))
        sizes[pairs[first // 2 == second // 2]] = 0
        parts, signature = parts[sizes > 1], signature[sizes > 1]
    return piece


def _poll(parts: Matrix, signature: Array, cuts: Cuts, most: int) -> Matrix:
    """The votes between clusters. A positive one is for their even pieces to be of one basis."""
    sizes, ballots = np.diff(parts.indptr), []
    for size in range(2, most + 1):
        rows = np.flatnonzero(sizes == size)
        at, pairs = parts.indptr[rows] + np.arange(size)[:, None], np.triu_indices(size, 1)
        one, other = (parts.indices[at[ends]].ravel() for ends in pairs)
        vote = 1 - 2 * _apart(parts.data[at], signature[rows], cuts, pairs).ravel()
        vote *= (1 - 2 * ((one ^ other) & 1)) * (one ^ other > 1)
        ballots.append((vote, one >> 1, other >> 1))
    vote, one, other = map(np.concatenate, zip(*ballots, strict=True))
    votes = sparse.csr_matrix((vote, (one, other)), (parts.shape[1] // 2,) * 2)
    return votes + votes.T


def _apart(parts: Array, signature: Array, cuts: Cuts, pairs: tuple[Array, ...]) -> Array:
    """For each pair of a mechanism's parts, the share of its most even cuts that separate them."""
    inside = np.arange(1, 2 ** (len(parts) - 1))[:, None] >> np.arange(len(parts)) & 1 == 1
    half = np.array([parts[cut].sum(axis=0) for cut in inside])
    rest = parts.sum(axis=0) - half
    valid = cuts.valid(half, rest, signature)
    size = larger(half, rest)
    valid &= size == size.min(axis=0, where=valid, initial=np.iinfo(size.dtype).max)
    separates = (inside[:, pairs[0]] != inside[:, pairs[1]]).astype(np.float32)
    share = valid / np.maximum(valid.sum(axis=0, dtype=np.float32), 1)
    return np.asarray(np.einsum("cp,cm->pm", separates, share))


def _merge(votes: Matrix) -> Array:
    """Join each cluster to the one that it has the clearest votes with. Return the new pieces."""
    from scipy.sparse.csgraph import connected_components

    counts, weight = np.diff(votes.indptr), abs(votes.data)
    own = np.repeat(np.arange(len(counts)), counts)
    # A detector such as a yoke has votes with very many, and must not draw them all.
    clarity = weight / np.sqrt(np.bincount(own, weight)[votes.indices])
    voters = np.flatnonzero(counts)
    clearest = np.repeat(np.maximum.reduceat(clarity, votes.indptr[voters]), counts[voters])
    best = np.flatnonzero(clarity == clearest)
    best = best[np.searchsorted(own[best], voters)]
    one, other = 2 * voters, 2 * votes.indices[best] + (votes.data[best] < 0)
    ends = np.append(one, one ^ 1), np.append(other, other ^ 1)
    joins = sparse.csr_matrix((np.ones(2 * len(one)), ends), (2 * len(counts),) * 2)
    label = connected_components(joins, directed=False)[1].reshape(-1, 2)
    cluster = np.unique(label.min(axis=1), return_inverse=True)[1]
    return np.asarray((2 * cluster[:, None] + (label > label[:, ::-1])).ravel())


def _mend(h: Matrix, signature: Array, cuts: Cuts, side: Array) -> float:
    """Move single detectors to the other side while that makes more links genuine.

    Return the share of links that are.
    """

    def cost(first: Array, second: Array, signature: Array) -> tuple[Array, Array]:
        false = (first != 0) & (second != 0) & ~cuts.valid(first, second, signature)
        return false + wide_cost * (larger(first, second) > 2), false

    wide = larger(*_halves(h, cuts, side)) > 2
    wide_cost = _WIDE_COST * (wide.mean() < _NEARLY_MATCHABLE)
    while True:
        halves = _halves(h, cuts, side)
        now, false = cost(halves[0], halves[1], signature)
        suspects = np.flatnonzero(h @ now > now.mean() * np.diff(h.indptr))
        entries = h[suspects].tocoo()
        check, mechanism = suspects[entries.row], entries.col
        own, other = (halves[side[check] ^ flip, mechanism] for flip in (0, 1))
        moved, _ = cost(own - cuts.words[check], other + cuts.words[check], signature[mechanism])
        gain = np.bincount(entries.row, now[mechanism] - moved, len(suspects))
        gainers = suspects[np.argsort(gain, kind="stable")[np.sort(gain) > 0.01]]
        if not len(gainers):
            return float(1 - false.sum() / max(halves.all(axis=0).sum(), 1))
        # Gains add up where no mechanism is shared, so of two neighbours only the better moves.
        touches = h[gainers].astype(bool)
        side[gainers[sparse.triu(touches @ touches.T, 1).getnnz(axis=1) == 0]] ^= 1


def _halves(h: Matrix, cuts: Cuts, side: Array) -> Array:
    second = h.T @ (cuts.words * (side == 1))
    return np.stack([cuts.tags - second, second])
