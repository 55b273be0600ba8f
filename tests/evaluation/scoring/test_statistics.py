from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qldpc_gym.evaluation.scoring.statistics import paired_p_value, rate_interval, ratio_of_means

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
