import importlib
import os
import signal
from pathlib import Path

import pytest

from qldpc_gym import Problem, evaluate

PROBLEM = Problem.bit_flip("BB72", 0.01)


def mortal_agent(marker, deaths):
    """An agent that kills the worker process it runs in, `deaths` times over all workers."""
    parent = os.getpid()

    def act(observation):
        for death in range(deaths if os.getpid() != parent else 0):
            try:
                Path(f"{marker}{death}").touch(exist_ok=False)
            except FileExistsError:
                continue
            os.kill(os.getpid(), signal.SIGKILL)
        return observation["action_mask"].argmax()

    return act


def test_the_chunks_of_a_dead_worker_run_again_with_the_same_counts(tmp_path):
    agent, settings = mortal_agent(tmp_path / "died", 1), {"max_shots": 600, "max_iter": 2}
    survived, alone = (evaluate(PROBLEM, agent, workers=n, **settings)[0] for n in (2, 1))
    assert (tmp_path / "died0").exists()
    assert (survived.shots, survived.errors, survived.counts) == (600, alone.errors, alone.counts)


def test_frames_that_always_kill_their_worker_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("qldpc_gym.evaluation.workers._ATTEMPTS", 2)
    with pytest.raises(ChildProcessError, match="died 2 times on the same frames"):
        evaluate(PROBLEM, mortal_agent(tmp_path / "died", 99), workers=2, max_shots=100)


def test_an_agent_that_a_worker_would_import_with_other_weights_is_refused(tmp_path, monkeypatch):
    (tmp_path / "weighted.py").write_text(
        "import numpy as np\n\nWEIGHTS = np.arange(1, 73)\n\n"
        "def act(seen):\n    return (seen['action_mask'] * WEIGHTS).argmax()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    weighted = importlib.import_module("weighted")
    weighted.WEIGHTS[:] = weighted.WEIGHTS[::-1].copy()
    with pytest.raises(ValueError, match="acts differently in a worker"):
        evaluate(PROBLEM, weighted.act, workers=2, max_shots=100, max_iter=2)
