import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from agents import FixedOrder, RelayGuide
from qldpc_gym import LegPolicy, Problem, StopPolicy, compare, evaluate, make_decoder
from qldpc_gym.bp.policies.shipped import shipped_table
from qldpc_gym.evaluation.scoring import legs, stop
from qldpc_gym.evaluation.scoring.scored_agents import as_scored_agent, assign, load_any_policy
from qldpc_gym.evaluation.scoring.stored import StoredTask, frames_digest, play
from qldpc_gym.evaluation.scoring.tasks import DATA, LEG_LEARNERS, SEED, STOP_LEARNERS, TASKS
from qldpc_gym.policies.models import Scaling

# A released task never changes.
DIGESTS = {
    "bit-flip-v1": "e5f79fda9204a687",
    "depolarizing-v1": "23fabc71113d6237",
    "unseen-v1": "21d8e63eb20985c5",
    "b1-bit-flip-v1": "ed9f1dd8307bc8c6",
    "a5-depolarizing-v1": "5e7d6d6f5bec987d",
    "bb288-depolarizing-v1": "27985ddece011a83",
    "floor-v1": "0e0620d7a6862160",
    "groups-v1": "e5f79fda9204a687",
}
QUICK = [
    "bit-flip-v1",
    "depolarizing-v1",
    "unseen-v1",
    "b1-bit-flip-v1",
    "a5-depolarizing-v1",
    "bb288-depolarizing-v1",
]
AGENTS = """
from agents import MostUnsatisfied

class Fragile(MostUnsatisfied):
    def prepare(self, problem):
        self.sides = problem.sides

    def __call__(self, observation):
        return super().__call__(observation) + 0 * int(1 / (2 - self.sides))
"""
TUNED = """
import numpy as np

def agent(seen):
    scores = np.load("weight.npy") * np.arange(144)
    return int(np.where(seen["action_mask"], scores, -np.inf).argmax())

agent.fingerprint = "never changed"
repeating, declaring = lambda seen: 0, lambda seen: 0
declaring.remaining_set = False
"""


def scores():
    return json.loads(Path("runs/score/scores.json").read_text())["scores"]


@pytest.mark.parametrize("name", DIGESTS)
def test_the_stored_baselines_are_what_the_decoders_do_on_the_tasks_frames(name):
    task, stored = TASKS[name], StoredTask.load(DATA / f"{name}.npz")
    assert (stored.digest, len(stored.weights)) == (DIGESTS[name], task.frames)
    problem = task.build()
    weights = stored.weights[: 3000 if task.hard else 100]
    decoders = {"Fraction": ("rl-svns", {"policy": "fraction"}), "Fixed order": ("svns", {})}
    if task.actions == "groups":
        decoders = {"Fixed order": (FixedOrder(), {"groups": "colours"})}
    for label, (decoder, options) in decoders.items():
        built = make_decoder(decoder, problem, max_iter=task.max_iter, **options)
        found, _ = play(built, weights, "")
        assert np.array_equal(found, np.array(stored.baselines[label])[:, : len(found.failed)])
    assert task.hard or frames_digest(problem, stored.weights) == stored.digest


@pytest.mark.parametrize("name", DIGESTS)
def test_the_stored_ceiling_is_that_of_the_installed_search(name):
    task, stored = TASKS[name], StoredTask.load(DATA / f"{name}.npz")
    problem = task.build()
    decoders = {"rl-relay": make_decoder("rl-relay", problem)}
    if task.actions == "nodes":
        decoders["Guided order"] = make_decoder(RelayGuide(), problem, max_iter=task.max_iter)
    for label, decoder in decoders.items():
        found, _ = play(decoder, stored.weights[: 3000 if task.hard else 100], "")
        expected = np.array(stored.baselines[label])[:, : len(found.failed)]
        assert np.array_equal(found, expected), "run scripts/write_score_tasks.py, as it explains"


def test_other_frames_than_the_baselines_met_are_refused():
    with pytest.raises(ValueError, match="not those that the stored baselines decoded"):
        StoredTask.load(DATA / "bit-flip-v1.npz").check_frames(Problem.bit_flip("BB144", 0.041))


