import gc
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from agents import FixedOrder, MostUnsatisfied, NewsFirst, RelayGuide
from qldpc_gym import LegPolicy, Problem, StopPolicy, evaluate, make_decoder, score
from qldpc_gym.bp.policies.shipped import shipped_path
from qldpc_gym.evaluation.scoring import stop
from qldpc_gym.evaluation.scoring.stored import play
from qldpc_gym.evaluation.scoring.tasks import SEED, TASKS

TASK = "bit-flip-v1"
PROBLEM = TASKS[TASK].build()
CLOCK = [0.0]


def test_the_gap_closed_is_that_of_the_counts_of_evaluate(cli):
    table = shipped_path(Problem.bit_flip("B1", 0.1))
    (result,) = score(table, tasks=["b1-bit-flip-v1"], scale=0.1)
    decoders = ["rl-svns", "rl-svns:policy=fraction", "rl-relay"]
    problem = TASKS[result.task].build()
    own, rule, relay = evaluate(problem, decoders, max_iter=10, max_shots=200, seed=SEED, workers=1)
    assert (result.frames, result.failures) == (200, own.errors)
    assert result.updates == pytest.approx(own.mean("updates"))
    assert result.gap_closed == (rule.errors - own.errors) / (rule.errors - relay.errors)
    assert result.gap_interval[0] < result.gap_closed < result.gap_interval[1]
    assert list(Path().iterdir()) == []


def test_an_agent_for_guides_gets_in_python_what_the_command_gives(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    (result,) = score(RelayGuide(), TASK, scale=0.05, name="agents:RelayGuide", out="python")
    assert cli(f"score --agent agents:RelayGuide --task {TASK} --scale 0.05 --out shell")[0] == 0
    (first,), (second,) = (
        json.loads(Path(folder, "scores.json").read_text())["scores"]
        for folder in ("python", "shell")
    )
    assert first.pop("microseconds") == result.microseconds > 0
    assert second.pop("microseconds") > 0
    assert first == second
    assert result.gap_closed == first["gap_closed"] > 0.8
    assert "rl-relay" in str(result)


def test_several_seeds_are_one_row(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    seeds = [FixedOrder(seed=seed) for seed in (1, 3)]
    task = "a5-depolarizing-v1"
    alone = [score(seed, task, scale=0.04)[0] for seed in seeds]
    (together,) = score(seeds, task, scale=0.04)
    assert alone[0].failures != alone[1].failures
    for figure in ("failures", "updates", "gap_closed"):
        mean = np.mean([getattr(result, figure) for result in alone])
        assert getattr(together, figure) == pytest.approx(mean)
    assert np.ptp(together.gap_interval) > max(np.ptp(result.gap_interval) for result in alone)
    agents = "--agent agents:FixedOrder:seed=3 --agent agents:FixedOrder:seed=1"
    assert cli(f"score {agents} --one-row both --task {task} --scale 0.04")[0] == 0
    (entry,) = json.loads(Path("runs/score/scores.json").read_text())["scores"]
    assert (entry["agent"], entry["fingerprint"]) == ("both", together.entries[0]["fingerprint"])
    assert [seed["failures"] for seed in entry["seeds"]] == [alone[1].failures, alone[0].failures]


@pytest.mark.parametrize("agent", [MostUnsatisfied(), NewsFirst()])
def test_skipping_has_a_table_of_its_own(agent):
    whole, skipping = str(score(agent, TASK, scale=0.002, name="mine")[0]).split("With skipping")
    own, other = (skipping, whole) if isinstance(agent, NewsFirst) else (whole, skipping)
    assert "skipping" not in whole
    assert "Fraction, skipping" in skipping
    assert ("mine" in own, "p-value" in own) == (True, True)
    assert ("mine" in other, "p-value" in other) == (False, False)


def test_the_time_is_that_of_the_agents_own_calls():
    def agent(observation):
        CLOCK[0] += 1e-6
        return int(observation["action_mask"].argmax())

    decoder = make_decoder(agent, PROBLEM, max_iter=2)
    outcomes, microseconds = play(decoder, np.ones(5), "", lambda: CLOCK[0])
    assert microseconds == pytest.approx(outcomes.updates.mean())


def test_the_memory_does_not_grow_with_the_frames():
    decoder = make_decoder("rl-svns", PROBLEM, policy="fraction", max_iter=1)
    peaks = []
    for frames in (1, 1024, 10_240):
        weights = np.ones(frames)
        gc.collect()
        tracemalloc.start()
        play(decoder, weights, "")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    bytes_of_a_frame = (peaks[2] - peaks[1]) / (10_240 - 1024)
    assert bytes_of_a_frame < 48 < PROBLEM.n  # its number and its three outcomes


def test_the_stop_task_gives_the_same_in_parts_as_in_one(monkeypatch):
    def figures():
        (result,) = score(StopPolicy.shipped(), scale=1 / 150, problem="BB72@0.05", name="Shipped")
        assert (result.task, result.agent, result.gap_closed) == ("stop", "Shipped (yours)", None)
        return result.frames, result.failures, result.updates

    whole = figures()
    monkeypatch.setattr(stop, "_HELD_FRAMES", 200)
    assert figures() == pytest.approx(whole)
    assert whole[1] > 0


def test_a_leg_policy_is_scored_without_a_folder(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.legs.LEG_LEARNERS", ())
    (result,) = score(LegPolicy.random(), scale=0)
    (random,) = (row for row in result.entries[0]["baselines"] if row["agent"] == "Random")
    assert (result.task, result.updates) == ("b1", random["updates"][-1])
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("agent", "options", "error", "cause"),
    [
        (FixedOrder(), {"tasks": ["bit-flip"]}, ValueError, "Did you mean 'bit-flip-v1'"),
        (FixedOrder(), {"tasks": []}, ValueError, "list of tasks is empty"),
        (FixedOrder(), {"tasks": "groups-v1"}, ValueError, "cannot play groups-v1"),
        (FixedOrder(), {"scale": -1}, ValueError, "scale must be"),
        (FixedOrder(), {"tasks": TASK, "problem": "B1@0.1"}, ValueError, "goes with the task stop"),
        (FixedOrder, {}, TypeError, r"write FixedOrder\(\)"),
        (None, {}, TypeError, "expected an agent"),
        ([], {}, ValueError, "list of agents is empty"),
        ([FixedOrder(), NewsFirst()], {}, ValueError, "make no one row"),
        (shipped_path(Problem.bit_flip("BB72", 0.1)), {}, ValueError, "was trained on BB72"),
        (lambda seen: 1 / 0, {"tasks": TASK}, ZeroDivisionError, "division by zero"),
    ],
)
def test_a_mistake_is_named(agent, options, error, cause):
    with pytest.raises(error, match=cause):
        score(agent, **options)
