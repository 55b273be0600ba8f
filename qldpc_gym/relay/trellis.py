"""Exact maximum-likelihood decoding of a small problem, on the trellis of its checks.

The nodes are taken in turn. A *state* is the parity so far of each check that has begun and not yet
ended, and of each observable. Summing the chances of all errors that reach a state gives, after the
last node, the chance of each logical class. The likeliest error of the likeliest class is then
traced back. Checks are first added to one another until each spans as few nodes as it can, which
gives the fewest states for that order of the nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.jit.bits import count_bits, signed
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import row, view

_MOST_CHECKS, _MOST_NODES = 40, 512
_MOST_BRANCHES = 2**16
"""A branch is a state and a value of the next node. It takes about two nanoseconds."""
MOST_CONFIDENCE = 100.0
"""Of an answer that has no rival."""


class Trellis(NamedTuple):
    """Each array but the last two has a row for each step."""

    values: int
    """Of a node: 2, or 4 under Pauli noise."""
    has_classes: bool
    """Without observables, each error is a class of its own."""
    node: Array
    flips: Array
    """For each value, the bits of the state that it flips."""
    ending: Array
    """The bits of up to two checks that end here, the higher first; 0 for none."""
    wanted: Array
    """For each of the two, the syndrome bits that add up to its parity."""
    first_state: Array
    """Where the states before each step, and after the last, lie in `Tables.came_from`."""
    checks: Array
    """The problem's check for each syndrome bit."""
    silent: Array
    """Sets of syndrome bits that add up to 0 for every error."""


class Tables(NamedTuple):
    """What one thread decodes in."""

    total: Array
    best: Array
    """For each state: the chance of all errors that reach it, and of the likeliest."""
    came_from: Array
    """The state before that one's last node, times four, plus the node's value."""


class _Span(NamedTuple):
    """A sum of rows: a bit for each of its columns, and for each of the checks in it."""

    columns: int
    checks: int

    @property
    def first(self) -> int:
        return (self.columns & -self.columns).bit_length() - 1

    @property
    def last(self) -> int:
        return self.columns.bit_length() - 1

    def plus(self, other: "_Span") -> "_Span":
        return _Span(self.columns ^ other.columns, self.checks ^ other.checks)


