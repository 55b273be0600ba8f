import numpy as np
import pytest
from samples import accepting

from agents import StopSettings, train_stop
from agents.stop import training
from agents.stop.iteration import improve, urges
from agents.stop.network import activations, fit, new_layers
from agents.stop.searches import Searches, record
from qldpc_gym import Problem, StopPolicy, make_decoder
from qldpc_gym.relay.solver import Solver

PROBLEM = Problem.bit_flip("BB144", 0.06)
SMALL = StopSettings(seed=1, budget=0.002)


@pytest.fixture(scope="module")
def searches():
    return record(Solver(PROBLEM), PROBLEM, 1, 3e7)


def test_the_network_learns_the_log_of_the_ratio_of_the_weights():
    rng = np.random.default_rng(1)
    inputs = rng.uniform(-1, 1, (4000, 2)).astype(np.float32)
    wanted = 3 * np.abs(inputs[:, 0]) - inputs[:, 1]
    start, weights = new_layers([2, 16, 1], rng), (np.exp(wanted), np.ones(4000))
    layers = fit(start, inputs, *weights, rng, steps=2000, rate=0.02, decay=0)
    assert np.abs(activations(layers, inputs)[-1][:, 0] - wanted).mean() < 0.05


def test_examples_whose_slopes_vanish_leave_the_weights_finite():
    inputs, start = np.ones((4, 1), np.float32), [(np.zeros((1, 1)), np.full(1, -200.0))]
    weights, rng = (np.zeros(4), np.ones(4)), np.random.default_rng(1)
    anchor = [(np.zeros((1, 1)), np.full(1, 200.0))]
    [(_, bias)] = fit(start, inputs, *weights, rng, steps=500, rate=0.1, decay=4, anchor=anchor)
    assert np.isfinite(bias).all()


@pytest.mark.parametrize("policy", [accepting(), StopPolicy.shipped()], ids=["accept", "shipped"])
def test_the_records_score_a_policy_as_the_decoder_does(searches, policy):
    errors, syndromes = PROBLEM.sample(int(searches.sums[0]), seed=1)
    corrections = make_decoder("rl-relay", PROBLEM, stop_policy=policy).decode_batch(syndromes)
    failures = PROBLEM.logical_errors(errors, corrections).sum()
    assert searches.score(policy.urge(searches.stop_features) > 0)[0] == pytest.approx(
        failures, rel=0.15
    )
    assert failures > 40


def test_frames_with_no_events_are_recorded_for_the_confidence():
    problem = Problem.from_matrix([[1, 1]], 0.2, [[1, 0]])
    searches = record(Solver(problem), problem, 1, 3e6)
    silent = searches.stop_features[:, StopPolicy.features.index("sweeps")] == -1
    shares = np.bincount(searches.wrong[silent], searches.weight[silent]) / searches.sums[0]
    assert shares == pytest.approx([0.8**2, 0.2**2], abs=0.03)


def test_policy_iteration_searches_on_just_where_that_pays():
    # One more step mends a tenth of the frames with the first sign up, and none of the others.
    rng, count = np.random.default_rng(1), 2000
    stop_features = np.repeat(rng.choice([-1, 1], (count, len(StopPolicy.features))), 2, axis=0)
    step, stop_features[:, StopPolicy.features.index("class_gap")] = np.arange(2 * count) % 2, 1
    wrong = (step == 0) & (stop_features[:, 0] > 0) & (rng.random(2 * count) < 0.1)
    ones, sums = np.ones(2 * count), np.array([count, wrong.sum(), count])
    toy = Searches(stop_features.astype(np.float32), step, ones, wrong, ones, sums)
    start = new_layers([stop_features.shape[1], 1], rng)
    for price, wanted in ((0.01, stop_features[:, 0] > 0), (0.5, 0 * step)):
        layers = improve(start, [toy], [price], rng, steps=800, rate=0.05, decay=0)
        assert np.mean((urges(layers, toy) > 0) == wanted) > 0.98


def test_a_stopped_run_resumes_and_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setitem(training._FITTING, "steps", 50)
    whole, calls = train_stop(PROBLEM, SMALL, threads=2), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return record(*arguments)

    monkeypatch.setattr(training, "record", failing)
    with pytest.raises(KeyboardInterrupt):
        train_stop(PROBLEM, SMALL, checkpoint=tmp_path / "run", threads=1)
    before = len(calls)
    resumed = train_stop(PROBLEM, SMALL, checkpoint=tmp_path / "run", threads=1)
    assert len(calls) - before == 20
    assert (
        resumed.learned.fingerprint == whole.learned.fingerprint != StopPolicy.shipped().fingerprint
    )
    assert resumed.scores == whole.scores
    with pytest.raises(ValueError, match="its seed is 1, not 2"):
        train_stop(PROBLEM, StopSettings(2, SMALL.budget), checkpoint=tmp_path / "run")


def test_a_problem_too_quiet_to_learn_from_keeps_the_shipped_policy_or_says_so(monkeypatch):
    monkeypatch.setitem(training._FITTING, "steps", 50)
    assert train_stop(PROBLEM.with_error_rate(0.005), SMALL).policy is StopPolicy.shipped()
    with pytest.raises(ValueError, match="higher error rate"):
        train_stop(PROBLEM.with_error_rate(0), StopSettings(budget=1e-4))


def test_the_command_writes_a_policy_and_replaces_nothing(cli, tmp_path):
    line = "train stop --code BB72 --error-rate 0.05 --budget 0.001 --out stop.npz"
    code, out, _ = cli(line)
    assert (code, "fresh frames" in out) == (0, True)
    assert StopPolicy.load(tmp_path / "stop.npz").effort_weight == 1
    assert [path.name for path in tmp_path.iterdir()] == ["stop.npz"]
    assert "--force" in cli(line)[2]


def test_a_cut_ends_each_region_two_steps_past_where_the_guide_is_far_from_going_on():
    step = np.tile(np.arange(6), 2)
    ones, urges = np.ones(12), np.array([1, -9, -9, -9, -9, -9, 1, 1, 1, 1, -9, -9])
    cut = Searches(np.zeros((12, 27)), step, ones, ones > 0, ones, np.ones(3)).cut(urges)
    assert cut.step.tolist() == [0, 1, 2, 3, 0, 1, 2, 3, 4, 5]


def test_a_failure_of_a_long_memory_is_recorded_against_one_region():
    problem = Problem.circuit_noise("Steane", 0.0005, 80, cycle="generic")
    solver = Solver(problem)
    searches = record(solver, problem, 1, 3e6)
    assert solver.searcher.plan.regions > 3
    assert searches.sums[1] > 10
    assert searches.wrong[searches.step == 0].sum() < 1.5 * searches.sums[1]
