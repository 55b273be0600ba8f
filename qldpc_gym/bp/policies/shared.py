"""Policies that fit every graph, as they read only how many of a node's checks are unsatisfied."""

import hashlib
import json
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path

import numpy as np

from qldpc_gym._frozen import freeze
from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import Graph
from qldpc_gym.bp.policies.table import table_shape
from qldpc_gym.problems.problem import Problem

SHIPPED = Path(__file__).parent / "shared.json"
FORMAT_VERSION = 1

COUNTED_CHECKS = 15
"""Only this many of a column's checks are counted, so that two counts fit in a byte."""

SHAPE = (4, 7, 7)
"""The kinds of node that the shared policy tells apart: see `kinds`."""

_STRETCH = 1024


class CountPolicy(ABC):
    digest: str
    """What results call it."""

    @abstractmethod
    def values_at(self, problem: Problem, unsatisfied: Array) -> Array:
        """The score of each (state, node), given the counts of each (side, state)."""

    def by_counts(self, problem: Problem) -> tuple[Array, Array]:
        """The scores in the states of `counting_graph`, and which of those a node can be in."""
        unsatisfied = counting_states(problem)
        reachable = (unsatisfied[:, :, None] <= _degrees(problem)).all(axis=0)
        return self.values_at(problem, unsatisfied), np.asarray(reachable)


class Counting(CountPolicy):
    """The most unsatisfied checks first, with the ties of `agents.MostUnsatisfied()`."""

    digest = "counting"

    def values_at(self, problem: Problem, unsatisfied: Array) -> Array:
        return np.asarray(unsatisfied.sum(axis=0)[:, None] - _tie_shares(problem.n))


class Fraction(CountPolicy):
    """The highest `unsatisfied / degree` first, summed over a node's columns.

    It orders the nodes as that function does as a scoring rule, if every check is counted.
    """

    digest = "fraction"

    def values_at(self, problem: Problem, unsatisfied: Array) -> Array:
        scores = (unsatisfied[:, :, None] / np.maximum(_degrees(problem), 1)).sum(axis=0)
        ranks = np.unique(scores.astype(np.float32), return_inverse=True)[1]
        return np.asarray(ranks.reshape(scores.shape) - _tie_shares(problem.n))


class SharedPolicy(CountPolicy):
    """One learned Q-value for each kind of node. Nodes with no unsatisfied check come last."""

    def __init__(self, values: Array) -> None:
        self.values = freeze(np.array(values, np.float32).reshape(SHAPE).ravel())
        digest = hashlib.sha256(self.values.astype("<f4").tobytes()).hexdigest()
        self.digest = f"shared-{digest[:16]}"

    def values_at(self, problem: Problem, unsatisfied: Array) -> Array:
        # Ties go in a random order, which needs fewer updates than that of the nodes, but only
        # within stretches that fit the cache.
        places = (np.arange(problem.n) // _STRETCH + _tie_shares(problem.n)) / (problem.n + 1)
        ranks = np.unique(self.values, return_inverse=True)[1]
        scores = (1 + ranks[kinds(problem, unsatisfied)]) * (unsatisfied.sum(axis=0)[:, None] > 0)
        return np.asarray(scores - places)

    def as_table(self, problem: Problem) -> Array:
        """Q-values for the paper's local states, to start a table from."""
        states, width = np.arange(table_shape(problem)[0]), problem.max_degree
        halves = [states >> width * half & 2**width - 1 for half in reversed(range(problem.sides))]
        values = self.values[kinds(problem, np.bitwise_count(halves))]
        # The paper's higher discount gives values of about this scale, so they need not drift.
        values = 3 * np.maximum(values, 0) + 0.3
        values[0] = -0.05
        return np.asarray(values - 1e-3 * _tie_shares(problem.n), np.float32)


@cache
def shared_policy() -> SharedPolicy:
    """The one that ships. scripts/train_shared_policy.py writes it."""
    return SharedPolicy(json.loads(SHIPPED.read_text())["values"])


def tie_order(nodes: int) -> Array:
    """The order in which `agents.MostUnsatisfied()` takes nodes that are alike."""
    return np.random.default_rng(0).permutation(nodes)


def kinds(problem: Problem, unsatisfied: Array) -> Array:
    """The flat index into `SHAPE` of each (state, node), given the counts of each (side, state).

    A node's leading column is the one whose flip would gain most. The last two axes count its
    unsatisfied checks, and its satisfied ones up to as many. The first is 0 for a node of one
    column, and otherwise one more than the other column's unsatisfied checks. Each count stops at
    the end of its axis.
    """
    degrees = _degrees(problem)
    bad = np.minimum(unsatisfied[:, :, None].astype(np.int16), degrees)
    good = np.minimum(degrees - bad, bad)
    if problem.sides == 1:
        parts = np.zeros_like(bad[0]), bad[0], good[0]
    else:
        merit = np.where(bad > 0, 16 * (bad - good) + bad, -999)
        first = merit[0] >= merit[1]
        other, leading = np.where(first, bad[1], bad[0]), np.where(first, bad[0], bad[1])
        parts = 1 + other, leading, np.where(first, good[0], good[1])
    return np.asarray(np.ravel_multi_index(parts, SHAPE, mode="clip"), np.uint32)


def counting_states(problem: Problem) -> Array:
    """The count on each side in each state of `counting_graph`."""
    return np.indices([_levels(problem)] * problem.sides).reshape(problem.sides, -1)


def counting_graph(graph: Graph, problem: Problem) -> Graph:
    """The graph whose local states count the unsatisfied checks, and do not list them."""
    by_column = np.argsort(graph.check_column, kind="stable")
    column, steps = graph.check_column[by_column], np.zeros(len(by_column), np.uint8)
    counted = np.arange(len(column)) - graph.column_start[column] < COUNTED_CHECKS
    steps[by_column] = counted * np.where(column < graph.columns - graph.nodes, _levels(problem), 1)
    return graph._replace(check_bit=steps)


def _tie_shares(nodes: int) -> Array:
    return np.argsort(tie_order(nodes)) / max(nodes, 1)


def _levels(problem: Problem) -> int:
    return min(problem.max_degree, COUNTED_CHECKS) + 1


def _degrees(problem: Problem) -> Array:
    degrees = np.minimum(problem.column_degrees, COUNTED_CHECKS).astype(np.int16)
    return np.asarray(degrees.reshape(problem.sides, 1, problem.n))
