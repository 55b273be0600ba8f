"""The steps that take failing errors from one level of noise to the next, and keep their weight."""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.rows import Rows

STEP = 0.12
"""The ratio of the error rates on neighbouring levels. Work times variance is least near here."""
MANY_TRIES, _MOST_TRIES = 100, 1000
MOVES = 3
"""On each level. A move redraws about half as many faults as a step down removes."""
_PATIENCE = 16
"""A family with too few survivors gets up to this many times its share of the copies."""


class Particles(NamedTuple):
    """Failing errors. Their weights add up to an estimate of the failures among the shots."""

    errors: Rows
    weights: Array
    families: Array
    """The sampled failure, or ancestor, that each descends from."""
    tries: Array

    @classmethod
    def sampled(cls, errors: Rows) -> "Particles":
        return cls(errors, np.ones(len(errors)), np.arange(len(errors)), np.ones(len(errors)))


def step_down(judge: Judge, old: Particles, high: float, low: float, copies: float) -> Particles:
    """Thin about so many copies, shared out by weight, and weigh those that still fail."""
    noise, rng = judge.noise, judge.rng
    if not len(old.errors):
        return old
    unit = old.weights.sum() / copies
    # Each count is rounded on its own, which leaves the families uncorrelated.
    counts = (old.weights / unit + rng.random(len(old.weights))).astype(np.int64)
    parents = np.repeat(np.arange(len(counts)), counts)
    thinned = noise.thin(old.errors.take(parents), high, low, rng)
    alive = np.flatnonzero(judge.fails(thinned))
    errors = thinned.take(alive)
    tries = _count_tries(judge, errors, low, high)
    return Particles(errors, unit * tries, old.families[parents[alive]], tries)


def step_down_patiently(
    judge: Judge, old: Particles, high: float, low: float, copies: float
) -> Particles:
    """As `step_down`, but each family goes on until it has the usual number of survivors.

    A decoder that searches at random can fail on one in a hundred of an error's copies. With only
    its share of copies, such a family dies out or gets one survivor of a large weight.
    """
    if not len(old.errors):
        return old
    unit, survivors = old.weights.sum() / copies, []
    units, families = list[float](), list[int]()
    for family in np.unique(old.families):
        weights = old.weights * (old.families == family)
        if share := int(weights.sum() / unit + judge.rng.random()):
            found, drawn = _thin_until_enough(judge, old.errors, weights, high, low, share)
            survivors.append(found)
            units += [unit * share / drawn] * len(found)
            families += [family] * len(found)
    errors = Rows.joined(survivors)
    tries = _count_tries(judge, errors, low, high)
    return Particles(errors, np.array(units) * tries, np.array(families, np.int64), tries)


def _thin_until_enough(
    judge: Judge, parents: Rows, weights: Array, high: float, low: float, fewest: int
) -> tuple[Rows, int]:
    """Thinned copies that fail, and the number of copies that they are counted among.

    The survivor that ends an extended series is left out, as is its copy. That is Haldane's
    estimator for inverse sampling, and keeps the ratio of the two numbers unbiased.
    """
    noise, rng = judge.noise, judge.rng
    wanted, most = 1 + math.ceil(fewest * STEP), _PATIENCE * fewest
    found, drawn = Rows.empty(), 0
    while len(found) < wanted and drawn < most:
        size = min(drawn // 2 + 1, most - drawn, noise.batch(high)) if drawn else fewest
        chosen = rng.choice(len(parents), size, p=weights / weights.sum())
        thinned = noise.thin(parents.take(chosen), high, low, rng)
        alive, missing = np.flatnonzero(judge.fails(thinned)), wanted - len(found)
        if drawn and len(alive) >= missing:
            kept, last = alive[: missing - 1], int(alive[missing - 1])
            return Rows.joined([found, thinned.take(kept)]), drawn + last
        found, drawn = Rows.joined([found, thinned.take(alive)]), drawn + size
    return found, drawn


def are_heavy(old: Particles, new: Particles, is_patient: bool) -> Array:
    """Which errors hint at a kind of failure that the level above seldom holds.

    Many tries are such a hint, unless the copies of that error fail as seldom as its tries do. The
    two then cancel, and the family loses weight like any other. It takes patience to see that.
    """
    heavy = new.tries > MANY_TRIES
    if is_patient and heavy.any():
        before, after = (np.bincount(one.families, one.weights)[new.families] for one in (old, new))
        heavy &= (after > before) | (new.tries == _MOST_TRIES)
    return heavy


def stir(judge: Judge, errors: Rows, scale: float, lower: float) -> Rows:
    """Metropolis moves, which keep the distribution of the failing errors at `scale`.

    A move thins an error to `lower` and thickens it again, and is kept if the error still fails.
    Without moves, a few ancestors with many faults to spare would come to outweigh all others.
    """
    noise, rng, rows = judge.noise, judge.rng, np.arange(len(errors))
    for _ in range(MOVES if len(errors) else 0):
        moved = noise.thicken(noise.thin(errors, scale, lower, rng), lower, scale, rng)
        errors = Rows.joined([errors, moved]).take(rows + len(rows) * judge.fails(moved))
    return errors


def _count_tries(judge: Judge, errors: Rows, low: float, high: float) -> Array:
    """How often each error is thickened until it fails. The mean is one over that chance."""
    tries, waiting, done = np.full(len(errors), float(_MOST_TRIES)), np.arange(len(errors)), 0
    while len(waiting) and done < _MOST_TRIES:
        room = judge.noise.batch(high) // len(waiting)
        width = max(min(done // 2, _MOST_TRIES - done, room), 1)
        thick = judge.noise.thicken(errors.take(np.repeat(waiting, width)), low, high, judge.rng)
        failed = judge.fails(thick).reshape(-1, width)
        ended = failed.any(axis=1)
        tries[waiting[ended]] = done + 1 + failed[ended].argmax(axis=1)
        waiting, done = waiting[~ended], done + width
    return tries
