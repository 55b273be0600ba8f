"""Every set of faults in one fixed order, so that a search can go on where it stopped.

Smaller sets come first. Those of one size are in colexicographic order, which puts all the sets of
the first n faults before any that needs a later one.
"""

import math

import numpy as np

from qldpc_gym.jit.compile import Array


def weight_at(faults: int, place: int) -> tuple[int, int]:
    """The size of the set at this place, and how many of that size are left, itself included.

    >>> weight_at(4, 3), weight_at(4, 4), weight_at(4, 15)
    ((1, 1), (2, 6), (5, 0))
    """
    for weight in range(1, faults + 1):
        if place < (sets := math.comb(faults, weight)):
            return weight, sets - place
        place -= sets
    return faults + 1, 0


def sets_from(faults: int, place: int, most: int) -> Array:
    """The next sets of one size, as rows. A set a < b < ... has the rank C(a, 1) + C(b, 2) + ...

    >>> sets_from(4, 5, 3).tolist()
    [[0, 2], [1, 2], [0, 3]]
    """
    weight, left = weight_at(faults, place)
    ranks = math.comb(faults, weight) - left + np.arange(min(left, most))
    binomials = [np.arange(faults)]
    for _ in range(weight - 1):
        binomials.append(binomials[-1].cumsum() - binomials[-1])
    sets = np.empty((len(ranks), weight), np.int64)
    for column in reversed(range(weight)):
        sets[:, column] = np.searchsorted(binomials[column], ranks, "right") - 1
        ranks -= binomials[column][sets[:, column]]
    return sets
