"""Sums of independent terms that are rarely above zero, and their intervals."""

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym._types import Array

ALL, CORED, REST, HEAVY, PLANTED = range(5)
"""The parts that are summed on each level. In the first four, a term is the weight of one family:
of all its errors, of those that hold a core, of the others, and of those that took many tries. In
the last, a term is a failure in which a core was planted."""

TOTAL, SQUARES, LARGEST = range(3)


def no_sums(levels: int) -> Array:
    return np.zeros((levels, 5, 3))


def moments(terms: Array) -> list[float]:
    return [terms.sum(), np.square(terms).sum(), terms.max(initial=0)]


def combined(first: Array, second: Array) -> Array:
    both: Array = first + second
    both[..., LARGEST] = np.maximum(first[..., LARGEST], second[..., LARGEST])
    return both


def gamma_interval(
    total: float, deviation: float, largest: float, confidence: float = 0.95
) -> tuple[float, float]:
    """Fay and Feuer's interval for a weighted sum of Poisson counts.

    Its upper end allows for one more term as large as `largest`. With equal terms it is the exact
    interval of a Poisson count.

    >>> [round(end, 2) for end in gamma_interval(4, 2, 1)]
    [1.09, 10.24]
    """
    from scipy.special import gammaincinv

    def quantile(mean: float, spread: float, share: float) -> float:
        if not mean or not spread:
            return mean
        shape = (mean / spread) ** 2
        return float(mean * gammaincinv(shape, share) / shape)

    tail = (1 - real_number("confidence", confidence, 0, 1)) / 2
    high = quantile(total + largest, float(np.hypot(deviation, largest)), 1 - tail)
    return quantile(total, deviation, tail), high


def spread_of_repeats(shots: Array, totals: Array) -> float:
    """The variance of the sum of `totals`, judged from how the repeats differ."""
    if len(shots) < 2:
        return 0.0
    shares = shots / shots.sum()
    return float(np.square(totals - shares * totals.sum()).sum() / (1 - np.square(shares).sum()))
