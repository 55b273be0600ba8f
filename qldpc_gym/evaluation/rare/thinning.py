"""One repeat: sample failures at a high noise, and follow their descendants down to the target."""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.cores import Cores, lightest
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.steps import (
    STEP,
    Particles,
    are_heavy,
    step_down,
    step_down_patiently,
    stir,
)
from qldpc_gym.evaluation.rare.sums import ALL, CORED, HEAVY, PLANTED, REST, moments, no_sums

_STEEP = 0.7
"""With levels closer than this, a failure needs over six faults, and moves matter most."""
_SURGE = 6
"""A repeat with a lucky family makes up to this many times its usual copies."""


class RepeatPlan(NamedTuple):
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
    is_patient: bool = False
    """Whether ancestors cost so much that a family with few survivors is worth more copies."""


class Repeat(NamedTuple):
    order: RepeatPlan
    sums: Array
    lightest: Rows
    sampling_cost: float
    thinning_cost: float
    decoded: int


def run_repeat(judge: Judge, order: RepeatPlan, known: Rows) -> Repeat:
    noise, scales = judge.noise, order.scales
    cores, sums, batch = Cores(known, noise), no_sums(len(scales)), noise.batch(scales[0])
    sizes = (min(batch, order.shots - first) for first in range(0, order.shots, batch))
    failures = [judge.failing(noise.sample(size, scales[0], judge.rng)) for size in sizes]
    particles, sampling_cost = Particles.sampled(Rows.joined(failures)), judge.spent
    last, heavy = particles.errors, np.zeros(len(particles.errors), bool)
    for level, (scale, rate) in enumerate(zip(scales, order.rates, strict=True)):
        hurried = judge.spent > order.allowance
        if level:
            luck = particles.weights.sum() / order.shots / order.rates[level - 1]
            most = 1 if hurried else _SURGE * max(order.particles, 1)
            copies = min(min(order.particles * luck, most) / STEP, batch)
            is_patient, above = order.is_patient and not hurried, particles
            step = step_down_patiently if is_patient else step_down
            particles = step(judge, above, scales[level - 1], scale, copies)
            heavy = are_heavy(above, particles, is_patient)
        if 0 < level < len(scales) - 1 and not hurried:
            ratio = scales[level + 1] / scale
            if ratio > _STEEP or not order.is_slow:
                stirred = stir(judge, particles.errors, scale, scale * math.sqrt(ratio))
                particles = particles._replace(errors=stirred)
        errors, weights, families, _ = particles
        cored, last = cores.count_in(errors) > 0, errors if len(errors) else last
        for part, kept in (ALL, 1), (CORED, cored), (REST, ~cored), (HEAVY, heavy):
            sums[level, part] = moments(np.bincount(families, weights * kept))
        need = float(np.clip(cores.chances(scale).sum() / rate, 0.05, 1))
        planted = min(need * order.particles, 1 if hurried else batch)
        sums[level, PLANTED] = moments(order.shots * cores.plant(judge, scale, planted))
    thinning_cost = judge.spent - sampling_cost
    return Repeat(order, sums, lightest(last, noise, 4), sampling_cost, thinning_cost, judge.shots)
