"""A command finds out that it cannot write its output before it does any work.

If the path is taken during the work, both files are kept.
"""

import importlib
import os
from pathlib import Path

import click
import numpy as np
import pytest

from agents import TabularQLearner
from qldpc_gym import LegPolicy, Problem, QTable, StopPolicy, SyndromeCycle
from qldpc_gym.cli import check_output
from qldpc_gym.cli.outputs import write_outputs


@pytest.mark.parametrize(
    "name", ["folder", "missing/out", "file/out", "x" * 300, "loop"], ids=lambda name: name[:12]
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(click.UsageError, match=r"^cannot write .*; choose another path$"):
        check_output(tmp_path / name, force=True)


def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o500)
    folder = Path("/proc") if os.access(tmp_path, os.W_OK) else tmp_path  # root ignores the mode
    with pytest.raises(click.UsageError, match="cannot write"):
        check_output(folder / "out", force=True)


def test_the_check_changes_nothing(tmp_path):
    (tmp_path / "old").write_text("kept")
    os.mkfifo(tmp_path / "pipe")
    for name in ("old", "new", "pipe"):
        check_output(tmp_path / name, force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old", "pipe"]
    assert (tmp_path / "old").read_text() == "kept"


def test_a_trainer_checks_its_checkpoint_too(cli, monkeypatch):
    monkeypatch.delattr(TabularQLearner, "learn")
    Path("table.npz.checkpoint").mkdir()
    code, _, err = cli("train tabular --code Steane --out table.npz")
    assert code != 0
    assert "cannot write table.npz.checkpoint: it is a folder" in err


def load_model(path):
    return importlib.import_module("agents.deep").load_agent(path)


def load_error_model(path):
    return Problem.from_dem(pytest.importorskip("stim").DetectorErrorModel.from_file(path))


RELAY = "--code BB72 --error-rate 0.06"
DEEP = "--code Steane --steps 8 --num-envs 2"
TRAINERS = {
    "tabular": ("agents.commands", "--code Steane --episodes 5", QTable.load),
    "legs": ("agents.legs.commands", f"{RELAY} --budget 1e-4 --generations 1", LegPolicy.load),
    "stop": ("agents.stop.commands", f"{RELAY} --budget 1e-3", StopPolicy.load),
    "ppo": ("agents.deep.commands", DEEP, load_model),
    "dqn": ("agents.deep.commands", DEEP, load_model),
    "legs-ppo": ("agents.deep.commands", f"{RELAY} --steps 1", LegPolicy.load),
    "priors": (
        "qldpc_gym.cli.priors",
        "shots.npy --code Steane --error-rate 0.1",
        load_error_model,
    ),
    "cycle": (
        "qldpc_gym.cli.cycle",
        "--code toric2 --max-seconds 0 --workers 1",
        lambda path: SyndromeCycle.load(path, "toric2"),
    ),
}


@pytest.mark.parametrize("name", TRAINERS)
def test_a_file_that_appears_during_training_is_kept_and_so_is_the_result(cli, monkeypatch, name):
    module_name, arguments, load = TRAINERS[name]
    if module_name.startswith("agents.deep"):
        pytest.importorskip("sb3_contrib")
        monkeypatch.setattr("agents.deep.commands._LEAST_CHECK", 1e-4)
    module = importlib.import_module(module_name)
    check_name = "check_output" if module_name.startswith("agents") else "check_files"
    check = getattr(module, check_name)

    def check_and_take_the_path(*given):
        check(*given)
        Path("out").write_text("another's")

    monkeypatch.setattr(module, check_name, check_and_take_the_path)
    np.save("shots.npy", Problem.bit_flip("Steane", 0.1).sample(200, seed=1).syndromes)
    code, _, err = cli(f"train {name} {arguments} --out out")
    assert code == 1
    assert "error: cannot write out: a file appeared there during the run" in err
    assert Path("out").read_text() == "another's"
    load(err.split()[-1])
    assert Path("out.checkpoint").exists() == module_name.startswith("agents")


@pytest.mark.parametrize("force", [False, True])
def test_only_a_taken_path_is_given_up_and_only_without_force(tmp_path, force):
    taken = tmp_path / "taken.txt"
    taken.write_text("another's")
    (tmp_path / "link.txt").symlink_to("free.txt")
    writers = {
        taken: lambda path: path.write_text("first"),
        tmp_path / "link.txt": lambda path: path.write_text("second"),
        None: pytest.fail,
    }
    if force:
        write_outputs(writers, force)
    else:
        with pytest.raises(click.ClickException, match="appeared") as error:
            write_outputs(writers, force)
        Path(error.value.message.split()[-1]).rename(tmp_path / "spare")
        assert (tmp_path / "spare").read_text() == "first"
    assert taken.read_text() == ("first" if force else "another's")
    assert (tmp_path / "free.txt").read_text() == "second"
    assert {path.name for path in tmp_path.iterdir()} <= {
        "taken.txt",
        "link.txt",
        "free.txt",
        "spare",
    }
