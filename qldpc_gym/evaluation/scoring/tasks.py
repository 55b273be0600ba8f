"""The tasks. One for the paper's environments never changes: a change is a new version."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from qldpc_gym._checks import require
from qldpc_gym.codes.constructions import hypergraph_product
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.files.matrices import read_matrix
from qldpc_gym.problems.problem import Problem

DATA = Path(__file__).parent / "data"
"""scripts/write_score_tasks.py writes all of it."""

SHIPPED_ENTRIES = Path(__file__).parent / "trained"
"""`scripts/leaderboard.py --retrain` writes these files."""

SEED = 2026
_TRAINING_SEEDS = 1, 2, 3

Actions = Literal["nodes", "groups", "legs", "stop"]

CEILING = "rl-relay"
"""The stored baseline that closes the whole gap."""
SKIPPING = ", skipping"
"""The label of a stored baseline that skips ends in this."""

LEG_LEARNERS = "Blind", "PPO", "CMA-ES"
STOP_LEARNERS = "PPO", "DQN", "Train-stop"
LIVE_BASELINES = {
    "legs": ("Plain BP", "Random", "Shipped", *LEG_LEARNERS),
    "stop": ("Accept at once", "Votes (control)", "Shipped", *STOP_LEARNERS),
}
"""Those tasks keep their rows by label, so a scored agent may have none of these."""


class Task(NamedTuple):
    title: str
    actions: Actions
    build: Callable[[], Problem]
    frames: int
    quick: bool = True
    max_iter: int = 10
    """For nodes and groups."""
    hard: bool = False
    """Whether it plays only the frames that `frames="hard"` would keep."""
    efforts: tuple[float, ...] = ()
    """For legs and stopping, those of `rl-relay`."""

    @property
    def rule(self) -> str:
        """The stored baseline that closes none of the gap."""
        return "Fraction, by nodes" if self.actions == "groups" else "Fraction"


def entry_paths(folder: Path, task: str, learner: str) -> dict[int, Path]:
    """The file of a trained entry, for each training seed."""
    return {seed: folder / f"{task}-{learner.lower()}-{seed}.npz" for seed in _TRAINING_SEEDS}


def _unseen_problem() -> Problem:
    code = hypergraph_product(read_matrix(DATA / "product16.txt"), name="product16")
    return Problem.bit_flip(code, 0.02)


def _colour_problem() -> Problem:
    faces = read_matrix(DATA / "colour7.txt")
    return Problem.circuit_noise(CSSCode(faces, faces, name="colour7"), 0.003, 5, cycle="generic")


def _stop_problem() -> Problem:
    circuit = require("stim", "stim").Circuit((DATA / "colour7.stim").read_text())
    return Problem.from_circuit(circuit, name="colour7")


TASKS = {
    "bit-flip-v1": Task(
        "BB144, bit flips, p = 0.04", "nodes", lambda: Problem.bit_flip("BB144", 0.04), 10_000
    ),
    "depolarizing-v1": Task(
        "BB144, depolarizing noise, p = 0.07",
        "nodes",
        lambda: Problem.depolarizing("BB144", 0.07),
        10_000,
    ),
    "unseen-v1": Task(
        "A [[400,16]] product code, bit flips, p = 0.02", "nodes", _unseen_problem, 4000
    ),
    "b1-bit-flip-v1": Task(
        "B1, bit flips, p = 0.06", "nodes", lambda: Problem.bit_flip("B1", 0.06), 2000
    ),
    "a5-depolarizing-v1": Task(
        "A5, depolarizing noise, p = 0.1", "nodes", lambda: Problem.depolarizing("A5", 0.1), 2000
    ),
    "bb288-depolarizing-v1": Task(
        "BB288, depolarizing noise, p = 0.11",
        "nodes",
        lambda: Problem.depolarizing("BB288", 0.11),
        2000,
    ),
    "floor-v1": Task(
        "B2, bit flips, p = 0.025",
        "nodes",
        lambda: Problem.bit_flip("B2", 0.025),
        500_000,
        quick=False,
        max_iter=100,
        hard=True,
    ),
    "groups-v1": Task(
        "BB144 in colour classes, bit flips, p = 0.04",
        "groups",
        lambda: Problem.bit_flip("BB144", 0.04),
        10_000,
    ),
    "stop": Task(
        "Colour code circuit, d = 7, SI1000 noise of 0.002",
        "stop",
        _stop_problem,
        60_000,
        efforts=(0.05, 0.25, 1.0, 4.0),
    ),
    "b1": Task(
        "B1, bit flips, p = 0.07",
        "legs",
        lambda: Problem.bit_flip("B1", 0.07),
        6000,
        efforts=(0.005, 0.02, 0.1),
    ),
    "colour": Task(
        "Colour code circuit, d = 7, 5 rounds, p = 0.003",
        "legs",
        _colour_problem,
        4000,
        quick=False,
        efforts=(0.01, 0.1, 1),
    ),
}
