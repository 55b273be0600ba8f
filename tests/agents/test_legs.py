import numpy as np
import pytest
from samples import surface_circuit

from agents import LegSettings, train_legs
from agents.legs import evolution
from agents.legs.check import Check
from agents.legs.frames import Score
from qldpc_gym import LegPolicy, Problem, compare, evaluate

PROBLEM = Problem.bit_flip("BB144", 0.06)
SMALL = LegSettings(seed=1, budget=0.002, generations=6, effort=0.02, hidden=2)
PLAIN = LegPolicy(np.zeros((14, 4)))


def test_from_plain_bp_it_learns_a_better_decoder():
    problem = Problem.bit_flip("BB288", 0.06)
    settings = LegSettings(seed=1, budget=0.02, generations=12, effort=0.01, blind=True)
    result = train_legs(problem, settings, start=PLAIN, threads=1)
    specs = [("rl-relay", {"leg_policy": one, "effort": 0.01}) for one in (result.learned, PLAIN)]
    paired = compare(*evaluate(problem, specs, max_shots=30_000, workers=1))
    assert paired.only_first < paired.only_second
    assert paired.p_value < 0.01
    assert not result.learned.output[1:].any()


def test_a_run_too_short_to_catch_up_hands_over_the_default():
    problem = Problem.bit_flip("BB288", 0.06)
    settings = LegSettings(seed=1, budget=0.01, generations=1, effort=0.01, blind=True)
    contrary = LegPolicy(-3 * np.outer(np.eye(14)[0], np.eye(4)[0]))  # a negative memory strength
    result = train_legs(problem, settings, start=contrary, threads=1)
    assert result.policy.fingerprint == LegPolicy.shipped(problem).fingerprint


def test_a_run_that_is_stopped_resumes_to_the_same_policy_on_any_threads(tmp_path, monkeypatch):
    whole = train_legs(PROBLEM, SMALL, threads=1).learned
    losses, scored = evolution._TrainingFrames.losses, []

    def stop_once(course, policies, generation):
        scored.append(generation)
        if scored == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return losses(course, policies, generation)

    monkeypatch.setattr(evolution._TrainingFrames, "losses", stop_once)
    with pytest.raises(KeyboardInterrupt):
        train_legs(PROBLEM, SMALL, checkpoint=tmp_path / "run")
    resumed = train_legs(PROBLEM, SMALL, checkpoint=tmp_path / "run", threads=2).learned
    assert scored == [0, 1, 2, 3, 3, 4, 5]
    assert resumed.fingerprint == whole.fingerprint != LegPolicy.shipped(PROBLEM).fingerprint
    with pytest.raises(ValueError, match="another run: its problems"):
        train_legs(PROBLEM.with_error_rate(0.05), SMALL, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("failures", "work", "gain"),
    [(80, 1.2, True), (100, 0.9, True), (100, 1.1, False), (120, 0.1, False)],
)
def test_no_saving_of_work_excuses_more_failures(failures, work, gain):
    def score(count, each):
        return Score(np.arange(1000) < count, np.full(1000, each), None, np.zeros(1000))

    assert Check("", 1000, score(failures, work), score(100, 1), score(100, 1)).is_gain == gain


def test_noise_too_low_to_learn_from_is_named():
    with pytest.raises(ValueError, match=r"needed a leg.*higher error rate"):
        train_legs(Problem.bit_flip("BB144", 1e-4), SMALL)


@pytest.mark.parametrize("source", ["--circuit c.stim", "--code BB72 --noise depolarizing"])
def test_the_command_writes_a_policy_that_evaluate_takes(cli, tmp_path, source):
    surface_circuit(3, 3).to_file(tmp_path / "c.stim")
    code, out, err = cli(f"train legs {source} --budget 0.001 --generations 3 --out legs.npz")
    assert code == 0, err
    assert "fresh frames" in out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.stim", "legs.npz"]
    rate = "" if "circuit" in source else "--error-rate 0.05"
    decoder = "--decoder rl-relay:leg_policy=legs.npz"
    cli(f"evaluate {source} {rate} {decoder} --max-shots 200 --out r.csv")
    assert LegPolicy.load(tmp_path / "legs.npz").fingerprint in (tmp_path / "r.csv").read_text()
