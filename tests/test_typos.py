"""A mistyped name gets an error with the nearest right one, and with none if none is near."""

from pathlib import Path

import gymnasium as gym
import pytest

from qldpc_gym import Problem, QTable, evaluate, get_code, make_decoder, read_matrix, read_results

PROBLEM = Problem.bit_flip("Steane", 0.1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("table.npz", "checks.mtx", "results.csv", "memory.stim"):
        Path(name).touch()


@pytest.mark.parametrize(
    ("call", "kind", "meant"),
    [
        (lambda: gym.make("QLDPC-SVSN-v0"), gym.error.NameNotFound, "QLDPC-SVNS"),
        (lambda: gym.make("QLDPC-SVNS-v0", eror_rate=0.1), TypeError, "error_rate"),
        (lambda: gym.make("QLDPC-Relay-v0", render_mod="ansi"), TypeError, "render_mode"),
        (lambda: gym.make_vec("QLDPC-Stop-v0", 2, efort=0.1), TypeError, "effort"),
        (lambda: gym.make("QLDPC-SVNS-v0", noise="depolarising"), ValueError, "depolarizing"),
        (lambda: evaluate(PROBLEM, max_shot=5), TypeError, "max_shots"),
        (lambda: get_code("bb14"), ValueError, "BB144"),
        (lambda: get_code("torc7"), ValueError, "toric7"),
        (lambda: make_decoder("rl_svns", PROBLEM), ValueError, "rl-svns"),
        (lambda: make_decoder("bp", PROBLEM, max_iters=3), ValueError, "max_iter"),
        (lambda: make_decoder("rl-svns", PROBLEM, policy="shard"), FileNotFoundError, "shared"),
        (lambda: make_decoder("rl-relay", PROBLEM, stop_policy="vote"), FileNotFoundError, "votes"),
        (
            lambda: make_decoder("rl-relay", PROBLEM, leg_policy="randm"),
            FileNotFoundError,
            "random",
        ),
        (lambda: QTable.load("tabel.npz"), FileNotFoundError, "table.npz"),
        (lambda: read_matrix(Path("checks.mxt").resolve()), FileNotFoundError, "checks.mtx"),
        (lambda: read_results("result.csv"), FileNotFoundError, "results.csv"),
    ],
)
def test_in_python(call, kind, meant):
    with pytest.raises(kind, match=f"Did you mean:? [`']{meant}[`']"):
        call()


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ("train tabluar", "tabular"),
        ("evaluate --code BB72 --noise depolarising", "depolarizing"),
        ("evaluate --circuit memroy.stim", "memory.stim"),
        ("evaluate --code BB72 --error-rate 0.1 --decoder rl-svns:policy=tabel.npz", "table.npz"),
        ("evaluate --code BB72 --eror-rate 0.1", "--error-rate"),
    ],
)
def test_in_a_command(cli, command, meant):
    code, _, err = cli(command)
    assert code != 0
    assert meant in err.partition("you mean")[2] or meant in err.partition("Possible")[2]


@pytest.mark.parametrize(
    "call",
    [
        lambda: make_decoder("magic", PROBLEM),
        lambda: read_results("other.txt"),
        lambda: read_results("nowhere/results.csv"),
    ],
)
def test_nothing_is_offered_where_nothing_is_near(call):
    with pytest.raises((ValueError, FileNotFoundError), match=r"unknown|No such file") as error:
        call()
    assert "Did you mean" not in str(error.value)
