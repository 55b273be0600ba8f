"""The parts of a problem that share no check, such as several codes in one matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qldpc_gym._types import Array, Matrix
from qldpc_gym.problems.problem import Problem

_MOST_KINDS = 64
"""Each kind of part needs a search of its own. Past this many, the smallest share one."""


class Parts(NamedTuple):
    """Copies of one problem. Each array has a row for each copy, of numbers in the whole."""

    problem: Problem
    checks: Array
    nodes: Array
    columns: Array
    observables: Array


def find_parts(problem: Problem, checks: Array) -> list[Parts]:
    """The problem on these checks, by kinds of part, the largest first.

    Checks with no node and nodes with no check go with the largest part.
    """
    h = problem.h if len(checks) == problem.h.shape[0] else problem.h[checks]
    check_part, node_part = _label(h, problem.n)
    count = int(node_part.max(initial=0)) + 1
    if count == 1 and h is problem.h:
        return []
    kinds: dict[bytes, list[tuple[Array, Array]]] = {}
    describe = _Describer(problem, h)
    for own_checks, nodes in zip(_split(check_part, count), _split(node_part, count), strict=True):
        kinds.setdefault(describe(own_checks, nodes), []).append((checks[own_checks], nodes))
    ranked = sorted(kinds.values(), key=lambda copies: -len(copies[0][1]))
    if len(ranked) > _MOST_KINDS:
        rest = [copy for copies in ranked[_MOST_KINDS - 1 :] for copy in copies]
        own_checks, nodes = (np.sort(np.concatenate(each)) for each in zip(*rest, strict=True))
        ranked[_MOST_KINDS - 1 :] = [[(own_checks, nodes)]]
    return [_as_parts(problem, copies, describe) for copies in ranked]


def _label(h: Matrix, nodes: int) -> tuple[Array, Array]:
    """The number of each check's part, and of each node's."""
    size = h.shape[0] + nodes
    starts = np.append(h.indptr, np.full(nodes, h.nnz))
    graph = sparse.csr_matrix((h.data, h.shape[0] + h.indices % max(nodes, 1), starts), (size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels, minlength=1)
    labels[sizes[labels] == 1] = sizes.argmax()
    labels = np.unique(labels, return_inverse=True)[1]
    return labels[: h.shape[0]], labels[h.shape[0] :]


def _split(labels: Array, count: int) -> list[Array]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


class _Describer:
    """Gives the same bytes for parts that are the same problem, with their order kept."""

    def __init__(self, problem: Problem, h: Matrix) -> None:
        self._problem = problem
        self._h = h.tocsc()
        self._observables = (h[:0] if problem.observables is None else problem.observables).tocsc()

    def __call__(self, checks: Array, nodes: Array) -> bytes:
        columns = self.columns(nodes)
        degrees, own_checks = _entries(self._h, columns)
        flips, observables = _entries(self._observables, columns)
        fields = (
            np.array([len(checks), len(nodes)]),
            degrees,
            np.searchsorted(checks, own_checks),
            flips,
            np.searchsorted(np.unique(observables), observables),
            np.asarray(self._problem.priors[nodes]),
        )
        return b"".join(field.tobytes() for field in fields)

    def columns(self, nodes: Array) -> Array:
        return np.concatenate(
            [nodes + side * self._problem.n for side in range(self._problem.sides)]
        )

    def observables(self, nodes: Array) -> Array:
        return np.unique(_entries(self._observables, self.columns(nodes))[1])


def _entries(by_column: Matrix, columns: Array) -> tuple[Array, Array]:
    """The number of ones in each column, and all their rows. SciPy's slices are far slower."""
    starts = by_column.indptr[columns]
    counts = by_column.indptr[columns + 1] - starts
    offsets = np.repeat(starts - np.cumsum(counts) + counts, counts)
    return counts, by_column.indices[offsets + np.arange(len(offsets))]


def _as_parts(whole: Problem, copies: list[tuple[Array, Array]], describe: _Describer) -> Parts:
    checks, nodes = map(np.array, zip(*copies, strict=True))
    columns = np.array([describe.columns(own) for own in nodes])
    flipped = np.array([describe.observables(own) for own in nodes])
    observables = whole.observables
    if observables is not None:
        observables = observables[flipped[0]][:, columns[0]]
    part = Problem(
        whole.h[checks[0]][:, columns[0]],
        whole.priors[nodes[0]],
        noise=whole.noise,
        name=whole.name,
        observables=observables,
    )
    part._impossible = tuple(np.flatnonzero(np.isin(nodes[0], whole.absent)).tolist())
    part = part._with_merging(whole._merges_twins is not False)
    return Parts(part, checks, nodes, columns, flipped)
