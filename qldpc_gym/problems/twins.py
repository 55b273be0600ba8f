"""Merge twins: error mechanisms with the same detectors and the same observables."""

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.stim.read import ErrorModel

_DIGITS = 11


def merge_twins(mechanisms: ErrorModel) -> ErrorModel:
    """One column for each set of twins, and none for errors that flip nothing.

    Columns are sorted by their detectors and then by their observables. The order so depends on
    no order of the input, and follows time as the detectors do.
    """
    h, observables, chances = mechanisms
    by_observables = column_ranks(observables)
    keys = column_ranks(h) * (by_observables.max(initial=0) + 1) + by_observables
    distinct, first, group = np.unique(keys, return_index=True, return_inverse=True)
    kept = first[distinct > 0]
    merged = _chance_of_odd_count(chances, group)[distinct > 0]
    return ErrorModel(h.tocsc()[:, kept].tocsr(), observables.tocsc()[:, kept].tocsr(), merged)


def find_twins(columns: Matrix, among: Matrix) -> Array:
    """For each of `columns`, the first of `among` that equals it, or -1."""
    ranks, count = column_ranks(sparse.hstack([among, columns], "csc")), among.shape[1]
    first = np.full(ranks.max(initial=0) + 1, -1)
    distinct, places = np.unique(ranks[:count], return_index=True)
    first[distinct] = places
    return np.asarray(first[ranks[count:]])


def column_ranks(matrix: Matrix) -> Array:
    """Numbers that sort the columns as tuples of their rows. Only an empty column has 0."""
    by_column = matrix.tocsc()
    degrees = np.diff(by_column.indptr)
    longest_first = np.argsort(-degrees, kind="stable")
    longer_than = len(degrees) - np.cumsum(np.bincount(degrees))
    ranks = np.zeros(len(degrees), np.int64)
    for position in reversed(range(degrees.max(initial=0))):  # a radix sort, last entry first
        columns = longest_first[: longer_than[position]]
        rows = by_column.indices[by_column.indptr[columns] + position].astype(np.int64)
        keys = rows * (len(ranks) + 1) + ranks[columns]
        ranks[columns] = 1 + np.unique(keys, return_inverse=True)[1]
    return ranks


def _chance_of_odd_count(chances: Array, group: Array) -> Array:
    """For each group, the chance that an odd number of its errors happen: 1 - 2p multiplies."""
    with np.errstate(divide="ignore"):
        logs = np.log1p(-2 * np.minimum(chances, 1 - chances))
    rarer = np.abs(np.expm1(np.bincount(group, logs))) / 2
    # The last digits tell only how the twins were grouped before, as by stim's decomposition.
    values, places = np.unique(rarer, return_inverse=True)
    rarer = np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])[places]
    return np.where(np.bincount(group, chances > 0.5) % 2, 1 - rarer, rarer)
