"""Which errors are alike, judged from the graph alone, as coordinates follow no convention."""

import numpy as np

from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.twins import column_ranks

_DETECTORS_COMPARED = 16
_GAPS_TRIED = 16
_RECURRING_SHARE = 0.15


def repeats(h: Matrix) -> Array:
    """A number for each column, shared by those that are the same error in different rounds.

    Those flip the same pattern of detectors, shifted by whole rounds. Without rounds, each column
    has its own number.
    """
    patterns, degrees = h.tocsc(copy=True), h.getnnz(axis=0)
    patterns.sort_indices()
    first = np.append(patterns.indices, 0)[patterns.indptr[:-1]] * (degrees > 0)
    patterns.indices -= np.repeat(first, degrees)
    pattern = column_ranks(patterns)
    # Many errors reach into the next round, and hardly any over more than three.
    shortest = np.quantile(patterns.indices, 0.95) / 4 if h.nnz else 0
    period = _period(pattern, first.astype(np.int64), h.shape[0], shortest)
    return _numbered(pattern, first % period) if period else np.arange(h.shape[1])


def surroundings(h: Matrix) -> Array:
    """A number for each column, shared by those at like places of the graph, in space or in time.

    A column is known by how many errors each of its detectors has, and each pair of them.
    """
    shared, by_column, degrees = (h @ h.T).tocsr(), h.tocsc(), h.getnnz(axis=0)
    shared.sort_indices()
    words = np.random.default_rng(0).integers(2**63, size=int(shared.max()) + 1)
    marks = degrees.astype(np.int64)
    for second in range(min(degrees.max(), _DETECTORS_COMPARED)):
        columns = np.flatnonzero(degrees > second)
        starts = by_column.indptr[columns]
        for first in range(second + 1):
            counts = shared[by_column.indices[starts + first], by_column.indices[starts + second]]
            marks[columns] += words[np.asarray(counts, np.int64).ravel()]
    return np.asarray(np.unique(marks, return_inverse=True)[1])


def kinds(h: Matrix, chances: Array) -> Array:
    """A number for each column, shared by those of one degree and about one chance."""
    return _numbered(h.getnnz(axis=0), (-2 * np.log2(chances)).astype(np.int64))


def _numbered(first: Array, second: Array) -> Array:
    """Numbers from 0 that are equal where both of these are."""
    keys = first.astype(np.int64) * (int(second.max()) + 1) + second
    return np.asarray(np.unique(keys, return_inverse=True)[1])


def _period(pattern: Array, first: Array, detectors: int, shortest: float) -> int:
    """The shift of the detectors under which most patterns recur, or 0 if few ever do.

    A shift in space matches many errors too, but none of those at a boundary of the code.
    """
    # A detector's mark is the sum of a random word for each pattern that starts at it.
    words = np.random.default_rng(0).integers(2**63, size=pattern.max(initial=0) + 1)
    marks = np.zeros(detectors + 1, np.int64)
    np.add.at(marks, first, words[pattern])
    shifts = np.union1d(_usual_gaps(marks, np.arange(len(marks))), _usual_gaps(pattern, first))
    shifts, places = shifts[shifts >= shortest], np.unique(pattern * 2 * detectors + first)
    best, most = 0, (_RECURRING_SHARE * len(words), 0)
    for shift in shifts.tolist():
        recurring = places[np.isin(places + shift, places, assume_unique=True)] // (2 * detectors)
        if (score := (len(np.unique(recurring)), len(recurring))) > most:
            best, most = shift, score
    return best


def _usual_gaps(labels: Array, places: Array) -> Array:
    """The commonest distances from one place to the next with the same label."""
    order = np.lexsort((places, labels))
    gaps = np.diff(places[order])[np.diff(labels[order]) == 0]
    distinct, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return np.asarray(distinct[np.argsort(-counts, kind="stable")[:_GAPS_TRIED]])
