"""The part of the search for light failures that tries every error of a weight."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reports.exact_rates import Majority, repetition_codes

from qldpc_gym import Problem, estimate_error_rate
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.levels import levels_of
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.pilot import Plan
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.search import run_search, sets_from
from qldpc_gym.evaluation.rare.sums import ALL, REST, moments, no_sums
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")


class WrongEntry(Majority):
    """The majority vote, as a table in which the entry for one error is wrong."""

    def __init__(self, length, flips):
        super().__init__([length])
        self.error = np.isin(np.arange(length), flips)

    def decode_batch(self, syndromes):
        corrections = super().decode_batch(syndromes)
        return corrections ^ (corrections == self.error).all(axis=1, keepdims=True)


def search(problem, decoder, listed, shots):
    judge = Judge(
        DecoderUnderTest(problem, decoder, 0, needs_id=False), Noise(problem), "shots", [1]
    )
    return run_search(judge, Rows.empty(), Rows.empty(), listed, shots, 1)


@given(st.integers(1, 9), st.integers(1, 40))
def test_the_order_holds_every_set_once_in_batches_of_any_size(faults, most):
    found = []
    while len(sets := sets_from(faults, len(found), most)):
        found += map(tuple, sets.tolist())
    every = [s for size in range(faults) for s in itertools.combinations(range(faults), size + 1)]
    assert found == sorted(every, key=lambda one: (len(one), one[::-1]))


def test_one_wrong_entry_of_a_table_is_found_and_rules_the_rate(monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.rare.search._LARGEST_CLUSTER", 1)  # no lucky finds
    problem, flips = repetition_codes(np.full(61, 1e-4)).problem, [42, 60]
    decoder, rate = WrongEntry(61, flips), 1e-8 * (1 - 1e-4) ** 59
    found = estimate_error_rate(problem, decoder, max_shots=40_000, workers=1)
    assert found.lightest_errors[0].nonzero()[0].tolist() == flips
    assert 0.98 * rate < found.lower_bound < rate < found.interval()[1]


def test_the_search_goes_on_where_it_stopped_and_ends_with_the_lightest_weight_that_fails():
    problem, decoder = repetition_codes(np.full(15, 0.01)).problem, WrongEntry(15, [0, 1, 2])
    assert 15 + 105 < (first := search(problem, decoder, 0, 400).listed) < 15 + 105 + 455
    assert first < search(problem, decoder, first, 400).listed
    assert search(problem, decoder, 0, 5000).listed == 15 + 105 + 455


def test_a_weight_with_too_many_errors_is_left_to_the_other_moves():
    problem, decoder, _ = repetition_codes(np.full(101, 0.01))
    assert search(problem, decoder, 0, 1000).listed == 101


def test_so_is_a_weight_at_which_failures_are_common():
    problem, decoder, _ = repetition_codes(np.full(13, 0.01))
    assert 2**12 < search(problem, decoder, 0, 14_000).listed < 2**12 + 1000  # of 1,716 that fail


class FailsOnY:
    """Each qubit has a check of its own for X and for Z."""

    def decode_batch(self, syndromes):
        return (syndromes[:, :3] & syndromes[:, 3:]).any(axis=1, keepdims=True)


def test_an_x_and_a_z_on_one_qubit_are_not_tried_together():
    priors = np.tile([0.98, 0.01, 0.01, 0], (3, 1))
    problem = Problem(np.eye(6), priors, noise="circuit", name="open", observables=np.zeros((1, 6)))
    finds = search(problem, FailsOnY(), 0, 200)
    assert (finds.listed, len(finds.cores)) == (2**6 - 1, 0)


def test_a_failure_that_is_found_after_the_repeats_leaves_room_above_its_chance():
    run = Run(Plan([3.0, 1.0], [1, 1], 1, 1), no_sums(2), Rows.empty(), shots=10**12, repeats=16)
    run.sums[:, [ALL, REST]], run.groups = moments(np.ones(400)), [[10**12 / 16, 25, 25]] * 16
    run.cores, chance = Rows.of_lists([[2, 5]]), 0.01**2 * 0.99**5
    level = levels_of(run, Noise(Problem.bit_flip("Steane", 0.01)))[-1]
    assert level.doubts
    assert level.interval()[0] < chance < level.interval()[1] / 2


def test_a_stored_run_may_call_its_place_in_the_order_singles():
    stored = Run(Plan([1.0], [1], 1, 1), no_sums(1), Rows.empty(), listed=7).to_json()
    stored["singles"] = stored.pop("listed")
    assert Run.from_json(stored).listed == 7