def build_trellis(
    h: Matrix, observables: Matrix | None, sides: int, nodes: Array
) -> Trellis | None:
    """The trellis over these nodes, or None if it is too large. A node has `sides` columns."""
    if len(nodes) > _MOST_NODES:
        return None
    columns = nodes[:, None] + np.arange(sides) * (h.shape[1] // sides)
    checks = np.flatnonzero(h[:, columns.ravel()].getnnz(axis=1))
    if len(checks) > _MOST_CHECKS:
        return None
    seen = h[checks].toarray()[:, columns]
    judged = seen[:0] if observables is None else observables[:, columns.ravel()].toarray()
    judged = judged.reshape(len(judged), *columns.shape)
    touches = sparse.csr_matrix(seen.any(axis=2), dtype=np.int32)
    orders = [np.arange(len(nodes))]
    if len(nodes):
        orders.append(reverse_cuthill_mckee(sparse.csr_matrix(touches.T @ touches)))
    laid = (_lay_out(seen[:, own], judged[:, own], nodes[own], checks) for own in orders)
    fitting = [trellis for trellis in laid if trellis is not None]
    smallest = min(fitting, key=lambda trellis: trellis.first_state[-1], default=None)
    return smallest and smallest._replace(has_classes=observables is not None)


def _lay_out(seen: Array, judged: Array, nodes: Array, checks: Array) -> Trellis | None:
    """`seen` and `judged` are the checks and the observables, of shape (rows, nodes, sides)."""
    steps, sides = seen.shape[1:]
    by_first: dict[int, _Span] = {}
    silent = [_add(by_first, _Span(_as_int(bits), 1 << at)) for at, bits in enumerate(seen)]
    _shorten(by_first)
    ends = {span.first: span.last // sides for span in by_first.values()}
    for bits in judged:
        _add(by_first, _Span(_as_int(bits), 0))
    flips, ending, wanted = (np.zeros((steps, size), np.int64) for size in (2**sides, 2, 2))
    active, states = list[_Span](), [1]
    for step in range(steps):
        own = range(sides * step, sides * (step + 1))
        active += [by_first[column] for column in own if column in by_first]
        if sum(states) * 2**sides > _MOST_BRANCHES:
            return None
        for bit, span in enumerate(active):
            hits = np.bitwise_count(np.arange(2**sides) & (span.columns >> own[0]) % 2**sides)
            flips[step] |= (hits.astype(np.int64) & 1) << bit
        done = [bit for bit, span in enumerate(active) if ends.get(span.first) == step]
        for place, bit in enumerate(reversed(done)):
            ending[step, place], wanted[step, place] = 1 << bit, active.pop(bit).checks
        states.append(2 ** len(active))
    arrays = (
        nodes,
        flips,
        ending,
        wanted,
        np.cumsum([0, *states]),
        checks,
        [0, *filter(None, silent)],
    )
    return Trellis(2**sides, True, *(np.array(values, np.int64) for values in arrays))


def _as_int(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits.ravel(), bitorder="little").tobytes(), "little")


def _add(by_first: dict[int, _Span], span: _Span) -> int:
    """Keep a row under a first column of its own. If nothing is left of it, return its checks."""
    while span.columns and span.first in by_first:
        span = span.plus(by_first[span.first])
    if span.columns:
        by_first[span.first] = span
    return 0 if span.columns else span.checks


def _shorten(by_first: dict[int, _Span]) -> None:
    """Give each row a last column of its own too, by adding rows that begin later."""
    by_last: dict[int, _Span] = {}
    for first, span in sorted(by_first.items(), reverse=True):
        while span.last in by_last:
            span = span.plus(by_last[span.last])
        by_first[first] = by_last[span.last] = span


def new_tables(trellis: Trellis) -> Tables:
    states = trellis.first_state[-1]
    return Tables(np.zeros(states), np.zeros(states), np.zeros(states, np.int32))


def decode_exactly(
    trellis: Trellis, tables: Tables, syndromes: Bits, priors: Array
) -> tuple[Bits, Array]:
    """Each shot's correction, and the log-odds that its class is right.

    `priors` has a row for each shot, or one for all. The log-odds are NaN where the priors allow no
    error with the syndrome.
    """
    seen = syndromes[:, trellis.checks]
    words, back = seen @ (1 << np.arange(len(trellis.checks))), np.arange(len(seen))
    if len(priors) == 1 and len(words) > 1:  # a small problem has few likely syndromes
        words, back = np.unique(words, return_inverse=True)
    values, confidence = np.zeros((len(words), priors.shape[1]), np.uint8), np.empty(len(words))
    _decode(trellis, tables, words, np.array(priors.reshape(len(priors), -1)), values, confidence)
    corrections = values if trellis.values == 2 else np.hstack([values & 1, values >> 1])
    confidence = confidence[back]
    if len(trellis.checks) < syndromes.shape[1]:
        confidence[seen.sum(axis=1) != syndromes.sum(axis=1)] = np.nan
    return corrections[back], confidence


@kernel
def _decode(
    arrays: Trellis, memory: Tables, words: Array, priors: Array, values: Array, confidence: Array
) -> None:
    trellis, tables, steps = view(arrays), view(memory), len(arrays.node)
    for shot in range(len(words)):
        confidence[shot], fits = math.nan, True
        for index in range(len(arrays.silent)):
            fits &= count_bits(words[shot] & trellis.silent[index]) % 2 == 0
        tables.total[0] = tables.best[0] = 1.0
        chances = row(priors, min(shot, len(priors) - 1))
        for step in range(steps):
            fits = fits and _take_node(trellis, tables, step, words[shot], chances)
        if fits:
            confidence[shot] = _trace_back(trellis, tables, steps, row(values, shot))


@inline
def _take_node(trellis: Trellis, tables: Tables, step: int, word: int, chances: Array) -> bool:
    """Return whether any error is left. The chances are scaled so that they cannot underflow."""
    old, new = trellis.first_state[step], trellis.first_state[step + 1]
    stop, total, best = trellis.first_state[step + 2], tables.total, tables.best
    high, low = trellis.ending[2 * step], trellis.ending[2 * step + 1]
    wanted = high * (count_bits(word & trellis.wanted[2 * step]) & 1)
    wanted |= low * (count_bits(word & trellis.wanted[2 * step + 1]) & 1)
    largest = 0.0
    for state in range(old, new):
        largest = max(largest, total[state])
    for state in range(new, stop):
        total[state] = best[state] = 0.0
    reached = 0.0
    for value in range(trellis.values):
        chance = chances[trellis.node[step] * trellis.values + value] / largest
        flips = trellis.flips[step * trellis.values + value]
        for state in range(new - old if chance else 0):
            if (state ^ flips) & (high | low) == wanted:
                target = new + _without(_without(state ^ flips, high), low)
                total[target] += chance * total[old + state]
                reached = max(reached, total[target])
                own, other = chance * best[old + state], signed(tables.came_from[target])
                tables.came_from[target] = 4 * state + value if own > best[target] else other
                best[target] = max(own, best[target])
    return reached > 1e-250


@inline
def _without(state: int, bit: int) -> int:
    """Take a bit out, and move the higher ones down. With no bit, nothing changes."""
    return state & (bit - 1) | state >> 1 & ~(bit - 1)


@inline
def _trace_back(trellis: Trellis, tables: Tables, steps: int, values: Array) -> float:
    first, stop = trellis.first_state[steps], trellis.first_state[steps + 1]
    state, others = signed(0), 0.0
    for other in range(1, stop - first):
        is_likelier = tables.total[first + other] > tables.total[first + state] * (1 + 1e-9)
        others += tables.total[first + (state if is_likelier else other)]
        state = other if is_likelier else state
    own = tables.total[first + state]
    if not trellis.has_classes:
        own, others = tables.best[first], own - tables.best[first]
    for step in range(steps - 1, -1, -1):
        came_from = signed(tables.came_from[trellis.first_state[step + 1] + state])
        values[trellis.node[step]], state = came_from & 3, came_from >> 2
    return min(math.log(own / others), MOST_CONFIDENCE) if others > 0 else MOST_CONFIDENCE
