"""A command finds out that it cannot write its output before it does any work."""

import os
from pathlib import Path

import click
import pytest

from agents import TabularQLearner
from qldpc_gym.cli import check_output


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
