"""Partitions of the nodes into the groups that an action updates."""

import hashlib
import json
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qldpc_gym._checks import suggestion
from qldpc_gym.problems.problem import Problem

COLOURS = "colours"

_FORMS = f"groups must be {COLOURS!r} or a list of lists of nodes"
_NAMED = 5


class Partition(list[list[int]]):
    """The nodes of each action, in the order in which they are updated."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self).encode()).hexdigest()[:16]


def partition(groups: Any, problem: Problem) -> Partition:
    """A new, checked partition from the argument `groups`."""
    if isinstance(groups, str):
        if groups != COLOURS:
            raise ValueError(f"{_FORMS}, got {groups!r}{suggestion(groups, [COLOURS])}")
        return colour_classes(problem)
    if not _is_list(groups):
        raise ValueError(f"{_FORMS}, got {groups!r}")
    found, owners = Partition(), dict[int, int]()
    for index, group in enumerate(groups):
        if not _is_list(group):
            raise ValueError(f"{_FORMS}, but group {index} is {group!r}")
        found.append([_node(given, index, problem.n) for given in group])
        if not found[-1]:
            raise ValueError(f"group {index} is empty")
        for node in found[-1]:
            if node in owners:
                again = "twice" if owners[node] == index else f"and in group {index}"
                raise ValueError(f"node {node} is repeated: it is in group {owners[node]} {again}")
            owners[node] = index
    if missing := [node for node in range(problem.n) if node not in owners]:
        named = ", ".join(map(str, missing[:_NAMED]))
        more = f" and {len(missing) - _NAMED:,} more" * (len(missing) > _NAMED)
        raise ValueError(
            f"the groups miss node{'s' * (len(missing) > 1)} {named}{more}; each of the nodes 0 "
            f"to {problem.n - 1} must be in one group"
        )
    return found


def colour_classes(problem: Problem) -> Partition:
    """Each node in turn joins the first class in which no node shares a check with it.

    Trained agents depend on the result, so it must never change.
    """
    nodes, checks = problem.edge_index
    by_node = np.argsort(nodes, kind="stable")
    ends = np.cumsum(problem.degrees).tolist()
    own_checks, classes = checks[by_node].tolist(), Partition()
    taken = [0] * problem.h.shape[0]  # for each check, a bit for each class that has a node on it
    for node, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        barred = 0
        for check in own_checks[start:end]:
            barred |= taken[check]
        colour = (~barred & barred + 1).bit_length() - 1
        for check in own_checks[start:end]:
            taken[check] |= 1 << colour
        if colour == len(classes):
            classes.append([])
        classes[colour].append(node)
    return classes


def copy_of(groups: Iterable[Iterable[int]] | None) -> Partition | None:
    return None if groups is None else Partition(map(list, groups))


def declared_groups(agent: Any) -> str | Partition | None:
    """An agent's attribute `groups`. A plain list may be its own data, so it is passed over."""
    groups = getattr(agent, "groups", None)
    is_ours = isinstance(groups, Partition) or (isinstance(groups, str) and groups == COLOURS)
    return groups if is_ours else None


def _is_list(value: Any) -> bool:
    is_scalar = isinstance(value, np.ndarray) and not value.ndim
    return isinstance(value, Iterable) and not (isinstance(value, str | Mapping) or is_scalar)


def _node(given: Any, group: int, nodes: int) -> int:
    is_whole = isinstance(given, numbers.Integral) and not isinstance(given, bool)
    if not is_whole or not 0 <= given < nodes:
        shown = given.item() if isinstance(given, np.generic) else given
        raise ValueError(
            f"group {group} holds {shown!r}, but a node is an integer from 0 to {nodes - 1}"
        )
    return int(given)
