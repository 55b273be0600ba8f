"""A problem's errors as one list with a chance each, whatever its noise."""

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.problems.priors import firing_chances
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.write import independent_errors
from qldpc_gym.problems.twins import find_twins

_HIGHEST, _LOWEST = 0.49, 1e-12
_HIGHEST_PAULI = 0.75
_UNHEARD_OF = 0.01
"""Where an error of chance 0 starts, as a share of the mean chance."""


class Errors:
    """The errors whose chances can be learned, with twins as one, as no shot tells them apart.

    Left out are those that flip no detector, and those of chance one half or more, which stand for
    a gauge or a known flip.

    Attributes:
        h: The detectors that each flips.
        start: The chance of each in the problem as it was given, and never 0.
        pauli: Under Pauli noise 0, 1 or 2 for X, Z or Y, and otherwise 0.
        settled: Whether each detector is flipped by an error that is left out.
    """

    def __init__(self, given: Problem) -> None:
        self._given, self._merged = given, given.merged() if given.sides == 1 else given
        merged = self._merged
        h = independent_errors(merged.h, merged.h[:0], merged.priors).h
        self._chances = np.array(merged.priors[:, 1:]).T.ravel()
        known = (self._chances >= 0.5) & (self._chances != 0.5).any()
        self._free = np.flatnonzero((h.getnnz(axis=0) > 0) & ~known)
        if not len(self._free):
            raise ValueError(f"{given} has no error whose chance the detectors could show")
        self.h: Matrix = h[:, self._free].astype(np.float64)
        self.pauli = self._free // merged.n
        self.settled = h[:, known].getnnz(axis=1) > 0
        start = self._chances[self._free]
        self.start = self.bounded(np.where(start > 0, start, _UNHEARD_OF * start.mean() or 1e-3))

    def bounded(self, chances: Array) -> Array:
        return np.clip(chances, _LOWEST, _HIGHEST)

    def problem(self, chances: Array) -> Problem:
        """The merged problem with these chances."""
        every = self._chances.copy()
        every[self._free] = chances
        if self._merged.sides == 1:
            return self._merged.with_priors(every)
        x, z, y = every.reshape(3, -1)
        pauli = np.column_stack([x, y, z])
        excess = np.maximum(pauli.sum(axis=1, keepdims=True) / _HIGHEST_PAULI, 1)
        return self._merged.with_priors(pauli / excess)

    def firing(self, chances: Array) -> Array:
        """The chance that each detector fires."""
        return firing_chances(self._merged.h, self.problem(chances).flip_chances)

    def count(self, rows: Bits, others: Bits | None = None) -> Array:
        """In how many rows each error is; with `others`, in how many it is in both."""
        if self._merged.sides == 2:
            rows, others = self._paulis(rows), None if others is None else self._paulis(others)
        places = np.flatnonzero(rows.view(bool))
        if others is not None:
            places = places[others.ravel()[places] != 0]
        return np.bincount(places % rows.shape[1], minlength=rows.shape[1])[self._free]

    def _paulis(self, rows: Bits) -> Bits:
        x, z = np.hsplit(rows, 2)
        return np.hstack([x & ~z, z & ~x, x & z])

    def as_given(self, chances: Array) -> Problem:
        """The given problem with these chances, which twins share in their first proportions."""
        given, learned = self._given, self.problem(chances)
        if given.sides == 2:
            return learned
        judged = given.observables is not None
        rows = (sparse.vstack([p.h, p.observables]) if judged else p.h for p in (given, learned))
        twins, result = find_twins(*rows), given.flip_chances
        columns = np.flatnonzero(np.isin(twins, self._free))
        twins, first = twins[columns], result[columns]
        # The logarithms of 1 - 2p add up over twins.
        weights = -np.log1p(-2 * self.bounded(np.minimum(first, 1 - first)))
        shares = weights / np.bincount(twins, weights)[twins]
        result[columns] = -np.expm1(shares * np.log1p(-2 * learned.flip_chances[twins])) / 2
        return given.with_priors(result)
