"""Intervals and paired tests on frames with whole weights. With weights of 1 they are the usual."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qldpc_gym._types import Array
from qldpc_gym.evaluation.results import binomial_interval

_NORMAL_95 = 1.959964


def rate_interval(failed: Array, weights: Array, frames: int) -> tuple[float, float]:
    """The 95% interval of the error rate, where `frames` counts the dropped ones too.

    It is Clopper and Pearson's, for the counts without weights that would be as precise. `failed`
    may hold the share of an agent's seeds that fail each frame.
    """
    own = (weights * failed)[failed != 0]
    unit: Any = own @ own / own.sum() if len(own) else frames / len(weights)
    return binomial_interval(min(own.sum(), frames) / unit, frames / unit)


def paired_p_value(only_first: Array, only_second: Array) -> float:
    """Each argument has the weights of the frames on which that decoder alone failed.

    This is the chance of as uneven a split, if a coin gave each of those frames to a decoder. With
    equal weights it is McNemar's exact two-sided test.
    """
    from scipy.stats import binom

    fewer = int(min(only_first.sum(), only_second.sum()))
    chances = np.eye(1, fewer + 1)[0]  # of each sum of weights, up to the lower of the two
    for weight, count in zip(
        *np.unique([*only_first, *only_second], return_counts=True), strict=True
    ):
        before, chances = chances, np.zeros(fewer + 1)
        taken = np.arange(min(count, fewer // weight) + 1)
        for shift, chance in zip(weight * taken, binom.pmf(taken, count, 0.5), strict=True):
            chances[shift:] += chance * before[: fewer + 1 - shift]
    return min(1.0, 2 * float(chances.sum()))


def ratio_of_means(first: Array, second: Array, weights: Array) -> tuple[float, float]:
    """The ratio over paired frames, and half the width of its 95% interval by the delta method."""
    total = max(float(weights @ second), 1.0)
    ratio = float(weights @ first) / total
    return ratio, _NORMAL_95 * math.sqrt(
        np.square(weights * (first - ratio * second)).sum()
    ) / total


def mean_and_margin(values: Array, weights: Array) -> tuple[float, float]:
    return ratio_of_means(values, np.ones(len(values)), weights)


def share_of_gap(
    failed: Array, rule_failed: Array, ceiling_failed: Array, weights: Array
) -> tuple[float | None, tuple[float, float] | None]:
    """The share of the gap from the rule to the ceiling that is closed, and its 95% interval.

    The interval is Fieller's, for the differences on each frame. It counts one more frame on which
    the agent may go either way, so agreement on a few frames gives no interval of zero width.
    There is no share without a gap, and no interval while the gap itself may be zero.
    """
    closed = weights * (rule_failed - failed)
    gap = weights * (rule_failed - ceiling_failed)
    if gap.sum() <= 0:
        return None, None
    share = float(closed.sum() / gap.sum())
    # The interval is where quadratic * share**2 - 2 * linear * share + constant is below zero.
    quadratic = gap.sum() ** 2 - _NORMAL_95**2 * (gap @ gap)
    linear = closed.sum() * gap.sum() - _NORMAL_95**2 * (closed @ gap)
    constant = closed.sum() ** 2 - _NORMAL_95**2 * (closed @ closed + 1)
    if quadratic <= 0:
        return share, None
    root = math.sqrt(linear**2 - quadratic * constant)
    return share, (float((linear - root) / quadratic), float((linear + root) / quadratic))


def seed_margin(values: Sequence[float]) -> float:
    """Half the width of Student's 95% interval for the mean over seeds; 0 for a single one."""
    if len(values) < 2:
        return 0.0
    quantile = stdtrit(len(values) - 1, 0.975)
    return float(quantile * np.std(values, ddof=1) / math.sqrt(len(values)))


def widened(estimate: float, interval: tuple[float, float], margin: float) -> tuple[float, float]:
    """The interval with an independent error of this half-width added to each side."""
    if not margin:
        return interval
    low, high = interval
    below = math.hypot(estimate - low, margin)
    above = math.hypot(high - estimate, margin)
    return estimate - below, estimate + above
