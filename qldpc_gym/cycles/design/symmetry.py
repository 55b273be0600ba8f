"""Find groups of symmetries of a code's graph, in whatever order its rows and columns come.

A symmetric cycle gives all gates of an orbit one step. That would be a clash if a symmetry kept a
qubit or a check in place and moved its gates, so only groups that move every vertex are of use.
The vertices are the qubits, and then the checks of `Gates`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.cycles.gates import Gates

_DRAWS, _GROWTHS = 128, 48
_PASSES_A_DRAW, _PASSES_A_REFINEMENT = 200, 40
_LARGEST = 512
"""The order of a group. The score's work for each logical error grows with it."""
_DEEPEST = 24
"""Vertices that may have to be fixed before all others can be told apart."""


class Group(NamedTuple):
    images: Array
    """For each symmetry, where each vertex goes."""
    gate_class: Array
    """For each gate, the number of its orbit."""


def trivial_group(gates: Gates) -> Group:
    return Group(np.arange(gates.code.n + gates.checks)[None], np.arange(gates.count))


def has_symmetry(group: Group, *cycles: Array) -> bool:
    """Whether each of these lists of steps gives the gates of an orbit one step."""
    first = np.unique(group.gate_class, return_index=True)[1]
    return all(np.array_equal(steps[first][group.gate_class], steps) for steps in cycles)