def test_an_agents_figures_are_those_of_evaluate(cli):
    code, out, _ = cli("score --agent agents:MostUnsatisfied --task bit-flip-v1 --scale 0.05")
    (score,) = scores()
    baselines = {row["agent"]: row for row in score["baselines"]}
    decoders, problem = ["rl-svns:policy=counting", "svns"], TASKS["bit-flip-v1"].build()
    own, fixed = evaluate(problem, decoders, max_iter=10, max_shots=500, seed=SEED, workers=1)
    assert (code, score["frames"], score["failures"]) == (0, 500, own.errors)
    assert [score["sweeps"], score["updates"], *score["interval"]] == pytest.approx(
        [own.mean("iterations"), own.mean("updates"), *own.interval()]
    )
    keys = "only_agent_failed", "only_baseline_failed", "p_value", "updates_ratio"
    assert [baselines["Counting"][key] for key in keys] == [0, 0, 1, 1]
    assert [baselines["Fixed order"][key] for key in keys] == pytest.approx(
        [*compare(own, fixed)[1:], own.mean("updates") / fixed.mean("updates")]
    )
    assert re.search(rf"(?m)^agents:MostUnsatisfied +0% \(.*?\) +{own.errors} ", out)
    assert Path("runs/score/scores.png").stat().st_size


def test_an_agent_that_raises_keeps_its_other_tasks_and_the_earlier_scores(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    Path("fragile.py").write_text(AGENTS)
    assert cli("score --agent custom_agent:Busiest --scale 0.002")[0] == 0
    tasks = "--task bit-flip-v1 --task depolarizing-v1 --task unseen-v1"
    for _ in range(2):
        code, _, err = cli(f"score --agent fragile:Fragile {tasks} --scale 0.002")
        assert [score["task"] for score in scores()] == ["groups-v1", "bit-flip-v1", "unseen-v1"]
    assert code == 1
    assert "depolarizing-v1 of fragile:Fragile ended with ZeroDivisionError" in err
    assert "line 9 of fragile.py" in err


def test_a_changed_agent_keeps_both_scores(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    Path("tuned.py").write_text(TUNED)
    for weight in (1, -1, 1):
        np.save("weight.npy", weight)
        assert cli("score --agent tuned:agent --task bit-flip-v1 --scale 0.0001")[0] == 0
    assert len(scores()) == len({score["fingerprint"] for score in scores()}) == 2


@pytest.mark.parametrize("name", ["repeating", "declaring"])
def test_a_masked_action_gets_no_score(cli, name):
    Path("tuned.py").write_text(TUNED)
    code, out, err = cli(f"score --agent tuned:{name} --task bit-flip-v1 --scale 0.001")
    assert (code, out, Path("runs/score/scores.json").exists()) == (1, "", False)
    assert "masked in observation['action_mask']" in err


def test_a_folder_that_cannot_be_written_is_named_before_any_work(cli):
    Path("taken").write_text("")
    Path("out/scores.json").mkdir(parents=True)
    for out in ("taken/scores", "out"):
        code, printed, err = cli(f"score --agent agents:FixedOrder --out {out}")
        assert (code, printed) == (1, "")
        assert f"cannot write scores to {out}" in err


def test_a_file_that_appears_during_the_run_is_kept_and_so_is_the_score(cli, monkeypatch):
    def play_beside_another_program(*arguments):
        Path("runs/score/scores.json").write_text("mine")
        return play(*arguments)

    monkeypatch.setattr("qldpc_gym.evaluation.scoring.schedules.play", play_beside_another_program)
    code, out, err = cli("score --agent agents:FixedOrder --task bit-flip-v1 --scale 0.0005")
    (spare,) = Path("runs/score").glob("scores-*.json")
    assert (code, Path("runs/score/scores.json").read_text()) == (1, "mine")
    assert json.loads(spare.read_text())["scores"][0]["frames"] == 5
    assert str(spare) in err
    assert "agents:FixedOrder" in out


def test_the_floor_counts_each_failure_by_its_weight(cli, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    assert cli("score --task floor-v1 --scale 0.04")[0] == 0
    rows = {row["agent"]: row for row in scores()[0]["baselines"]}
    problem = TASKS["floor-v1"].build()
    (table,) = evaluate(problem, "rl-svns", max_shots=20_000, seed=SEED, workers=1)
    row, updates = rows["The paper's table"], table.mean("updates")
    assert row["failures"] == table.errors > 0
    assert abs(row["updates"] - updates) < 2 * row["updates_margin"] < 0.3 * updates
    assert scores()[0]["episodes"] < 1000


def agent_with(**attributes):
    return type("Agent", (), {"__call__": lambda self, seen: 0, **attributes})()


def normalised_stop_policy():
    policy = StopPolicy([(np.ones((27, 1)), np.zeros(1))])
    policy._scale(Scaling(np.zeros(27), np.ones(27), 10))
    return policy


@pytest.mark.parametrize(
    ("agent", "names", "tasks"),
    [
        (agent_with(), [], QUICK),
        (agent_with(actions="guides"), [], QUICK),
        (agent_with(), ["all"], [*QUICK, "floor-v1"]),
        (agent_with(groups="colours"), ["all"], ["groups-v1"]),
        (agent_with(env_id="QLDPC-QSVNS-v0"), [], [name for name in QUICK if "depol" in name]),
        (agent_with(env_id="QLDPC-Relay-v0"), ["all"], ["b1", "colour"]),
        (LegPolicy.random(), [], ["b1"]),
        (StopPolicy.shipped(), [], ["stop"]),
        (normalised_stop_policy(), [], ["stop"]),
        (shipped_table(Problem.bit_flip("B2", 0.1)), ["all"], ["floor-v1"]),
    ],
)
def test_an_agent_gets_the_tasks_that_fit_it(agent, names, tasks, tmp_path):
    if hasattr(agent, "save"):
        agent.save(tmp_path / "policy")
        agent = load_any_policy(tmp_path / "policy")
    assert list(assign([as_scored_agent("guest", agent)], names)[0]) == tasks


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--agent agents:RandomOrder --task groups-v1", "has the attribute groups = 'colours'"),
        ("--agent custom_agent:Busiest --task floor-v1", "it chooses a group of nodes, but"),
        ("--agent agents:RandomOrder --task bit-flip-v1 --task stop", "cannot play stop"),
        ("--policy steane.npz", "the table was trained on Steane"),
        ("--task floor", "Did you mean 'floor-v1'"),
        ("--agent agents:Missing", "cannot load the agent"),
        ("--one-row mine", "--one-row needs the seeds"),
        ("--scale nan", "--scale must be a number"),
        ("--problem B1@0.05", "--problem goes with the task stop"),
    ],
)
def test_a_mistake_is_named_before_any_work(cli, line, cause):
    shipped_table(Problem.bit_flip("Steane", 0.1)).save("steane.npz")
    code, out, err = cli(f"score {line}")
    assert (code != 0, out, Path("runs").exists()) == (True, "", False)
    assert cause in err


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[1]",
        '{"kind": "qldpc-gym scores", "version": 2, "scores": []}',
        '{"kind": "qldpc-gym scores", "version": 1, "scores": [3]}',
    ],
)
def test_a_result_file_that_cannot_be_added_to_is_left_as_it_is(cli, text):
    Path("scores.json").write_text(text)
    code, out, err = cli("score --out .")
    assert (code, out, Path("scores.json").read_text()) == (1, "", text)
    assert "move it away" in err


