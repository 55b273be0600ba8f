"""A short trial run that chooses the levels of noise. Its counts are not used in the estimate."""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym.evaluation.rare.cores import lightest
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.noise import CEILING
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.steps import MOVES, STEP, Particles, step_down

_SHARE = 0.12
"""Of the trial budget, for each half of the pilot at most."""
_FAILURES = 6
_PLENTY, _FEWEST = 5000, 300
"""Sampling goes lower while the whole budget would buy the first number of failures. It stops
before the budget would buy less than the second, unless a higher noise is hardly cheaper or the
budget could not follow that many failures down."""
_LAST_FAILURES = 50
"""A level is not sampled if the whole budget would buy fewer failures there."""
_TIMED_SHOTS = 4096
_MOST_LEVELS = 64
_FALL = -math.log(STEP)


class Plan(NamedTuple):
    scales: list[float]
    rates: list[float]
    shot_cost: float
    """Of a sampled shot."""
    particle_cost: float
    """Of taking one failing error through all the levels."""


class _Probe(NamedTuple):
    scale: float
    shots: int
    cost: float
    failures: Rows

    @property
    def price(self) -> float:
        return self.cost / len(self.failures) if len(self.failures) else math.inf


def make_plan(judge: Judge, budget: float, work: float) -> tuple[Plan, Rows]:
    """The plan, and some failing errors for the search to start from.

    The pilot takes shares of `budget`, and `work` is what all workers will spend on the run.
    """
    top = _climb(judge, budget / 200, 3 * _SHARE * budget)
    if not len(top.failures):
        direct = _probe(judge, 1.0, 1, 1024, judge.spent + 0.01 * budget)
        return Plan([1.0], [1 / direct.shots], direct.cost / direct.shots, 0.0), direct.failures
    top, particle_cost = _descend(judge, top, work, judge.spent + _SHARE * budget)
    scales, rates, seeds = _ladder(judge, top, particle_cost, _SHARE * budget / 2)
    return Plan(scales, rates, top.cost / top.shots, particle_cost), seeds


def start_lower(judge: Judge, plan: Plan, weight: int, budget: float, work: float) -> Plan:
    """Drop the highest levels while that makes the lightest failures cheaper to sample.

    Failures of `weight` faults rule at the target, and their rate grows as that power of the noise.
    The time that a searching decoder takes for a shot can grow faster still.
    """
    while len(plan.scales) > 2:
        (high, low), levels = plan.scales[:2], len(plan.scales)
        cheaper = plan.shot_cost * (low / high) ** weight
        probe = _probe(judge, low, _FAILURES, _TIMED_SHOTS, judge.spent + budget / 100)
        cost = probe.cost / probe.shots
        if cost > cheaper or work * plan.rates[1] < _LAST_FAILURES * cost:
            break
        plan = Plan(plan.scales[1:], plan.rates[1:], cost, plan.particle_cost * (1 - 1 / levels))
    return plan


def _probe(judge: Judge, scale: float, failures: int, most: float, deadline: float) -> _Probe:
    """Sample in growing batches, until there are so many failures or shots."""
    started, shots, found = judge.spent, 0, Rows.empty()
    while not shots or (len(found) < failures and shots < most and judge.spent < deadline):
        affordable = shots * (deadline - judge.spent) / max(judge.spent - started, 1e-9)
        wanted = shots * (failures + 1 - len(found)) / (len(found) + 1)
        size = int(max(min(4 * shots, wanted, affordable, judge.noise.batch(scale)), 0)) + 2
        failed = judge.failing(judge.noise.sample(size, scale, judge.rng))
        shots, found = shots + size, Rows.joined([found, failed])
    return _Probe(scale, shots, max(judge.spent - started, 1e-9), found)


def _climb(judge: Judge, allowance: float, deadline: float) -> _Probe:
    """Raise the noise until a few shots have failed, and give the last probe in which one did."""
    scale, found, best = 1.0, 0, None
    while True:
        probe = _probe(judge, scale, _FAILURES, 1000, min(judge.spent + allowance, deadline))
        found, best = found + len(probe.failures), probe if len(probe.failures) else best
        growing = judge.noise.growing(scale)
        if found >= 3 or not growing or judge.spent >= deadline:
            return best or probe
        scale = max(1.4 * scale, min(0.1 / growing, 1e300))


