"""How often each error happened, from a decoder's corrections less the decoder's own bias.

A decoder prefers the simplest explanation, so it finds too few errors, and hardly any that
resemble a likelier one. Shots drawn from the current model show by how much.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.priors.errors import Errors
from qldpc_gym.priors.likeness import kinds
from qldpc_gym.priors.record import Record

_EFFORT = 0.05
"""The mistakes of a hasty search are in the simulated shots too, and so cancel."""

_THRIFT = 0.5
"""Scales the decoder's priors, so that it still picks an error that two others could imitate."""

_CHUNK_BYTES = 2**20
_CHUNK_SHOTS = 512


class FaultCounts(NamedTuple):
    shots: int
    happened: Array
    """An estimate for each error, which can be negative."""
    dispersion: Array
    """Its variance, over that of a Poisson count."""
    unexplained: float
    """The share of recorded shots with no correction, beyond that of the simulated ones."""


class Step(NamedTuple):
    recorded: int
    simulated: int
    seed: int


def count_errors(
    errors: Errors,
    chances: Array,
    record: Record,
    step: Step,
    pool: Executor,
    advance: Callable[[int], object],
) -> FaultCounts:
    problem = errors.problem(chances)
    decoder = make_decoder("rl-relay", errors.problem(_THRIFT * chances), effort=_EFFORT)
    touched = problem.h.getnnz(axis=1) > 0
    size = min(max(_CHUNK_BYTES // max(problem.h.shape), 4), _CHUNK_SHOTS)

    def on_recorded(part: range) -> tuple[Array, int]:
        result = decoder.decode_detailed(record.rows(slice(part.start, part.stop)) & touched)
        return errors.count(result.corrections), int(result.converged.sum())

    def on_simulated(part: range) -> tuple[Array, int]:
        drawn, syndromes = problem.sample(len(part), seed=step.seed, first=part.start)
        found, converged, *_ = decoder.decode_detailed(syndromes)
        tallies = errors.count(drawn), errors.count(found), errors.count(found, drawn)
        return np.array(tallies), int(converged.sum())

    def total(tally: Callable[[range], tuple[Array, int]], shots: int) -> tuple[Array, float]:
        parts = [range(shots)[start : start + size] for start in range(0, shots, size)]
        sums, converged = np.zeros(1, np.int64), 0
        for part, (tallies, solved) in zip(parts, pool.map(tally, parts), strict=True):
            sums, converged = sums + tallies, converged + solved
            advance(len(part))
        return sums, converged / shots

    recorded, explained = total(on_recorded, step.recorded)
    (drawn, found, right), explicable = total(on_simulated, step.simulated)
    kind, scale = kinds(errors.h, chances), step.recorded / step.simulated

    def of_its_kind(counts: Array) -> Array:
        return np.asarray(np.bincount(kind, counts)[kind] + 1)

    # What was drawn is known, so the luck of the draw is taken out of what was found.
    recall, expected = of_its_kind(right) / of_its_kind(drawn), step.recorded * chances
    usual = scale * (found - recall * (drawn - step.simulated * chances))
    left = np.maximum(of_its_kind(found) - recall**2 * of_its_kind(drawn), 0)
    usually = scale * of_its_kind(found)
    dispersion = np.maximum((usually + scale**2 * left) / of_its_kind(expected), 1)
    return FaultCounts(
        step.recorded, expected + recorded - usual, dispersion, explicable - explained
    )
