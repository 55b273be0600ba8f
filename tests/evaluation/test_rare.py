"""The estimator against exact sums. Budgets are in shots, so every result is repeatable."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reports.exact_rates import Majority, repetition_codes, summed
from scipy import stats

from qldpc_gym import Problem, make_decoder, plot_error_rates, read_estimates
from qldpc_gym.evaluation.rare.cores import Cores
from qldpc_gym.evaluation.rare.engine import estimate_error_rate
from qldpc_gym.evaluation.rare.estimate import Level, with_bounding_levels
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.levels import levels_of
from qldpc_gym.evaluation.rare.noise import Noise, parities
from qldpc_gym.evaluation.rare.pilot import Plan, start_lower
from qldpc_gym.evaluation.rare.report import format_estimates
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.sums import (
    ALL,
    CORED,
    HEAVY,
    PLANTED,
    REST,
    SQUARES,
    TOTAL,
    gamma_interval,
    moments,
    no_sums,
)
from qldpc_gym.evaluation.rare.thinning import RepeatPlan, run_repeat
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")


def estimate(problem, decoder, shots=40_000, **options):
    return estimate_error_rate(problem, decoder, max_shots=shots, workers=1, **options)


def holds(found, rate, confidence=0.999):
    low, high = found.interval(confidence)
    return low <= rate <= high


class Erratic:
    """Fails on a fixed random set of the errors with two or more faults, so it is not monotone.

    Each column has a check of its own, and the one observable is never flipped.
    """

    def __init__(self, problem):
        self.n, self.sides = problem.n, problem.sides
        self.fails = np.random.default_rng(5).random(2 ** problem.h.shape[0]) < 0.4

    def decode_batch(self, syndromes):
        faults = syndromes.reshape(len(syndromes), self.sides, self.n).any(axis=1).sum(axis=1)
        return (self.fails[syndromes @ 2 ** np.arange(syndromes.shape[1])] & (faults > 1))[:, None]


def open_problem(chances):
    """`chances` has a row for each node: of a flip, or of X, Z and Y."""
    chances = np.array(chances, float)
    priors = np.column_stack([1 - chances.sum(axis=1), chances])
    width = len(priors) * priors.shape[1] // 2
    return Problem(
        np.eye(width), priors, noise="circuit", name="open", observables=np.zeros((1, width))
    )


def enumerated(problem, scale):
    """Every error as a set of faults, whether it fails, and its chance at this scale."""
    chances, values = problem.priors[:, 1:], problem.priors.shape[1]
    totals = chances.sum(axis=1, keepdims=True)
    scaled = chances * np.clip(0.5 / np.maximum(totals, 1e-300), 1, scale)
    priors = np.column_stack([1 - scaled.sum(axis=1), scaled])
    states = np.array(list(itertools.product(range(values), repeat=problem.n)))
    errors = states if values == 2 else np.hstack([states & 1, states >> 1])
    faults = [{n * (values - 1) + v - 1 for n, v in enumerate(state) if v} for state in states]
    failed = Erratic(problem).decode_batch(errors)[:, 0]
    return faults, failed, priors[np.arange(problem.n), states].prod(axis=1)


NOISES = {
    "even flips": [[0.01]] * 7,
    "uneven flips": [[0.002], [0.01], [0.03], [0], [0.2], [0.004], [0.02]],
    "erased and certain flips": [[0.5], [0.01], [0.02], [0.01], [0], [0.03], [1], [0.7]],
    "depolarizing": [[0.005] * 3] * 4,
    "biased": [[0.02, 0.001, 0], [0, 0, 0.01], [0.1, 0.05, 0.15], [0.001, 0.02, 0.004]],
}


@pytest.mark.parametrize("chances", NOISES.values(), ids=NOISES)
def test_every_part_of_a_repeat_has_the_exact_mean_on_every_level(chances):
    problem, scales, shots = open_problem(chances), [12.0, 4.0, 1.0], 40_000
    noise, exact = Noise(problem), [enumerated(problem, scale) for scale in scales]
    faults, failed, odds = exact[-1]
    likely = [faults[at] for at in np.argsort(-odds * failed)[[0, 2, 3]]]
    cored = np.array([any(core <= error for core in likely) for error in faults])
    judge = Judge(
        DecoderUnderTest(problem, Erratic(problem), 0, needs_id=False), noise, "shots", [1]
    )
    rates = [chance @ failed for *_, chance in exact]
    order = RepeatPlan(scales, rates, shots, 4000, np.inf)
    sums = run_repeat(judge, order, Rows.of_lists([sorted(core) for core in likely])).sums
    for level, (*_, chance) in zip(sums, exact, strict=True):
        for part, among in (ALL, True), (CORED, cored), (REST, ~cored), (PLANTED, cored):
            error = np.sqrt(level[part, SQUARES]) / shots
            assert abs(level[part, TOTAL] / shots - chance @ (failed & among)) < 4 * error
            assert error < 0.04 * (chance @ failed)


def test_tiny_repeats_are_unbiased_too_even_with_wrong_guesses_or_in_a_hurry():
    problem = open_problem([[0.05], [0.1], [0.03], [0.08]] * 2)
    noise, (_, failed, chance) = Noise(problem), enumerated(problem, 1)
    judge = Judge(
        DecoderUnderTest(problem, Erratic(problem), 0, needs_id=False), noise, "shots", [2]
    )
    orders = [RepeatPlan([2.0, 1.0], [guess, 0.1], 60, 0.3, 0) for guess in (0.01, 0.3)] * 200
    rates = [run_repeat(judge, order, Rows.empty()).sums[-1, ALL, TOTAL] / 60 for order in orders]
    assert stats.sem(rates) < 0.2 * (chance @ failed)
    assert abs(np.mean(rates) - chance @ failed) < 3.5 * stats.sem(rates)


@given(st.lists(st.lists(st.integers(0, 11), max_size=6), min_size=1, max_size=8))
def test_cores_are_counted_as_subsets_and_faults_flip_what_the_problem_says(lists):
    problem = Problem.depolarizing("Steane", 0.1)
    noise = Noise(problem)
    errors = noise.overlay(Rows.empty(len(lists)), Rows.of_lists(lists))
    sets = [set(row) for row in errors.lists()]
    cores = [sorted(error)[:2] for error in sets if error]
    counts = Cores(Rows.of_lists(cores), noise).count_in(errors)
    assert counts.tolist() == [sum(set(core) <= error for core in cores) for error in sets]
    dense = np.zeros((len(sets), 14), np.uint8)
    for row, error in zip(dense, sets, strict=True):
        for node, value in (divmod(fault, 3) for fault in error):
            row[[node, 7 + node]] = [(1, 0), (0, 1), (1, 1)][value]
    assert (parities(errors, noise.columns, 14) == dense).all()
    assert (parities(errors, noise.checks, 6) == problem.syndrome(dense)).all()
    assert (parities(errors, noise.observables, 2) == problem.predict_observables(dense)).all()


def small_circuit():
    from samples import memory_circuit

    return Problem.from_circuit(memory_circuit(1e-5))


@pytest.mark.parametrize(
    "build",
    [
        lambda: repetition_codes(np.full(9, 0.0003)),
        lambda: summed(Problem.depolarizing("Steane", 1e-4), "rl-svns", 7),
        lambda: summed(small_circuit(), "rl-svns", 3),
    ],
    ids=["repetition", "depolarizing", "circuit"],
)
def test_an_estimate_holds_the_exact_rate(build):
    problem, decoder, rate = build()
    found = estimate(problem, decoder, 100_000)
    low, high = found.interval()
    assert found.is_reliable
    assert holds(found, rate)
    assert found.lower_bound <= min(low, 1.1 * rate)
    assert high < 3 * low
    assert [level.scale for level in found.curve][-1] == 1 < found.curve[0].scale


def test_the_whole_curve_holds_the_binomial_tail():
    problem, decoder, _ = repetition_codes(np.full(11, 0.01))
    found = estimate(problem, decoder)
    assert len(found.curve) > 5
    assert found.curve[0].error_rate == found.errors / found.shots
    assert all(holds(level, stats.binom.sf(5, 11, 0.01 * level.scale)) for level in found.curve)


def test_the_search_finds_a_floor_that_no_sampled_failure_shows():
    problem, decoder, rate = repetition_codes(np.full(15, 0.005), np.full(3, 1e-6))
    found = estimate(problem, decoder, 100_000)
    assert repetition_codes(np.full(15, 0.005)).rate < 1e-3 * rate
    assert holds(found, rate)
    assert 0.6 * rate < found.lower_bound < rate
    assert found.lightest_errors[:3].sum(axis=0).tolist() == [0] * 15 + [2] * 3


def test_a_floor_too_wide_to_search_makes_the_estimate_unreliable():
    problem, decoder, rate = repetition_codes(np.full(15, 0.01), *np.full((30, 3), 1e-5))
    with pytest.warns(UserWarning, match="not reliable.*thinning missed"):
        found = estimate(problem, decoder, 2000)
    assert not found.is_reliable
    assert 0 < found.lower_bound < rate


def test_a_short_budget_is_not_reliable_and_says_why():
    with pytest.warns(UserWarning, match="few ancestors are left"):
        found = estimate(*repetition_codes(np.full(15, 0.05))[:2], 3000)
    assert not found.is_reliable


def test_the_interval_of_an_unreliable_estimate_still_holds_the_exact_rate(tmp_path):
    """The budget is too small to find most of the floor."""
    problem, decoder, rate = repetition_codes(np.full(11, 0.002), *np.full((30, 5), 3e-5))
    out = tmp_path / "floor.json"
    found = estimate(problem, decoder, 2000, out=out)
    low, high = found.interval()
    assert not found.is_reliable
    assert found.curve[-1].statistical_interval()[1] < rate / 2
    assert low < rate < high
    assert high < found.interval(0.999)[1]
    assert read_estimates(out) == [found]
    assert json.loads(out.read_text())["estimates"][0]["interval"] == [low, high]
    assert f"{high:.1e})" in format_estimates([found]).splitlines()[-1]
    bar = plot_error_rates([found]).axes[0].collections[-1]
    assert bar.get_segments()[0][:, 1].tolist() == [low, high]


def test_a_doubted_point_is_bounded_by_the_nearest_reliable_one_or_by_the_count():
    def level(rate, *doubts, is_upper_bound=False):
        return Level(1.0, rate, is_upper_bound, rate / 10, rate / 100, 0.0, 100.0, doubts)

    levels = [level(1e-3, "few"), level(1e-4, "few"), level(1e-5), level(1e-6, "few")]
    levels.append(level(1e-6, "none", is_upper_bound=True))
    curve = with_bounding_levels(levels, errors=10, shots=10_000)
    highs = [point.interval()[1] for point in curve]
    assert stats.poisson.cdf(10, 10_000 * highs[0]) == pytest.approx(0.025)
    assert highs[0] == highs[1]
    assert highs[2] == highs[3] == highs[4] == curve[4].error_rate < 1.3e-5
    assert with_bounding_levels(levels, errors=0, shots=0)[1].interval()[1] == 1


def doubts_of(change):
    """Of a run whose 16 repeats each have 25 equal families, after a change to it."""
    run = Run(Plan([3.0, 1.0], [1, 1], 1, 1), no_sums(2), Rows.empty(), shots=16_000, repeats=16)
    run.sums[:, [ALL, REST]] = moments(np.ones(400))
    run.groups = [[1000, 25, 25] for _ in range(16)]
    change(run)
    return levels_of(run, Noise(Problem.bit_flip("Steane", 0.01)))[-1]


def test_large_weights_and_repeats_that_disagree_are_doubts():
    def heavy(run):
        run.sums[1, HEAVY] = moments(np.ones(60))

    def drifting(run):
        run.groups = [[1000, 25, 5 + 40 * (at > 7)] for at in range(16)]

    plain = doubts_of(lambda run: None)
    assert plain.doubts == ()
    assert [doubt[:22] for doubt in doubts_of(heavy).doubts] == ["the weights grew large"]
    assert [doubt[:20] for doubt in doubts_of(drifting).doubts] == ["the repeats disagree"]
    assert doubts_of(drifting).standard_error > 4 * plain.standard_error


@given(st.integers(1, 500), st.floats(1e-20, 1e3))
def test_equal_terms_give_the_exact_poisson_interval(count, weight):
    low, high = gamma_interval(count * weight, count**0.5 * weight, weight)
    assert stats.poisson.sf(count - 1, low / weight) == pytest.approx(0.025)
    assert stats.poisson.cdf(count, high / weight) == pytest.approx(0.025)


def test_a_decoder_that_never_fails_gets_an_upper_bound():
    problem = Problem.from_matrix(np.eye(4), 0.01, np.ones((1, 4)))
    with pytest.warns(UserWarning, match="only an upper bound"):
        found = estimate(problem, "bp", 5000)
    assert (found.is_upper_bound, found.is_reliable, found.errors) == (True, False, 0)
    assert found.interval() == (0, pytest.approx(found.error_rate))
    assert found.error_rate == pytest.approx(3.689 / found.shots, rel=0.001)
    assert found.lightest_errors.shape == (0, 4)


@pytest.mark.parametrize("p", [0.3, 0.5, 0.9])
def test_common_failures_are_simply_counted(p):
    problem, decoder, rate = repetition_codes(np.full(3, p))
    found = estimate(problem, decoder, 3000)
    assert [level.scale for level in found.curve] == [1]
    assert found.is_reliable
    assert holds(found, rate)


def test_the_lightest_errors_fail_in_the_environment_and_ties_are_told_from_mistakes():
    import gymnasium as gym

    problem = Problem.bit_flip("BB72", 0.001)
    decoder = make_decoder("svns", problem, order=np.arange(72), max_iter=2)
    found = estimate(problem, decoder, 20_000)
    errors, weights = found.lightest_errors, found.lightest_errors.sum(axis=1)
    assert (errors.dtype, errors.shape[1]) == (np.uint8, 72)
    assert weights.tolist() == sorted(weights)
    answers = decoder.decode_detailed(problem.syndrome(errors))
    signs = np.sign(answers.corrections.sum(axis=1, dtype=int) - weights.astype(int))
    expected = np.array(["tie", "suboptimal", "outweighed"])[signs]
    assert found.verdicts == np.where(answers.converged, expected, "stalled").tolist()
    env = gym.make("QLDPC-SVNS-v0", code="BB72", error_rate=0.001, max_iter=2)
    observation, done = env.reset(options={"error": errors[0]})[0], False
    while not done:
        observation, _, *ends, info = env.step(int(observation["action_mask"].argmax()))
        done = any(ends)
    assert not info["is_success"]


@pytest.mark.parametrize(
    ("priors", "verdict"),
    [([0.01] * 3, "outweighed"), ([0.1, 0.1, 1 / 82], "tie"), ([0.1, 0.1, 1e-4], "suboptimal")],
)
def test_a_verdict_compares_the_chances_of_the_error_and_the_correction(priors, verdict):
    found = estimate(*repetition_codes(np.array(priors))[:2], 2000)
    assert found.verdicts[found.lightest_errors.tolist().index([1, 1, 0])] == verdict


class OneAtATime:
    def decode(self, syndrome):
        return Majority([5]).decode_batch(syndrome[None])[0]


def test_a_decoder_may_be_a_peer_an_agent_or_any_object_that_decodes():
    problem, _, rate = repetition_codes(np.full(5, 0.01))
    decoders = [OneAtATime(), lambda observation: observation["action_mask"].argmax(), "bp"]
    for decoder in decoders:
        assert holds(estimate(problem, decoder, 8000), rate)
    pymatching = pytest.importorskip("pymatching")
    matching = pymatching.Matching.from_check_matrix(problem.h, faults_matrix=problem.observables)
    found = estimate_error_rate(problem, matching, max_shots=8000)
    assert holds(found, rate)
    assert set(found.verdicts) == {"unknown"}
    with pytest.raises(ValueError, match="cannot be pickled"):
        estimate_error_rate(problem, matching, max_shots=10, workers=2)


def test_threads_give_a_right_and_repeatable_estimate():
    problem, _, rate = repetition_codes(np.full(5, 0.01))
    first, second = (estimate_error_rate(problem, "bp", max_shots=8000, workers=2) for _ in "12")
    assert first.curve == second.curve
    assert holds(first, rate)


def test_a_time_budget_is_kept_by_the_clock(monkeypatch):
    fails, now = Judge.fails, [0.0]

    def slowly(judge, errors):
        now[0] += len(errors) / 500
        return fails(judge, errors)

    monkeypatch.setattr(Judge, "fails", slowly)
    monkeypatch.setattr("qldpc_gym.evaluation.rare.judge.clock", lambda: now[0])
    problem, decoder, _ = repetition_codes(np.full(3, 1e-3))
    found = estimate_error_rate(problem, decoder, max_seconds=20, workers=1)
    assert found.seconds == pytest.approx(now[0])
    assert 19 < found.seconds < 21


@pytest.mark.parametrize(("power", "start"), [(2, 27), (6, 3)])
def test_sampling_starts_lower_only_if_light_failures_are_cheaper_there(monkeypatch, power, start):
    """Three faults fail, and a shot's time is that power of the noise."""
    problem, decoder, _ = repetition_codes(np.full(5, 1e-4))
    sample, now = Noise.sample, [0.0]

    def slowly(noise, shots, scale, rng):
        now[0] += shots * 1e-3 * (scale / 27) ** power
        return sample(noise, shots, scale, rng)

    monkeypatch.setattr(Noise, "sample", slowly)
    monkeypatch.setattr("qldpc_gym.evaluation.rare.judge.clock", lambda: now[0])
    judge = Judge(
        DecoderUnderTest(problem, decoder, 0, needs_id=False), Noise(problem), "seconds", [0]
    )
    scales = [27.0, 9.0, 3.0, 1.0]
    plan = Plan(scales, [1e-11 * scale**3 for scale in scales], 1e-3, 1.0)
    assert start_lower(judge, plan, 3, 100, 1e9).scales[0] == start
    assert start_lower(judge, plan, 3, 100, 1e3) == plan  # too few failures would be sampled


def test_a_long_run_searches_for_less_of_its_time_and_takes_the_lower_start(monkeypatch, tmp_path):
    fails, now, plans = Judge.fails, [0.0], []

    def slowly(judge, errors):
        now[0] += len(errors) / 5
        return fails(judge, errors)

    def one_lower(judge, plan, *limits):
        plans.append(plan)
        return plan._replace(scales=plan.scales[1:], rates=plan.rates[1:])

    monkeypatch.setattr(Judge, "fails", slowly)
    monkeypatch.setattr("qldpc_gym.evaluation.rare.judge.clock", lambda: now[0])
    monkeypatch.setattr("qldpc_gym.evaluation.rare.engine.start_lower", one_lower)
    problem, decoder, rate = repetition_codes(np.full(3, 1e-3))
    out = tmp_path / "long.json"
    found = estimate_error_rate(problem, decoder, max_seconds=2400, workers=1, out=out)
    assert [level.scale for level in found.curve] == plans[0].scales[1:]
    assert holds(found, rate)
    (stored,) = json.loads(out.read_text())["estimates"]
    assert stored["run"]["searched"] == pytest.approx(0.12 * 1200)  # as if the budget were half
