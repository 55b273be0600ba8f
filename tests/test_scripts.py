import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from samples import surface_circuit

from qldpc_gym import Problem, QTable, StopPolicy, read_results
from qldpc_gym.bp.policies.shared import SharedPolicy, shared_policy
from qldpc_gym.bp.policies.shipped import shipped_path, shipped_table

SCRIPTS = Path(__file__).parent.parent / "scripts"


def run(line, folder):
    name, *arguments = line.split()
    command = [sys.executable, SCRIPTS / name, *arguments]
    return subprocess.check_output(command, cwd=folder, text=True)


def updates_by_decoder(output):
    rows = [line.split() for line in output.split("\n\n")[0].splitlines() if "e-0" in line]
    return {row[0]: float(row[-3]) for row in rows}


def test_the_training_script_beats_the_unlearned_orders(tmp_path):
    line = "train_tabular.py --code BB144 --episodes 5000 --error-rate 0.02 --shots 5000 --out t"
    output = run(line, tmp_path)
    updates = updates_by_decoder(output)
    assert updates["rl-svns"] < 0.6 * min(updates["svns"], updates["svns-shuffled"])
    assert updates["fraction"] == updates["counting"]  # every node of BB144 has three checks
    claimed = re.search(r"one fixed order.*?(\d+)% of the updates", output)[1]
    assert abs(int(claimed) - 100 * updates["rl-svns"] / updates["svns"]) < 2
    assert int(re.search(r"skip=True, it needs (\d+)%", output)[1]) < 20
    assert QTable.load(tmp_path / "t").settings["episodes"] == 5000


def test_the_custom_agent_beats_the_fixed_order(tmp_path):
    updates = updates_by_decoder(run("custom_agent.py", tmp_path))
    assert updates["Eager"] < updates["svns"]


def test_the_reproduction_resumes_and_reports_its_counts(tmp_path):
    shots = []
    for minutes in (0.03, 0):
        run(f"reproduce_paper.py --figure 6 --minutes {minutes} --workers 1 --out .", tmp_path)
        results = read_results(*tmp_path.glob("*.csv"))
        shots.append(sum(result.shots for result in results))
    report = (tmp_path / "report.md").read_text()
    assert shots[0] == shots[1] > 0
    assert all(f"{result.errors:,} / {result.shots:,}" in report for result in results)
    assert "*6.77*" in report
    assert (tmp_path / "figures" / "paper-6.png").exists()


def test_the_shipped_tables_can_be_trained_into_another_folder(tmp_path):
    output = run("train_shipped_tables.py --code BB72 --episodes 300 --out new", tmp_path)
    for problem in (Problem.bit_flip("BB72", 0.05), Problem.depolarizing("BB72", 0.05)):
        name = shipped_path(problem).name
        table, shipped = QTable.load(tmp_path / "new" / name), shipped_table(problem)
        table.check_fits(problem)
        assert name in output
        assert table.values.any()
        assert table.settings["episodes"] == 300 != shipped.settings["episodes"]


def test_the_shared_policy_can_be_trained_again(tmp_path):
    output = run("train_shared_policy.py --episodes 20 --out shared.json", tmp_path)
    policy = SharedPolicy(json.loads((tmp_path / "shared.json").read_text())["values"])
    assert policy.digest in output
    assert 0.9 < np.corrcoef(policy.values, shared_policy().values)[0, 1] < 0.9999


def test_the_custom_leg_agent_beats_the_random_strengths(tmp_path):
    output = run("custom_leg_agent.py", tmp_path)
    rows = [line.split() for line in output.split("\n\n")[1].splitlines()[1:]]
    errors = {row[0]: int(row[3]) for row in rows}
    assert errors["Humble"] < errors["random"]


def test_a_stock_agent_is_trained_exported_and_set_beside_the_votes(tmp_path):
    pytest.importorskip("stable_baselines3")
    surface_circuit(3, 3, 0.01).to_file(tmp_path / "c.stim")
    line = "train_stop_agent.py --algorithm DQN --circuit c.stim --steps 300 --shots 300"
    rows = [row.split()[0] for row in run(line, tmp_path).splitlines() if row.strip()]
    assert {"DQN", "votes"} <= set(rows)
    assert [len(biases) for _, biases in StopPolicy.load(tmp_path / "stop.npz").layers] == [
        64,
        64,
        1,
    ]


def test_the_plain_graph_trainer_runs_when_copied_out(tmp_path):
    pytest.importorskip("torch")
    shutil.copy(SCRIPTS / "train_graph_agent.py", tmp_path)
    line = f"{tmp_path}/train_graph_agent.py --code BB72 --steps 80 --shots 600"
    rows = {
        row.split()[0]: row.split() for row in run(line, tmp_path).split("\n\n")[0].splitlines()
    }
    assert int(rows["learned"][-6]) < int(rows["fraction"][-6])  # the frames that stall
