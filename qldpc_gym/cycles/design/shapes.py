"""The depths, spans and symmetries in which a search looks for cycles."""

import numpy as np

from qldpc_gym.cycles.design.symmetry import Group
from qldpc_gym.cycles.gates import Gates

_GROUP_RATIO = 3
"""The most by which the orders of groups that compete may differ."""


def lowest_depth(gates: Gates) -> int:
    """No cycle is shallower than its heaviest check or its busiest qubit allows."""
    return max(_heaviest_check(gates) + 2, int(np.bincount(gates.qubit).max()))


def spans(gates: Gates, depth: int) -> list[int]:
    """Rounds that do not overlap, that do so by a step, and that do so by half a check."""
    return sorted({depth - 2, depth - 1, depth - 2 + _heaviest_check(gates) // 2})


def group_tiers(groups: list[Group], most: int) -> list[list[Group]]:
    """The `most` largest groups, some smaller ones, and no symmetry."""
    tiers: list[list[Group]] = []
    rest = groups
    while rest and len(tiers) < 2:
        alike = [one for one in rest if len(one.images) * _GROUP_RATIO >= len(rest[0].images)]
        tiers.append(alike[: 2 if tiers else most])
        rest = rest[len(alike) :]
    if len(tiers[-1][-1].images) > 1:
        tiers.append(groups[-1:])
    return tiers


def _heaviest_check(gates: Gates) -> int:
    return int(np.diff(gates.start).max())