def test_a_stock_model_in_a_module_is_an_agent(cli, monkeypatch):
    pytest.importorskip("sb3_contrib")
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    Path("stock.py").write_text(
        "import gymnasium, sb3_contrib\n"
        "env = gymnasium.make('QLDPC-SVNS-v0', groups='colours')\n"
        "model = sb3_contrib.MaskablePPO('MultiInputPolicy', env)\n"
    )
    assert cli("score --agent stock:model --scale 0.001")[0] == 0
    assert [(score["task"], score["agent"]) for score in scores()] == [("groups-v1", "stock:model")]
    run = "evaluate --code BB144 --error-rate 0.01 --max-shots 5 --workers 1"
    assert "MaskablePPO" in cli(f"{run} --agent stock:model")[1]
    del sys.modules["stock"]


def test_the_stored_problems_and_the_learners_are_those_of_the_scripts(tmp_path):
    import leaderboard
    import write_score_tasks

    write_score_tasks.write_problems(tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_text() == (DATA / path.name).read_text()
    assert [*map(tuple, leaderboard.LEARNERS.values())] == [LEG_LEARNERS, STOP_LEARNERS]


@pytest.mark.parametrize("stored", ['{"version": 2, "return": 1}', '{"version": 1', "[]", ""])
def test_a_kept_return_that_is_damaged_or_of_a_later_format_is_refused(tmp_path, stored):
    (path := tmp_path / "return.json").write_text(stored)
    with pytest.raises(ValueError, match=r"return\.json is damaged or from a later release"):
        legs._stored_return(path)


def test_the_stop_task_names_a_circuit_that_it_cannot_read(tmp_path):
    (path := tmp_path / "broken.stim").write_text("NOT_A_GATE 0")
    with pytest.raises(ValueError, match=r"cannot use .*broken\.stim as a stim circuit"):
        stop.score(str(path), {}, tmp_path, 0.001)


def test_a_name_is_literal_text_in_the_plot(tmp_path):
    names = ["run$1_$2", "_mine"]
    sheet = stop.StopScores(
        "a$_$b", 10, {name: [stop.StopScore(1, 2000, 0)] for name in names}, 1, {}
    )
    figure = stop.draw(sheet)
    figure.savefig(tmp_path / "plot.png")
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == [*names, "Floor"]
