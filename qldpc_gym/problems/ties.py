"""Twins that tie in belief propagation, and priors that break the tie.

Twins share the blame for one error, so none of them becomes likelier flipped than not, and BP
never flips any. The remedy keeps the columns: one twin gets the chance of them all.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.priors import flip_chances
from qldpc_gym.problems.twins import column_ranks


class TwinSets(NamedTuple):
    columns: Array
    """Every column that has a check and a twin, set after set."""
    sets: Array
    """The set of each of those."""
    starts: Array
    """Where each set starts."""


def may_have_twins(h: Matrix) -> bool:
    """A quick test that needs no observables. Equal columns have equal sums of random numbers."""
    sums = h.T @ np.random.default_rng(0).random(h.shape[0])
    return bool((np.diff(np.sort(sums[sums > 0])) == 0).any())


def twin_sets(h: Matrix, observables: Matrix | None) -> TwinSets | None:
    ranks = column_ranks(h if observables is None else sparse.vstack([h, observables]))
    columns = np.flatnonzero((np.bincount(ranks)[ranks] > 1) & (h.getnnz(axis=0) > 0))
    columns = columns[np.argsort(ranks[columns], kind="stable")]
    _, starts, sets = np.unique(ranks[columns], return_index=True, return_inverse=True)
    return TwinSets(columns, sets, starts) if len(columns) else None


def on_likeliest(twins: TwinSets, priors: Array) -> Array:
    """Rows of `Problem.priors` in which the likeliest of each set flips for all its twins.

    The others are fixed at their likelier values, so a chance above one half counts as that of
    no flip. Under Pauli noise, they keep the half of their errors in which they differ.
    """
    columns, sets, starts = twins
    nodes, values = priors.shape[1:]
    chances = flip_chances(priors)[:, columns]
    own = np.minimum(chances, 1 - chances)
    highest = own == np.maximum.reduceat(own, starts, axis=1)[:, sets]
    places = np.where(highest, columns, columns.max())
    chosen = columns == np.minimum.reduceat(places, starts, axis=1)[:, sets]
    others = (1 - np.multiply.reduceat(np.where(chosen, 1, 1 - 2 * own), starts, axis=1)) / 2
    merged = np.array(priors)
    for side in range(values // 2):
        here = columns // nodes == side
        node, extra = columns[here] % nodes, others[:, sets[here], None]
        before = merged[:, node]
        flipped = before[..., np.arange(values) ^ (1 << side)]
        has_flip = np.arange(values) & (1 << side) != 0
        fixed = (before + flipped) * (has_flip == (chances[:, here, None] > 0.5))
        for_all = before * (1 - extra) + flipped * extra
        merged[:, node] = np.where(chosen[:, here, None], for_all, fixed)
    return merged
