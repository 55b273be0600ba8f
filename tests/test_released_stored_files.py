"""Estimates, scores, a cycle, a stop policy and a spec of a past release. Never write them anew."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats

from qldpc_gym import Problem, StopPolicy, SyndromeCycle, estimate_error_rate, read_estimates

FIXTURES = Path(__file__).parent / "fixtures" / "stored1"


def test_a_cycle_opens_and_is_saved_as_the_same_text(tmp_path):
    cycle = SyndromeCycle.load(FIXTURES / "cycle.json")
    assert (cycle.digest(), cycle.depth) == ("df6360ce06864281", 6)
    cycle.save(tmp_path / "cycle.json")
    assert (tmp_path / "cycle.json").read_text() == (FIXTURES / "cycle.json").read_text()


def test_estimates_open_whole_and_an_unreliable_one_gets_the_wide_interval():
    steane, toric = read_estimates(FIXTURES / "estimates.json")
    assert (steane.shots, steane.errors, steane.decoded, steane.repeats) == (1557, 25, 3956, 17)
    assert (toric.shots, toric.errors, toric.lightest_errors.shape) == (22, 3, (13, 18))
    assert toric.error_rate == pytest.approx(2.6146128e-7)
    low, high = toric.interval()
    assert low == pytest.approx(6.9194146e-8)
    assert stats.poisson.cdf(3, 22 * high) == pytest.approx(0.025)


@pytest.mark.filterwarnings("ignore:the estimate for")
def test_an_estimate_resumes_and_the_other_in_its_file_is_kept(tmp_path):
    out = shutil.copy(FIXTURES / "estimates.json", tmp_path)
    steane, toric = read_estimates(out)
    problem = Problem.bit_flip("Steane", 1e-3)
    longer = estimate_error_rate(problem, "bp", max_shots=5000, workers=1, out=out)
    assert longer.repeats > steane.repeats
    assert read_estimates(out) == [longer, toric]
    assert json.loads(Path(out).read_text())["estimates"][1]["interval"] == list(toric.interval())


def test_a_score_is_kept_when_another_is_added(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    path = Path(shutil.copy(FIXTURES / "scores.json", "."))
    (stored,) = json.loads(path.read_text())["scores"]
    assert cli("score --task bit-flip-v1 --scale 0.002 --out .")[0] == 0
    kept, added = json.loads(path.read_text())["scores"]
    assert kept == stored
    assert "agent" not in added


def test_a_normalised_stop_policy_keeps_its_statistics():
    policy = StopPolicy.load(FIXTURES / "normalised_stop.npz")
    assert policy.fingerprint == "af701d31ff640826"
    observation = np.ones(27, np.float32)
    scaled = (observation - np.linspace(0, 1, 27)) / 2
    assert policy.urge(observation) == pytest.approx(scaled @ np.linspace(-1, 1, 27) + 0.25)


def test_a_spec_makes_its_environment():
    spec = EnvSpec.from_json((FIXTURES / "spec.json").read_text())
    observation, info = gym.make(spec).reset(seed=3)
    assert (observation["action_mask"].tolist(), info["error_rate"]) == ([1] * 7, 0.2)
    assert gym.make_vec(spec, num_envs=2).reset(seed=3)[0]["action_mask"].shape == (2, 7)
