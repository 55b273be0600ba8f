"""Any problem as unlikely events that each flip some checks: the form that relay legs search in.

A qubit under Pauli noise is three mechanisms, X, Z and Y, and its two graphs are the two sides.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.graphs.sides import SideGraph, find_sides, names, project

_FEWEST_LAYERS = 8
_SPLIT, _WHOLE = 3, 6
"""Values of `MechanismGraph.paulis`."""


class MechanismGraph(NamedTuple):
    """All of it depends on the graph and the observables alone, never on the priors."""

    columns: Matrix
    """The problem's columns that each mechanism flips."""
    h: Matrix
    signature: Array
    """The name of the observables that each flips."""
    sides: SideGraph
    layer: Array
    """For each check, a number such that a mechanism touches two neighbouring layers at most."""
    kept: Array | None = None
    """The problem's columns that are mechanisms, unless all are."""
    paulis: int = 0
    """The mechanisms of each qubit under Pauli noise: X, Z and Y, and perhaps their three pairs."""

    @property
    def exclusive(self) -> bool:
        """Whether Y is the link of X and Z, in place of the two."""
        return self.paulis == _SPLIT

    @property
    def guessed(self) -> int:
        """The columns of `as_guesses`."""
        count = len(self.signature)
        return count // self.paulis * (2 if self.exclusive else 3) if self.paulis else count

    def as_guesses(self, corrections: Array) -> Array:
        """Rows of corrections as the first so many mechanisms."""
        if self.paulis == _WHOLE:
            x, z = np.hsplit(corrections, 2)
            return np.hstack([x & ~z, z & ~x, x & z])
        return corrections if self.kept is None else corrections.take(self.kept, axis=1)

    def as_odds(self, priors: Array) -> tuple[Array, Array]:
        """For rows of `Problem.priors`, each mechanism's odds, and whether it is presumed.

        A node's likeliest value is presumed, and the search is for departures from it, so no odds
        pass 1. Those of a link of two Paulis are what it has beyond the two at once, which can be
        negative. Where all three are nodes, such links only make up for too high a product.
        """
        if not self.paulis:
            priors = priors if self.kept is None else priors.take(self.kept, axis=-2)
            zero, one = priors[..., 0], priors[..., 1]
            odds = np.minimum(zero, one) / np.maximum(zero, one)
            return odds.astype(np.float32, order="C"), (one > zero).astype(np.uint8, order="C")
        likeliest = priors.argmax(axis=-1)
        if likeliest.any():
            priors = np.take_along_axis(priors, likeliest[..., None] ^ [*range(4)], -1)
        x, z, y = (priors[..., value] / priors[..., 0] for value in (1, 2, 3))
        if self.exclusive:
            parts, flags = [x, z, y - x * z], [likeliest & 1, likeliest >> 1, 0 * likeliest]
        else:
            parts = [x, z, y, *np.minimum([x - z * y, z - x * y, y - x * z], 0)]
            flags = [likeliest == value for value in range(1, 7)]
        odds, presumed = np.concatenate(parts, axis=-1), np.concatenate(flags, axis=-1)
        return odds.astype(np.float32, order="C"), presumed.astype(np.uint8, order="C")


def find_mechanisms(
    problem: Problem, *, split: bool = True, absent: Array | None = None
) -> MechanismGraph:
    """Without `split` there is one side. The `absent` columns are left out, as if never there."""
    columns = sparse.identity(problem.h.shape[1], np.uint8, "csr")
    # With no observables, every solution is a class of its own.
    signature = names(columns if problem.observables is None else problem.observables, salt=1)
    h, unsplit = problem.h, np.zeros(problem.h.shape[0], np.uint8)
    if problem.sides == 1:
        kept = (
            None if absent is None or not len(absent) else np.delete(np.arange(problem.n), absent)
        )
        if kept is not None:
            columns, h, signature = columns[:, kept], h[:, kept], signature[kept]
        sides = find_sides(h, signature) if split else project(h, signature, unsplit)
        return MechanismGraph(columns, h, signature, sides, layers(h), kept)
    n = problem.n
    columns = sparse.hstack([columns, columns[:, :n] + columns[:, n:]], "csr")
    h = sparse.csr_matrix(problem.h @ columns)
    h.data &= 1  # a check with both columns of a qubit does not see its Y
    h.eliminate_zeros()
    side = problem.h[:, n:].getnnz(axis=1) > 0
    is_css = not problem.h[:, :n].getnnz(axis=1)[side].any()
    signature = np.append(signature, signature[:n] ^ signature[n:])
    if split and is_css:
        sides = project(h, signature, side.astype(np.uint8))
        return MechanismGraph(columns, h, signature, sides, layers(h), paulis=_SPLIT)
    return _each_pauli_a_node(columns, h, signature)


def _each_pauli_a_node(columns: Matrix, h: Matrix, signature: Array) -> MechanismGraph:
    """Mechanism 3 n + j is the link of the two Paulis whose product is mechanism j."""
    seen = h.getnnz(axis=0) > 0
    x, z, y = np.where(seen, np.cumsum(seen) - 1, -1).reshape(3, -1)
    pairs = np.hstack([(z, y), (x, y), (x, z)]).T
    alone = np.column_stack([np.concatenate([x, z, y]), np.full(len(seen), -1)])
    parts = np.vstack([alone, np.where((pairs >= 0).all(axis=1, keepdims=True), pairs, -1)])
    sides = SideGraph(h[:, seen], np.zeros(h.shape[0], np.uint8), parts, signature[seen])
    columns, twice = (sparse.hstack([matrix, matrix], "csr") for matrix in (columns, h))
    signature = np.append(signature, 0 * signature)
    return MechanismGraph(columns, twice, signature, sides, layers(h), paulis=_WHOLE)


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
