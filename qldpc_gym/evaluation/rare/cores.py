"""Cores, the light failing errors that are known, and the rate of the failures that hold one."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.rows import Rows

MOST_CORES = 8192
_PAIRS_AT_ONCE = 2**21


class Cores:
    def __init__(self, errors: Rows, noise: Noise) -> None:
        self.errors, self._noise = errors, noise
        self._by_fault = errors.matrix(len(noise.chances)).T.tocsr()

    def chances(self, scale: float) -> Array:
        """The chance that a shot holds each."""
        return np.asarray(np.exp(self._noise.log_contained(self.errors, scale)))

    def count_in(self, errors: Rows) -> Array:
        """How many of them each error holds."""
        if not len(self.errors) or not len(errors):
            return np.zeros(len(errors))
        _, first, places = np.unique(errors.keys(), return_index=True, return_inverse=True)
        counts, step = [], _PAIRS_AT_ONCE // len(self.errors)
        for start in range(0, len(first), step):
            part = errors.take(first[start : start + step])
            shared = part.matrix(len(self._noise.chances)) @ self._by_fault
            whole = np.flatnonzero(shared.data == self.errors.sizes[shared.indices])
            counts.append(np.diff(np.searchsorted(whole, shared.indptr)))
        return np.asarray(np.concatenate(counts)[places])

    def plant(self, judge: Judge, scale: float, expected: float) -> Array:
        """Terms whose sum has as its mean the chance that a shot holds a core and fails.

        This is the estimator of Karp and Luby. A core is drawn in proportion to its chance, and the
        other nodes as usual. A shot that holds n cores has n ways to be drawn, so it counts 1 / n.
        """
        chances, rng = self.chances(scale), judge.rng
        count = int(expected + rng.random())
        if not (mass := chances.sum()) or not count:
            return np.zeros(0)
        planted = self.errors.take(rng.choice(len(chances), count, p=chances / mass))
        failed = judge.failing(self._noise.thicken(planted, 0, scale, rng))
        return np.asarray(mass / expected / self.count_in(failed))


def likeliest(errors: Rows, noise: Noise) -> Rows:
    """Those that are kept as cores. An error without faults is in every shot, so it is none."""
    errors = errors.take(np.flatnonzero(errors.sizes)).distinct()
    return errors.take(np.argsort(-noise.log_contained(errors), kind="stable")[:MOST_CORES])


def lightest(errors: Rows, noise: Noise, count: int) -> Rows:
    """Those with the fewest faults, and the likeliest first among equals."""
    errors = errors.take(np.flatnonzero(noise.are_possible(errors))).distinct()
    return errors.take(np.lexsort([-noise.log_contained(errors), errors.sizes])[:count])
