"""Estimates for decoders that fail by chance, or are slow to fail, as a random search is."""

import numpy as np
import pytest
from reports.exact_rates import Known, on_fixed_levels, repetition_codes, unlucky
from scipy import stats

from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.pilot import Plan, make_plan
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.steps import Particles, are_heavy, step_down_patiently
from qldpc_gym.evaluation.rare.sums import ALL, HEAVY, TOTAL, no_sums
from qldpc_gym.evaluation.rare.thinning import RepeatPlan, run_repeat
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest


def judge_of(known, unit="shots"):
    under_test = DecoderUnderTest(known.problem, known.decoder, 0, needs_id=False)
    return Judge(under_test, Noise(known.problem), unit, [3])


@pytest.mark.parametrize(("kept", "copies"), [(0.6, 12), (0.4, 12), (0.15, 12), (0.5, 0.7)])
def test_extra_copies_keep_the_mean_weight(kept, copies):
    """A vote of five fails while three faults are left, and more faults never mend that."""
    judge, families = judge_of(repetition_codes(np.full(5, 0.01))), 500
    errors = Rows.of_lists([[0, 1, 2], [0, 1, 2, 3]] * families)
    weights = np.tile([0.75, 0.25], families)
    old = Particles(errors, weights, np.arange(len(errors)) // 2, np.ones(len(errors)))
    new = step_down_patiently(judge, old, 1 / kept, 1, copies * families)
    totals, exact = (
        np.bincount(new.families, new.weights, families),
        stats.binom.sf(2, [3, 4], kept),
    )
    assert abs(totals.mean() - exact @ [0.75, 0.25]) < 3.5 * stats.sem(totals)
    assert stats.sem(totals) < 0.1 * totals.mean()


def test_patience_keeps_the_families_that_fail_by_chance():
    known = unlucky([0.5, 0.1, 0.01], [0.03, 0.05, 0.12])
    hasty, patient = (on_fixed_levels(known, is_patient, 0) for is_patient in (False, True))
    assert any("weights grew large" in doubt for doubt in hasty.doubts)
    assert patient.doubts == ()
    assert patient.ancestors > 1.5 * hasty.ancestors
    assert patient.interval()[0] < known.rate < patient.interval()[1]


def test_patience_excuses_many_tries_only_below_their_limit_and_if_the_family_lost_weight():
    old = Particles.sampled(Rows.empty(4))
    weights, tries = np.array([2, 0.5, 2, 0.5]), np.array([100, 101, 101, 1000])
    new = old._replace(weights=weights, tries=tries)
    assert are_heavy(old, new, is_patient=False).tolist() == [False, True, True, True]
    assert are_heavy(old, new, is_patient=True).tolist() == [False, False, True, True]


class Fragile:
    """Fails on exactly two faults in the first five bits, and almost any further fault mends it."""

    def decode_batch(self, syndromes):
        is_quiet = syndromes[:, 5:].sum(axis=1) < 21
        return ((syndromes[:, :5].sum(axis=1) == 2) & is_quiet)[:, None]


def test_a_kind_that_more_faults_mend_is_heavy_however_many_copies_it_gets():
    known = Known(unlucky([0], [0.1]).problem, Fragile(), 0)
    order = RepeatPlan([2.0, 1.0], [0.002, 0.05], 3000, 30, np.inf, is_patient=True)
    sums = run_repeat(judge_of(known), order, Rows.empty()).sums
    assert sums[1, ALL, TOTAL] > 5 * sums[0, ALL, TOTAL]
    assert sums[1, HEAVY, TOTAL] > 0.3 * sums[1, ALL, TOTAL]


@pytest.mark.parametrize(
    ("price", "copies", "is_patient"), [(2, 2, False), (12, 6, False), (75, 15, True)]
)
def test_dear_ancestors_get_more_copies_and_patience(price, copies, is_patient):
    """An ancestor costs `price` times as much as taking one error through the three levels."""
    plan = Plan([2.0, 1.5, 1.0], [1e-3, 1e-4, 1e-5], price * 1e-3, 1.0)
    noise = Noise(repetition_codes(np.full(5, 0.01)).problem)
    order = Run(plan, no_sums(3), Rows.empty()).order(4000, np.inf, noise)
    assert order.particles / (order.shots * 1e-3) == pytest.approx(copies, rel=0.01)
    assert order.is_patient is is_patient


def test_the_pilot_samples_fewer_failures_if_the_budget_cannot_follow_them(monkeypatch):
    known, decode, now = repetition_codes(np.full(21, 0.02)), Judge._decode, [0.0]

    def slow_to_fail(judge, errors):
        failed = decode(judge, errors)
        now[0] += 0.002 * len(errors) + 0.5 * failed.sum()
        return failed

    monkeypatch.setattr(Judge, "_decode", slow_to_fail)
    monkeypatch.setattr("qldpc_gym.evaluation.rare.judge.clock", lambda: now[0])
    plan, _ = make_plan(judge_of(known, "seconds"), 600, 600)
    assert stats.binom.sf(10, 21, 0.02 * plan.scales[0]) < 0.001
