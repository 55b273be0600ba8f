"""Write the files in qldpc_gym/scoring/data: the tasks' problems, frames and baselines.

It needs the `deep` and `stim` extras. The learned baselines are kept in --models, and the same
command again uses them. A released task must stay as it is: give a changed one a new version.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
from reports import score_learners
from reports.cases import colour_code
from reports.families import colour_memory
from reports.lattices import sparse_checks

from agents import FixedOrder, RandomOrder
from qldpc_gym import Problem, make_decoder
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Array
from qldpc_gym.bp.hard_frames import Screen
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.policies.shipped import shipped_table
from qldpc_gym.evaluation.scoring.stored import (
    StoredTask,
    all_frames,
    frames_digest,
    kept_frames,
    play,
)
from qldpc_gym.evaluation.scoring.tasks import DATA, SEED, TASKS, Task
from qldpc_gym.problems.partition import COLOURS, colour_classes
from qldpc_gym.problems.stim.text import circuit_text

STORED = [name for name, task in TASKS.items() if task.actions in ("nodes", "groups")]

Baselines = dict[str, tuple[Any, dict[str, Any]]]
"""The first argument of `make_decoder`, and its options."""


def largest_residual(belief_change: float) -> float:
    return abs(belief_change)


class BestGroup:
    """The remaining colour class with the highest sum of its nodes' scores."""

    batched = True
    groups = COLOURS
    fingerprint = "best-group"

    def __init__(self, feature: str, scores: Callable[[Array], Array]) -> None:
        self.features = (feature,)
        self._scores = scores

    def prepare(self, problem: Problem) -> None:
        classes = colour_classes(problem)
        self._members = np.array([np.isin(np.arange(problem.n), own) for own in classes], float).T

    def __call__(self, observation: dict[str, Array]) -> Array:
        sums = self._scores(observation[self.features[0]]) @ self._members
        return np.asarray(np.where(observation["action_mask"], sums, -np.inf).argmax(axis=-1))


def node_baselines(problem: Problem, models: Path, scale: float) -> Baselines:
    def scheduled(policy: Any, skip: bool = False) -> tuple[Any, dict[str, Any]]:
        return "rl-svns", {"policy": policy, "skip": skip}

    table = shipped_table(problem) or score_learners.table(problem, models, scale)
    return {
        "Random order": ("svns-shuffled", {}),
        "Fixed order": ("svns", {}),
        "Counting": scheduled("counting"),
        "Fraction": scheduled("fraction"),
        "Fraction, skipping": scheduled("fraction", skip=True),
        "Residual BP": scheduled(largest_residual),
        "The paper's table": scheduled(table),
        "PPO": scheduled(score_learners.scorer("ppo", problem.noise, models, scale)),
        "DQN with beliefs": scheduled(score_learners.scorer("dqn", problem.noise, models, scale)),
    }


def group_baselines(problem: Problem, models: Path, scale: float) -> Baselines:
    """Every node of BB144 has three checks, so counting is the fraction rule."""
    table = shipped_table(problem)
    nodes = np.arange(problem.n)
    assert table is not None
    agents = {
        "Random order": RandomOrder(),
        "Fixed order": FixedOrder(),
        "Counting or fraction": BestGroup("local_state", lambda s: 100.0 ** np.bitwise_count(s)),
        "Residual BP": BestGroup("belief_change", np.abs),
        "The paper's table": BestGroup("local_state", lambda states: table.values[states, nodes]),
    }
    for seed in (1, 2, 3):
        agents[f"Stock PPO, seed {seed}"] = score_learners.group_model(seed, models, scale)
    return {label: (agent, {"groups": COLOURS}) for label, agent in agents.items()}


def frame_weights(task: Task, problem: Problem, count: int) -> Array:
    weights = np.ones(count, np.int64)
    if task.hard:
        screen = Screen(problem, task.max_iter, DEFAULT_MAX_LLR)
        for part, frames in all_frames(problem, count):
            weights[part] = screen.weights(problem, frames)
    return np.asarray(weights * (np.random.default_rng(SEED).random(count) * weights < 1))


def record(task: Task, models: Path, scale: float) -> StoredTask:
    problem = task.build()
    weights = frame_weights(task, problem, max(round(task.frames * scale), 1))
    frames = kept_frames(problem, weights)
    outcomes = {}
    build = group_baselines if task.actions == "groups" else node_baselines
    for label, (name, options) in build(problem, models, scale).items():
        decoder = make_decoder(name, problem, max_iter=task.max_iter, **options)
        outcomes[label] = play(decoder, frames, label)
    return StoredTask(weights, frames_digest(problem, frames), outcomes)


def write_problems(out: Path) -> None:
    """Those that the installed package cannot build."""
    for name, matrix in {
        "colour7": colour_code(7).hz.toarray(),
        "product16": sparse_checks(16),
    }.items():
        with atomic_write(out / f"{name}.txt") as stream:
            np.savetxt(stream, matrix, "%d")
    with atomic_write(out / "colour7.stim") as stream:
        stream.write(f"{circuit_text(colour_memory(7, 7, 0.002, 'si1000').circuit)}\n".encode())


@click.command(help=__doc__)
@click.option("--task", "names", multiple=True, type=click.Choice(STORED), help="Only these.")
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual work.")
@click.option("--models", type=click.Path(file_okay=False, path_type=Path), default="runs/models")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default=DATA)
def main(names: tuple[str, ...], scale: float, models: Path, out: Path) -> None:
    import torch

    torch.set_num_threads(1)
    for folder in (models, out):
        folder.mkdir(parents=True, exist_ok=True)
    write_problems(out)
    for name in names or STORED:
        record(TASKS[name], models, scale).save(out / f"{name}.npz")
        print(f"wrote {out / name}.npz", flush=True)


if __name__ == "__main__":
    main()
