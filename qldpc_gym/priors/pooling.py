"""Chances from few counts: each group of like errors moves only as far as its evidence goes."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.priors.counts import FaultCounts
from qldpc_gym.priors.errors import Errors
from qldpc_gym.priors.likeness import kinds, repeats, surroundings

_CONVINCING_SIGMAS = 2.0
_SURE_SIGMAS = 3.0
_OUTLYING = 3.5
_TRIMMINGS = 6


class Pooling:
    """Scales the starting chances by one factor for each group, from wide groups to narrow ones.

    The groups are: all errors; those that flip as many detectors; those among them that start
    about as likely; those with like surroundings; those on one detector; the same error in each
    round; and each error alone. Under Pauli noise X, Y and Z are kept apart.
    """

    def __init__(self, errors: Errors) -> None:
        h, start, pauli = errors.h, errors.start, errors.pauli
        self._errors, self._degrees = errors, h.getnnz(axis=0)
        self._wide = [pauli, 3 * self._degrees + pauli, 3 * kinds(h, start) + pauli]
        self._places = 3 * surroundings(h) + pauli
        self._narrow = [3 * repeats(h) + pauli, np.arange(len(start))]

    def chances(self, counts: FaultCounts) -> Array:
        h, (shots, happened, dispersion, _) = self._errors.h, counts

        def by_group(group: Array, found: Array) -> Array:
            sums = (np.bincount(group, x) for x in (found, expected, dispersion * expected))
            return np.asarray(shrunk_ratios(*sums)[group])

        usual = happened
        for _ in range(_TRIMMINGS):  # one bad qubit must not raise all errors of its kind
            expected = shots * self._errors.start
            expected *= (max(usual.sum(), 0) + 1) / (expected.sum() + 1)
            for group in self._wide:
                expected *= by_group(group, usual)
            usual = np.minimum(happened, _most_usual(expected))
        expected *= by_group(self._places, usual)
        for _ in range(2):  # an error takes the mean over its detectors, which undershoots
            ratios = shrunk_ratios(h @ happened, h @ expected, h @ (dispersion * expected))
            expected *= np.exp(h.T @ np.log(ratios) / self._degrees)
        for group in self._narrow:
            expected *= by_group(group, happened)
        return self._errors.bounded(expected / shots)


def shrunk_ratios(counts: Array, expected: Array, variances: Array) -> Array:
    """Each count over its expectation, drawn toward 1 by empirical Bayes, and always positive.

    The true ratios are taken to follow a gamma distribution with mean 1. A count that surely
    differs gets a wider one of its own, and the rest keep the strength of their group.
    """
    dispersion = np.divide(variances, expected, np.ones(len(counts)), where=expected > 0)
    counts, expected = counts / dispersion, expected / dispersion
    usual = counts <= _most_usual(expected)
    luck = _SURE_SIGMAS * (np.sqrt(expected) + 1)  # the 1 is for the long tail of small counts
    own = ((counts - expected) ** 2 - luck**2) / (expected**2 + 1e-12)
    spread = np.maximum(_spread(counts[usual], expected[usual]), own)
    return np.asarray(np.maximum(1 + spread * counts, 0.5) / (1 + spread * expected))


def _most_usual(expected: Array) -> Array:
    return np.asarray(_OUTLYING * (expected + np.sqrt(expected) + 1))


def _spread(counts: Array, expected: Array) -> float:
    """The variance of the true ratios: the scatter beyond Poisson noise, if that is convincing."""
    # Each has the mean spread * expected^2. For rare errors the second form is far steadier.
    excess = (counts - expected) ** 2 - np.where(expected >= 1, expected, np.maximum(counts, 0))
    doubt = _CONVINCING_SIGMAS * np.sqrt(2 * expected @ expected)
    if excess.sum() <= doubt:
        return 0.0
    spread = 0.0
    for _ in range(30):
        weights = 1 / (1 + spread * expected) ** 2
        spread = (spread + max(float(weights @ excess / (weights @ expected**2)), 0)) / 2
    return float(spread * (1 - (doubt / excess.sum()) ** 2))
