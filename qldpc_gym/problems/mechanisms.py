"""Any problem as unlikely events that each flip some checks: the form that relay legs search in.

A qubit under Pauli noise is three mechanisms, X, Z and Y, and its two graphs are the two sides.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym.codes.binary import Matrix
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sides import Sides, find_sides, names, project

_FEWEST_LAYERS = 8


class Mechanisms(NamedTuple):
    """All of it depends on the graph and the observables alone, never on the priors."""

    columns: Matrix
    """The problem's columns that each mechanism flips."""
    h: Matrix
    signature: Array
    """The name of the observables that each flips."""
    sides: Sides
    layer: Array
    """For each check, a number such that a mechanism touches two neighbouring layers at most."""


def find_mechanisms(problem: Problem) -> Mechanisms:
    columns = sparse.identity(problem.h.shape[1], np.uint8, "csr")
    # With no observables, every solution is a class of its own.
    signature = names(columns if problem.observables is None else problem.observables, salt=1)
    if problem.sides == 1:
        sides = find_sides(problem.h, signature)
        return Mechanisms(columns, problem.h, signature, sides, layers(problem.h))
    n = problem.n
    columns = sparse.hstack([columns, columns[:, :n] + columns[:, n:]], "csr")
    h, side = sparse.csr_matrix(problem.h @ columns), problem.h[:, n:].getnnz(axis=1) > 0
    signature = np.append(signature, signature[:n] ^ signature[n:])
    sides = project(h, signature, side.astype(np.uint8))
    return Mechanisms(columns, h, signature, sides, layers(h))


def as_odds(priors: Array) -> tuple[Array, Array]:
    """For rows of `Problem.priors`, each mechanism's odds, and whether it is presumed.

    A node's likeliest value is presumed, and the search is for departures from it, so no odds
    pass 1. Those of Y are what it has beyond X and Z at once, which can be negative.
    """
    if priors.shape[-1] == 2:
        zero, one = priors[..., 0], priors[..., 1]
        odds = np.minimum(zero, one) / np.maximum(zero, one)
        return odds.astype(np.float32, order="C"), (one > zero).astype(np.uint8, order="C")
    likeliest = priors.argmax(axis=-1)
    i, x, z, y = np.moveaxis(
        np.take_along_axis(priors, likeliest[..., None] ^ [*range(4)], -1), -1, 0
    )
    odds = np.concatenate([x / i, z / i, y / i - x * z / i**2], axis=-1)
    presumed = np.concatenate([likeliest & 1, likeliest >> 1, 0 * likeliest], axis=-1)
    return odds.astype(np.float32, order="C"), presumed.astype(np.uint8, order="C")


def layers(h: Matrix) -> Array:
    """Each check's distance from one end of the graph: in a long circuit, its round.

    A graph with few such layers is one layer.
    """
    from scipy.sparse.csgraph import connected_components, dijkstra

    if not h.nnz:
        return np.zeros(h.shape[0], np.int64)
    touches = h.astype(np.float32)
    near = touches @ touches.T
    piece = connected_components(near, directed=False)[1]
    distance = np.zeros(len(piece))
    for _ in range(2):  # the check furthest from any other lies at an end
        order = np.lexsort((-distance, piece))
        ends = order[np.flatnonzero(np.diff(piece[order], prepend=-1))]
        distance = dijkstra(near, indices=ends, unweighted=True, min_only=True)
    return np.asarray(distance * (distance.max() + 1 >= _FEWEST_LAYERS), np.int64)