class _Allowance:
    """About the CPU seconds that are left, from a count that is the same on every run."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, passes: float, size: int) -> None:
        """For so many simple operations on arrays of this size."""
        self.left -= passes * (1.5e-6 + 1.5e-9 * size)


def find_groups(gates: Gates, rng: np.random.Generator, work: float = math.inf) -> list[Group]:
    """Groups with different orbits, from the largest to the trivial one.

    The search for them ends once it has done about `work` CPU seconds' worth.
    """
    identity = trivial_group(gates)
    drawn = _automorphisms(gates, rng, _Allowance(work / 2))
    free = [power for one in drawn if (power := _free_power(one)) is not None]
    allowance = _Allowance(work / 2)
    groups = {identity.gate_class.tobytes(): identity}
    for growth in range(_GROWTHS if free else 0):
        generators, images = list[Array](), identity.images
        for index in rng.permutation(len(free)):
            if allowance.left <= 0:
                break
            new = free[index]
            allowance.spend(4, len(new))
            if (images[:, 0] == new[0]).any():
                continue
            # Most growths keep to commuting symmetries, to find a lattice's shifts among the rest.
            if growth % 4 and any((new[old] != old[new]).any() for old in generators):
                continue
            if (larger := _generate([*generators, new], allowance)) is not None:
                generators, images = [*generators, new], larger
                classes = _gate_classes(gates, images)
                allowance.spend(40, gates.count)
                groups.setdefault(classes.tobytes(), Group(images.astype(np.int32), classes))
    return sorted(groups.values(), key=lambda group: -len(group.images))


def parallel_gates(gates: Gates) -> Group | None:
    """Classes for a product code, whose factors need have no symmetry; None if they would clash.

    An X and a Z check that share two qubits make a square. Gates of one type are in one class if a
    chain of squares makes them parallel. Their group has only the identity.
    """
    from scipy.sparse.csgraph import connected_components

    x, z, pair = gates.meetings
    in_square = np.flatnonzero(np.bincount(pair)[pair] == 2)
    corners = in_square[np.argsort(pair[in_square], kind="stable")].reshape(-1, 2)
    opposite = np.ones(corners.size, bool), (x[corners].ravel(), z[corners[:, ::-1]].ravel())
    lines = connected_components(sparse.csr_matrix(opposite, (gates.count,) * 2), False)[1]
    is_x = np.arange(gates.count) >= gates.z_count
    classes = np.unique(2 * lines + is_x, return_inverse=True)[1]
    for owner in (gates.check, gates.qubit):
        if len(np.unique(owner * gates.count + classes)) < gates.count:
            return None
    is_fewer = 2 * (classes.max() + 1) <= gates.count
    return trivial_group(gates)._replace(gate_class=classes) if is_fewer else None


def _automorphisms(gates: Gates, rng: np.random.Generator, allowance: _Allowance) -> list[Array]:
    """Random ones, by colour refinement: single out like vertices in two copies of the graph."""
    n, size = gates.code.n, gates.code.n + gates.checks
    edges = np.ones(gates.count, np.uint64), (gates.qubit, n + gates.check)
    graph = sparse.csr_matrix(edges, (size, size))
    graph += graph.T
    kinds = np.searchsorted([n, n + gates.z_checks], np.arange(size), "right")
    path, cells = [_refine(graph, kinds.astype(np.uint64), allowance)], list[int]()
    while True:
        colours, counts = np.unique(path[-1], return_counts=True)
        if len(colours) == size:
            break
        if len(cells) == _DEEPEST:
            return []
        cells.append(colours[counts.argmax()])
        path.append(_refine(graph, path[-1], allowance, int((path[-1] == cells[-1]).argmax())))
    found = []
    for _ in range(_DRAWS if cells else 0):
        if allowance.left <= 0:
            break
        allowance.spend(_PASSES_A_DRAW, size)
        colours = path[0]
        for cell, expected in zip(cells, path[1:], strict=True):
            chosen = rng.choice(np.flatnonzero(colours == cell))
            colours = _refine(graph, colours, allowance, chosen)
            if not np.array_equal(np.sort(colours), np.sort(expected)):
                break
        else:
            image = np.empty(size, np.int64)
            image[np.argsort(path[-1])] = np.argsort(colours)
            if np.array_equal(kinds[image], kinds) and not (graph[image][:, image] != graph).nnz:
                found.append(image)
    return found


def _refine(
    graph: sparse.csr_matrix, colours: Array, allowance: _Allowance, chosen: int | None = None
) -> Array:
    """Hash each colour with those of its neighbours, until that tells no more vertices apart."""
    colours, count = colours.copy(), 0
    if chosen is not None:
        colours[chosen] = ~colours[chosen]
    while count < (count := len(np.unique(colours))):
        colours = _scramble(colours + graph @ _scramble(colours))
        allowance.spend(_PASSES_A_REFINEMENT, len(colours))
    return colours


def _scramble(words: Array) -> Array:
    words = (words ^ words >> np.uint64(31)) * np.uint64(0xD6E8FEB86659FD93) + np.uint64(1)
    return np.asarray((words ^ words >> np.uint64(29)) * np.uint64(0xD6E8FEB86659FD93))


def _free_power(image: Array) -> Array | None:
    """Its first power that moves every vertex in cycles of one length, if there is one."""
    powers = [np.arange(len(image)), image]
    while len(powers) <= _LARGEST and (powers[-1] != powers[0]).any():
        powers.append(image[powers[-1]])
    order = len(powers) - 1
    fixes = (np.array(powers) == powers[0]).any(axis=1)
    for step in range(1, order if (powers[-1] == powers[0]).all() else 0):
        if order % step == 0 and not fixes[step:order:step].any():
            return powers[step]
    return None


def _generate(generators: list[Array], allowance: _Allowance) -> Array | None:
    """All products; None if they are too many, or one but the identity fixes a vertex."""
    if _moves_too_far(generators, allowance):
        return None
    identity = np.arange(len(generators[0]))
    members, by_first = [identity], {0: identity}
    for member in members:
        allowance.spend(3 * len(generators), len(identity))
        for generator in generators:
            product = generator[member]
            known = by_first.setdefault(int(product[0]), product)
            if known is product:
                if (product == identity).any():
                    return None
                members.append(product)
            elif not np.array_equal(known, product):
                return None
    return np.array(members)


def _moves_too_far(generators: list[Array], allowance: _Allowance) -> bool:
    """Whether the first vertex has over `_LARGEST` images, without listing the group."""
    images = [0]
    seen = {0}
    for vertex in images:
        new = {int(generator[vertex]) for generator in generators} - seen
        images += new
        seen |= new
        if len(images) > _LARGEST:
            break
    allowance.spend(len(images), 0)
    return len(images) > _LARGEST


def _gate_classes(gates: Gates, images: Array) -> Array:
    """The one symmetry that takes a gate's check to the lowest of its orbit names the gate's."""
    check = gates.code.n + gates.check
    which = images.argmin(axis=0)[check]
    names = images[which, check] * images.shape[1] + images[which, gates.qubit]
    return np.unique(names, return_inverse=True)[1]
