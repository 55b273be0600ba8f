"""Shortest logical errors, along which faults are hardest to correct."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, dijkstra

from qldpc_gym import Problem, make_decoder
from qldpc_gym._types import Array, Matrix

_TRIES = 200


def shortest_logical(problem: Problem, distance: int) -> Array:
    """The columns of a logical error of that weight, in an order that keeps neighbours together."""
    if problem.observables is None:
        raise ValueError(f"{problem} has no observables")
    found = chain(_walks(problem, problem.observables), _guesses(problem, problem.observables))
    columns = next((columns for columns in found if len(columns) <= distance), np.zeros(0, int))
    if len(columns) != distance:
        raise ValueError(f"the search does not bear out a distance of {distance} for {problem}")
    part = problem.h[:, columns].astype(int)
    near = part.T @ part
    order = depth_first_order(near, near.getnnz(axis=0).argmin(), return_predecessors=False)
    return np.append(columns[order], np.delete(columns, order))


def _walks(problem: Problem, observables: Matrix) -> Iterator[Array]:
    """For each observable, the likeliest of the shortest errors among columns of two checks or one.

    It is a path between the two copies of a check, in a graph whose edges change copy where they
    flip the observable. The boundary is one more check.
    """
    degrees, boundary = problem.column_degrees, problem.h.shape[0]
    columns = np.flatnonzero((degrees == 1) | (degrees == 2))
    columns = columns[np.argsort(problem.flip_chances[columns], kind="stable")]
    by_column = problem.h[:, columns].tocsc()
    first, last = (
        by_column.indices[at] for at in (by_column.indptr[:-1], by_column.indptr[1:] - 1)
    )
    last = np.where(first == last, boundary, last)
    for flips in observables[:, columns].toarray():
        if not flips.any():
            continue
        edges = {
            frozenset((2 * int(a) + copy, 2 * int(b) + (copy ^ int(flip)))): column
            for a, b, flip, column in zip(first, last, flips, columns, strict=True)
            for copy in (0, 1)
        }
        lengths = 1 - 1e-4 * np.log(problem.flip_chances[list(edges.values())])
        ends = np.array([*map(list, edges)]).T
        graph = sparse.csr_matrix((lengths, ends), shape=(2 * boundary + 2,) * 2)
        starts = 2 * np.unique(last[flips == 1])
        far, before = dijkstra(graph, directed=False, indices=starts, return_predecessors=True)
        best = far[np.arange(len(starts)), starts + 1].argmin()
        path = [starts[best] + 1]
        while before[best, path[-1]] >= 0:
            path.append(before[best, path[-1]])
        if len(path) > 1:
            yield np.array([edges[frozenset(step)] for step in pairwise(path)])


def _guesses(problem: Problem, observables: Matrix) -> Iterator[Array]:
    """BP-OSD is asked for an error that fires no check and flips an observable."""
    rng, wanted = np.random.default_rng(0), np.append(np.zeros(problem.h.shape[0], np.uint8), 1)
    for attempt in range(_TRIES):
        h = sparse.vstack([problem.h, observables[attempt % observables.shape[0]]])
        shaken = Problem.from_matrix(h, problem.flip_chances * rng.uniform(0.5, 1, h.shape[1]))
        yield np.flatnonzero(make_decoder("bp-osd", shaken, osd_order=7).decode(wanted))