def _slope(judge: Judge, probe: _Probe) -> float:
    """Roughly d ln(rate) / d ln(scale), from how many more faults a failure has than a shot."""
    chances = judge.noise.at(probe.scale)
    lift = np.where(chances < CEILING, 1 / (1 - np.minimum(chances, CEILING)), 0)
    failures = probe.failures
    excess = failures.sums(lift[failures.items // judge.noise.values]).mean() - lift @ chances
    return float(np.clip(excess, 3.5, 20))


def _failure_cost(judge: Judge, probe: _Probe) -> float:
    """Of decoding a failing error, without the overhead of a call."""
    some, marks = probe.failures.take(np.arange(min(len(probe.failures), 4))), [judge.spent]
    judge.forget()
    for errors in (Rows.empty(1), some):
        judge.fails(errors)
        marks.append(judge.spent)
    overhead, cost = np.diff(marks)
    return float(max(cost - overhead, 0) / len(some))


def _descend(judge: Judge, top: _Probe, work: float, deadline: float) -> tuple[_Probe, float]:
    """Lower the noise until sampling a failure costs about as much as thinning it to the target.

    From a higher noise, most of the thinning would go to kinds of failure that die out.
    """
    cheapest = top.cost / max(len(top.failures) - 0.5, 0.5)
    while True:
        slope = _slope(judge, top)
        levels = max(slope * math.log(top.scale) / _FALL, 1)
        particle_cost = levels * (MOVES + 1 / STEP) * top.cost / top.shots
        particle_cost += levels * 4 * _failure_cost(judge, top)
        limit = max(min(4 * particle_cost, work / _FEWEST), work / _PLENTY, 3 * cheapest)
        if top.scale == 1 or judge.spent >= deadline:
            return top, particle_cost
        fall = 1.2
        if (following := min(particle_cost, work / _LAST_FAILURES)) > limit:
            # Cheap failures are of no use if the budget cannot follow them down.
            limit, fall = following, _FALL
        scale, end = max(top.scale * math.exp(-fall / slope), 1.0), judge.spent + _FAILURES * limit
        lower = _probe(judge, scale, _FAILURES, math.inf, min(end, deadline))
        if len(lower.failures) < 2 or lower.price > limit:
            return top, particle_cost
        top, cheapest = lower, min(cheapest, lower.price)


def _ladder(
    judge: Judge, top: _Probe, particle_cost: float, allowance: float
) -> tuple[list[float], list[float], Rows]:
    """Space the levels by thinning a few errors. When the allowance ends, keep the last spacing."""
    scales, rates = [top.scale], [len(top.failures) / top.shots]
    errors, slope, deadline = top.failures, _slope(judge, top), judge.spent + allowance
    copies = float(np.clip(allowance / particle_cost, 3, 48)) / STEP
    while (high := scales[-1]) > 1:
        steps = min(round(slope * math.log(high) / _FALL + 0.25), _MOST_LEVELS - len(scales))
        low = high ** (1 - 1 / steps) if steps > 1 else 1.0
        ratio = (low / high) ** slope
        if judge.spent < deadline:
            after = step_down(judge, Particles.sampled(errors), high, low, copies)
            errors = after.errors if len(after.errors) else errors
            # Two imagined survivors at the expected ratio steady a small sample.
            survivors = after.tries.clip(max=10).sum()
            ratio = (survivors + 2) / (copies + 2 / max(ratio, 1e-9))
            seen = np.clip(math.log(ratio) / math.log(low / high), slope / 2, 1.5 * slope)
            slope = max(min(float(seen), errors.sizes.min()), 1.0)
        scales.append(low)
        rates.append(max(rates[-1] * min(ratio, 1), 1e-300))
    return scales, rates, lightest(errors, judge.noise, 16)
