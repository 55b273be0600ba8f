"""A Dask cluster that fails, started here on the loopback address."""

import os
import signal

import dask
import pytest
from distributed import LocalCluster

from qldpc_gym import Problem, estimate_error_rate, read_estimates, read_results
from qldpc_gym.evaluation.point import Point
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.workers import open_workers

PROBLEM = Problem.bit_flip("Steane", 0.01)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "n_workers": 1}


def test_a_worker_that_keeps_dying_gives_one_line():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(threads_per_worker=1, **LOCAL) as cluster,
        open_workers(None, cluster.scheduler_address, threads=False) as (executor, _),
    ):
        with pytest.raises(ValueError, match="literal"):  # a task's own error stays as it is
            executor.submit(int, "x").result()
        with pytest.raises(ChildProcessError, match="keep dying"):
            executor.submit(lambda: os.kill(os.getpid(), signal.SIGKILL)).result()


def closing(monkeypatch, cluster, owner, method):
    """Close the cluster during the third call of a method."""
    original, calls = getattr(owner, method), []

    def counted(*arguments):
        calls.append(method)
        if len(calls) == 3:
            cluster.close()
        return original(*arguments)

    monkeypatch.setattr(owner, method, counted)


@pytest.fixture
def cluster():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(threads_per_worker=1, processes=False, protocol="tcp", **LOCAL) as local,
    ):
        yield local


def test_a_closed_cluster_gives_one_line_and_the_chunks_are_kept(cli, cluster, monkeypatch):
    closing(monkeypatch, cluster, Point, "next_rows")
    line = "evaluate --code Steane --error-rate 0.01 --decoder bp --max-shots 5000 --out r.csv"
    code, _, err = cli(f"{line} --scheduler {cluster.scheduler_address}")
    assert (code, err.count("\n")) == (1, 1)
    assert "closed or cancelled" in err
    assert 384 <= read_results("r.csv")[0].shots < 5000


def test_a_closed_cluster_keeps_the_repeats_of_an_estimate(tmp_path, cluster, monkeypatch):
    closing(monkeypatch, cluster, Run, "add_repeat")
    run = {"max_shots": 4000, "out": tmp_path / "e.json", "scheduler": cluster.scheduler_address}
    with pytest.raises(ConnectionError, match="closed or cancelled"):
        estimate_error_rate(PROBLEM, "bp", **run)
    assert read_estimates(run["out"])[0].repeats >= 3
