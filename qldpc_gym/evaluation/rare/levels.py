"""From a run's sums to the estimate on each level, and the reasons to doubt it."""

import math

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.estimate import Level, with_bounding_levels
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.steps import MANY_TRIES
from qldpc_gym.evaluation.rare.sums import (
    ALL,
    CORED,
    HEAVY,
    LARGEST,
    PLANTED,
    REST,
    SQUARES,
    TOTAL,
    gamma_interval,
    spread_of_repeats,
)

_FEWEST_ANCESTORS = 30
_FEWEST_REPEATS = 4
_HEAVY_SHARE = 0.1
_DISAGREEMENT = 4
"""How many times the variance of the families that between the repeats may be."""
_MARGIN = 0.99
"""The cores can be all the failures that matter, and rounding must not lift them over the rate."""
_ONE_MORE = gamma_interval(0, 0, 1)[1]


def levels_of(run: Run, noise: Noise, *, is_random: bool = False) -> tuple[Level, ...]:
    """A decoder that `is_random` fails on a core only some of the time, so cores give no bound."""
    levels: list[Level] = []
    above = min(_ONE_MORE / max(run.shots, 1), 1)
    for index in range(len(run.plan.scales)):
        known = 0.0
        if run.plan.scales[index] == 1 and not is_random:
            known = _MARGIN * noise.exactly(run.cores).sum()
        levels.append(_level(run, index, above, min(float(known), 1)))
        above = levels[-1].statistical_interval()[1]
    return with_bounding_levels(levels, int(run.sums[0, ALL, TOTAL]), run.shots)


def _level(run: Run, index: int, above: float, known: float) -> Level:
    """`above` bounds the rate if no family gets here. `known` is the chance of the cores alone."""
    sums, shots, scale = run.sums[index], max(run.shots, 1), run.plan.scales[index]
    ancestors = _effective(sums[ALL])
    is_counted = index == 0 and ancestors >= _FEWEST_ANCESTORS
    parts = sums[[ALL] if is_counted else [REST, PLANTED]]
    total, variance = parts[:, TOTAL].sum(), parts[:, SQUARES].sum()
    largest = max(sums[ALL, LARGEST] or shots * above / _ONE_MORE, parts[:, LARGEST].max())
    bound = min(max(_interval(sums[PLANTED], 0)[0] / shots, known), 1)
    if not total and not bound:
        doubt = "no failure was found at this noise, so the rate is only an upper bound"
        return Level(scale, above, True, 0.0, above / _ONE_MORE, 0.0, ancestors, (doubt,))
    groups = np.array(run.groups).reshape(-1, 1 + len(run.sums))
    spread = 0.0 if is_counted else spread_of_repeats(groups[:, 0], groups[:, 1 + index])
    doubts = [] if is_counted else _doubts(run, index)
    if doubts:  # the planted part may be precise, but it says nothing of what thinning missed
        largest = max(largest, total / max(ancestors, 1))
    if spread > _DISAGREEMENT * variance:
        factor = math.sqrt(spread / variance)
        doubts.append(f"the repeats disagree, by {factor:.1f} times what chance explains")
    if known > 1.5 * gamma_interval(total, math.sqrt(variance), largest)[1] / shots:
        doubts.append("the light failures that were found add up to more than the repeats saw")
        largest = max(largest, known * shots)  # a bound from below says nothing of the upper end
    rate = min(max(float(total) / shots, bound), 1)
    error = math.sqrt(max(variance, spread)) / shots
    return Level(scale, rate, False, error, float(largest) / shots, bound, ancestors, tuple(doubts))


def _doubts(run: Run, index: int) -> list[str]:
    sums, doubts = run.sums[index], []
    if run.repeats < _FEWEST_REPEATS:
        doubts.append(f"the budget allowed too few repeats ({run.repeats})")
    planted = sums[PLANTED]
    is_explained = planted[TOTAL] > 9 * sums[REST, TOTAL]
    if run.is_settled and is_explained and _effective(planted) >= _FEWEST_ANCESTORS:
        return doubts  # the rate hardly rests on thinning
    if (ancestors := _effective(sums[ALL])) < _FEWEST_ANCESTORS:
        doubts.append(
            f"few ancestors are left: the rate rests on {math.floor(ancestors)} of the "
            f"{run.sums[0, ALL, TOTAL]:,.0f} sampled failures, and needs {_FEWEST_ANCESTORS}"
        )
    so_far = run.sums[: index + 1, :, TOTAL]
    if (so_far[:, HEAVY] > _HEAVY_SHARE * so_far[:, ALL]).any():
        doubts.append(
            f"the weights grew large: some errors fail in under 1 of {MANY_TRIES} tries once more "
            "faults are added, so thinning seldom meets their kind"
        )
    usual = sums[ALL, SQUARES] / sums[ALL, TOTAL] if sums[ALL, TOTAL] else 0.0
    if not run.is_settled and _interval(planted, 0)[0] > 1.5 * _interval(sums[CORED], usual)[1]:
        doubts.append(
            "the search found a kind of light failure that thinning missed, and may not have found "
            "all of that kind, so the rate may be much higher"
        )
    return doubts


def _effective(part: Array) -> float:
    """The number of equal terms that would be as precise."""
    return float(part[TOTAL] ** 2 / part[SQUARES]) if part[SQUARES] else 0.0


def _interval(part: Array, largest: float) -> tuple[float, float]:
    return gamma_interval(float(part[TOTAL]), math.sqrt(part[SQUARES]), largest)
