"""One repeat: sample failures at a high noise, and follow their descendants down to the target."""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym.evaluation.rare.cores import Cores, lightest
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.sums import ALL, CORED, HEAVY, PLANTED, REST, moments, no_sums
from qldpc_gym.jit.compile import Array

STEP = 0.12
"""The ratio of the error rates on neighbouring levels. Work times variance is least near here."""
MANY_TRIES, _MOST_TRIES = 100, 1000
MOVES = 3
"""On each level. A move redraws about half as many faults as a step down removes."""
_STEEP = 0.7
"""With levels closer than this, a failure needs over six faults, and moves matter most."""
_SURGE = 6
"""A repeat with a lucky family makes up to this many times its usual copies."""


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


class Order(NamedTuple):
    """What a repeat is to do. Any values give an unbiased result, and good ones a precise one."""

    scales: list[float]
    """The levels of noise, from the one that is sampled down to 1."""
    rates: list[float]
    """A guess of the rate that thinning finds on each."""
    shots: int
    particles: float
    """About how many failing errors to keep on each level."""
    allowance: float
    """Past this cost, the repeat goes on with as few copies as it can."""
    is_slow: bool = False
    """Whether failing errors take long to decode, so that moves are made only where they help."""


class Repeat(NamedTuple):
    order: Order
    sums: Array
    lightest: Rows
    sampling_cost: float
    thinning_cost: float
    decoded: int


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


def run_repeat(judge: Judge, order: Order, known: Rows) -> Repeat:
    noise, scales = judge.noise, order.scales
    cores, sums, batch = Cores(known, noise), no_sums(len(scales)), noise.batch(scales[0])
    sizes = (min(batch, order.shots - first) for first in range(0, order.shots, batch))
    failures = [judge.failing(noise.sample(size, scales[0], judge.rng)) for size in sizes]
    particles, sampling_cost = Particles.sampled(Rows.joined(failures)), judge.spent
    last = particles.errors
    for level, (scale, rate) in enumerate(zip(scales, order.rates, strict=True)):
        hurried = judge.spent > order.allowance
        if level:
            luck = particles.weights.sum() / order.shots / order.rates[level - 1]
            most = 1 if hurried else _SURGE * max(order.particles, 1)
            copies = min(min(order.particles * luck, most) / STEP, batch)
            particles = step_down(judge, particles, scales[level - 1], scale, copies)
        if 0 < level < len(scales) - 1 and not hurried:
            ratio = scales[level + 1] / scale
            if ratio > _STEEP or not order.is_slow:
                stirred = stir(judge, particles.errors, scale, scale * math.sqrt(ratio))
                particles = particles._replace(errors=stirred)
        errors, weights, families, tries = particles
        cored, last = cores.count_in(errors) > 0, errors if len(errors) else last
        for part, kept in (ALL, 1), (CORED, cored), (REST, ~cored), (HEAVY, tries > MANY_TRIES):
            sums[level, part] = moments(np.bincount(families, weights * kept))
        need = float(np.clip(cores.chances(scale).sum() / rate, 0.05, 1))
        planted = min(need * order.particles, 1 if hurried else batch)
        sums[level, PLANTED] = moments(order.shots * cores.plant(judge, scale, planted))
    thinning_cost = judge.spent - sampling_cost
    return Repeat(order, sums, lightest(last, noise, 4), sampling_cost, thinning_cost, judge.shots)
