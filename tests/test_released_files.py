"""Files that release 0.1.0 wrote must open, resume and extend. Never write them again.

`code` is BB72 under bit flips. `repeat` is a circuit with a repeat block, whose error model has
twin columns. Each has a table, a checkpoint from the middle of that table's run, and results.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from samples import counts

from qldpc_gym import QTable, read_results

FIXTURES = Path(__file__).parent / "fixtures" / "format1"
SOURCES = [
    ("code", "--code BB72"),
    ("repeat", "--circuit repeat.stim"),
    ("repeat", "--dem repeat.dem"),
]
RUNS = {
    "code": "--error-rate 0.05 --decoder rl-svns,rl-svns-gd,bp,bpgd,svns,svns-shuffled,bp-osd",
    "repeat": "--decoder rl-svns,bp",
}


@pytest.fixture(autouse=True)
def released(tmp_path):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)


def evaluate(cli, name, source, shots):
    settings = f"--policy {name}.npz --max-shots {shots} --workers 1 --out {name}.csv"
    code, _, err = cli(f"evaluate {source} {RUNS[name]} {settings}")
    assert code == 0, err
    return read_results(f"{name}.csv")


def test_they_open_whole():
    table = QTable.load(FIXTURES / "code.npz")
    assert (table.values.shape, table.settings["episodes"]) == ((8, 72), 600)
    assert table.curve[:, 0].tolist() == [100] * 6
    assert QTable.load(FIXTURES / "repeat.npz").values.shape == (4, 54)
    results = read_results(FIXTURES / "code.csv", FIXTURES / "repeat.csv")
    assert {result.shots for result in results} == {256}
    assert [result.errors for result in results] == [40, 39, 43, 38, 42, 42, 41, 39, 10, 10]


@pytest.mark.parametrize(("name", "source"), SOURCES)
def test_a_checkpoint_resumes_to_the_released_table(cli, name, source):
    assert 0 < QTable.load(f"{name}.npz.checkpoint").settings["episodes"] < 600
    code, _, err = cli(f"train tabular {source} --episodes 600 --seed 1 --out {name}.npz --force")
    assert code == 0, err
    assert "resuming" in err
    resumed, expected = QTable.load(f"{name}.npz"), QTable.load(FIXTURES / f"{name}.npz")
    assert resumed.graph == expected.graph
    assert np.allclose(resumed.values, expected.values, atol=1e-5)


@pytest.mark.parametrize(("name", "source"), SOURCES)
def test_half_a_run_resumes_to_the_released_counts(cli, name, source):
    expected, path = read_results(f"{name}.csv"), Path(f"{name}.csv")
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[: 1 + len(expected)]))
    assert {result.shots for result in read_results(path)} == {128}
    resumed = evaluate(cli, name, source, 256)
    assert len(resumed) == len(expected)
    unchanged = RUNS[name].count(",") + 1
    assert counts(resumed[:unchanged]) == counts(expected[:unchanged])


@pytest.mark.parametrize(("name", "source"), SOURCES)
def test_results_extend_and_keep_their_rows(cli, name, source):
    before, written = read_results(f"{name}.csv"), Path(f"{name}.csv").read_bytes()
    after = evaluate(cli, name, source, 400)
    assert Path(f"{name}.csv").read_bytes().startswith(written)
    assert [result.strong_id for result in after] == [result.strong_id for result in before]
    assert {result.shots for result in after if result.decoder != "rl-relay"} == {400}
