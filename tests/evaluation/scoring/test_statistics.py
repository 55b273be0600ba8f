from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qldpc_gym.evaluation.scoring.statistics import (
    paired_p_value,
    rate_interval,
    ratio_of_means,
    seed_margin,
    share_of_gap,
)

WEIGHTS = st.lists(st.sampled_from([1, 2, 4, 32]), max_size=5).map(lambda w: np.array(w, int))


@given(WEIGHTS, WEIGHTS)
def test_the_paired_test_counts_every_way_to_share_the_frames(first, second):
    weights = np.concatenate([first, second])
    splits = [abs(weights @ signs) for signs in product((1, -1), repeat=len(weights))]
    expected = np.mean(np.array(splits) >= abs(first.sum() - second.sum()))
    assert paired_p_value(first, second) == pytest.approx(expected)


@pytest.mark.parametrize(("ours", "theirs"), [(0, 9), (40, 25), (3000, 3100)])
def test_without_weights_the_figures_are_scipys(ours, theirs):
    ones, test = np.ones(ours + theirs, int), stats.binomtest(ours, ours + theirs)
    assert paired_p_value(ones[:ours], ones[ours:]) == pytest.approx(test.pvalue)
    interval = rate_interval(np.arange(len(ones)) < ours, ones, len(ones))
    assert interval == pytest.approx(tuple(test.proportion_ci()))


def test_the_intervals_of_weighted_frames_cover_the_truth():
    rng, covered = np.random.default_rng(1), []
    for _ in range(300):
        weights = rng.choice([1, 8], 4000, p=[0.1, 0.9])
        weights = weights[rng.integers(weights) == 0]
        failed = rng.random(len(weights)) < np.where(weights == 1, 0.1, 0.01)
        low, high = rate_interval(failed, weights, 4000)
        work = rng.poisson(np.where(weights == 1, 50, 10))
        ratio, margin = ratio_of_means(work + rng.poisson(7, len(work)), work, weights)
        covered.append((low < 0.019 < high, abs(ratio - 1.5) < margin))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize("heaviest", [1, 4])
def test_the_interval_of_the_gap_covers_the_truth(heaviest):
    """All three fail on the hardest frames, which a test without pairing would take for noise."""
    rng = np.random.default_rng(2)
    covered = []
    for _ in range(400):
        weights = rng.choice([1, heaviest], 4000)
        weights = weights[rng.integers(weights) == 0]
        ease = rng.random(len(weights))
        failed, rule, ceiling = (1 * (ease < limit) for limit in (0.32, 0.35, 0.3))
        _, (low, high) = share_of_gap(failed, rule, ceiling, weights)
        covered.append(low < 0.6 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_a_gap_of_few_frames_has_no_interval_and_none_has_no_share():
    none, two, ones = np.zeros(9), 1 * (np.arange(9) < 2), np.ones(9)
    assert share_of_gap(none, two, none, ones) == (1, None)
    assert share_of_gap(none, two, two, ones) == (None, None)


def test_the_margin_of_seeds_is_students():
    interval = stats.ttest_1samp([3, 5, 10], 0).confidence_interval()
    assert 6 + seed_margin([3, 5, 10]) == pytest.approx(interval.high)
