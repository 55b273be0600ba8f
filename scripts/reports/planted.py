"""Errors that are planted along light logical errors, where a decoder's floor lies.

Sampling meets such an error once in a million shots. Light logical errors are found by random
information sets, with no help from the decoder, and under half of one is taken.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym import Decoder, Problem
from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.problems.sampling import Frames
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms

_LAYERS = 2
_LIGHTENINGS = 12


def light_logicals(problem: Problem, tries: int = 40, seed: int = 0) -> list[Array]:
    """The columns of each of the lightest logical errors that were found.

    They are sought among the columns of one basis, within a round or two where that holds any.
    """
    if problem.observables is None:
        raise ValueError(f"{problem} has no observables")
    generator = np.random.default_rng(seed)
    by_column = problem.h.T.tocsr().astype(float)
    checks = _as_integers(problem.h)
    flips = _as_integers(problem.observables)
    found: set[tuple[int, ...]] = set()
    for layers in (_LAYERS, None):
        windows = list(_windows(problem, layers))
        for attempt in range(tries):
            window = generator.permutation(windows[attempt % len(windows)])
            lightest = _lightest_logicals(window.tolist(), checks, flips)
            for _ in range(_LIGHTENINGS if lightest else 0):
                columns = _nearest_first(by_column, window, lightest[0], generator)
                lightest = sorted(
                    lightest[:1] + _lightest_logicals(columns, checks, flips), key=len
                )
                found.update(lightest)
        if found:
            break
    ranked = sorted(found, key=lambda columns: (len(columns), columns))
    return [np.array(columns) for columns in ranked if len(columns) == len(ranked[0])]


class PlantedFrames(NamedTuple):
    """Each error holds as much of a logical error as is under half of it."""

    problem: Problem
    logicals: list[Array]
    in_noise: bool = True
    """Whether it holds an ordinary shot's faults too."""

    def sample(self, shots: int, *, seed: int, first: int = 0) -> Frames:
        errors = self.problem.sample(shots, seed=seed, first=first).errors
        errors *= self.in_noise
        generator = np.random.default_rng([seed, first])
        for error in errors:
            logical = self.logicals[generator.integers(len(self.logicals))]
            chosen = generator.choice(logical, (len(logical) - 1) // 2, replace=False)
            error[chosen] ^= 1
            if self.problem.sides == 2:  # half of the flips are Y errors
                partners = (chosen + self.problem.n) % len(error)
                error[partners[generator.random(len(chosen)) < 0.5]] ^= 1
        return Frames(errors, self.problem.syndrome(errors))


def is_less_likely(decoder: Decoder, errors: Bits, margin: float = 1e-6) -> Array:
    """For each error, whether the decoder's correction has lower log-odds, by over a margin."""
    priors = decoder.problem.priors[None]
    corrections = decoder.decode_batch(decoder.problem.syndrome(errors))
    return np.asarray(log_odds(corrections, priors) < log_odds(errors, priors) - margin)


def _windows(problem: Problem, layers: int | None) -> Iterator[Array]:
    """Sets of columns that flip checks of one side alone, within so many layers."""
    graph = find_mechanisms(problem)
    parts = graph.sides.parts[: problem.h.shape[1]]
    by_column = problem.h.tocsc()
    seen = np.flatnonzero(np.diff(by_column.indptr))
    own_layers = graph.layer[by_column.indices]
    first = np.minimum.reduceat(own_layers, by_column.indptr[seen])
    last = np.maximum.reduceat(own_layers, by_column.indptr[seen])
    for side in range(2):
        is_own = parts[seen, 1 - side] < 0
        if not graph.signature[seen[is_own]].any():
            continue
        span = layers or last.max() + 1
        for start in range(max(last.max() + 2 - span, 1)):
            yield seen[is_own & (first >= start) & (last < start + span)]


def _nearest_first(
    by_column: Matrix, window: Array, logical: tuple[int, ...], generator: np.random.Generator
) -> list[int]:
    """A random order that favours the columns whose checks lie on a logical error."""
    is_outside = by_column[list(logical)].getnnz(axis=0) == 0
    distance = by_column[window] @ is_outside + 2 * generator.random(len(window))
    return list(window[np.argsort(distance)].tolist())


def _lightest_logicals(
    columns: list[int], checks: list[int], flips: list[int]
) -> list[tuple[int, ...]]:
    """Eliminate in this order. Each dependent column closes a cycle with the earlier ones."""
    pivots: dict[int, tuple[int, int, int]] = {}
    cycles = []
    for place, column in enumerate(columns):
        syndrome = checks[column]
        flipped = flips[column]
        members = 1 << place
        while pivot := pivots.get(syndrome.bit_length()):
            syndrome ^= pivot[0]
            flipped ^= pivot[1]
            members ^= pivot[2]
        if syndrome:
            pivots[syndrome.bit_length()] = syndrome, flipped, members
        elif flipped:
            cycles.append(members)
    lightest = sorted(cycles, key=int.bit_count)[:3]
    return [
        tuple(sorted(column for place, column in enumerate(columns) if members >> place & 1))
        for members in lightest
    ]


def _as_integers(matrix: Matrix) -> list[int]:
    """Each column, with a bit for each of its rows."""
    rows = sparse.lil_matrix(matrix.T).rows
    return [sum(1 << row for row in column) for column in rows]
