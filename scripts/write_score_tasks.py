"""Write the files in qldpc_gym/evaluation/scoring/data: the tasks' problems, frames and baselines.

It plays the baselines that need no training, and keeps the outcomes of the learned ones that --out
already has. With --train it plays those and the graph networks too, which needs the `deep` extra;
they are kept in --models, and the same command again uses them. It always needs the `stim` extra.

A released task keeps its frames: give a changed one a new version. The two rows of the ceiling
follow `rl-relay`, so after a change to it, run this with --only rl-relay --only "Guided order".
"""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from reports import score_learners
from reports.cases import colour_code
from reports.families import colour_memory
from reports.lattices import sparse_checks

from agents import FixedOrder, RandomOrder, RelayGuide
from qldpc_gym import Problem, make_decoder
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Array
from qldpc_gym.bp.hard_frames import Screen
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.policies.shipped import shipped_table
from qldpc_gym.evaluation.scoring.stored import (
    StoredTask,
    frames_digest,
    play,
    read_times,
    write_times,
)
from qldpc_gym.evaluation.scoring.tasks import CEILING, DATA, SEED, SKIPPING, TASKS, Task
from qldpc_gym.problems.partition import COLOURS, colour_classes
from qldpc_gym.problems.stim.text import circuit_text

STORED = [name for name, task in TASKS.items() if task.actions in ("nodes", "groups")]
WITH_LEARNERS = "bit-flip-v1", "depolarizing-v1", "unseen-v1", "floor-v1", "groups-v1"
SCREENED_AT_ONCE = 10_000


class Baseline(NamedTuple):
    decoder: Any
    """The first argument of `make_decoder`."""
    options: dict[str, Any]


class Learned(NamedTuple):
    train: Callable[[], Baseline]


Baselines = dict[str, Baseline | Learned]


def largest_soft_change(belief: float, belief_change: float) -> float:
    return abs(math.tanh((belief + belief_change) / 4) - math.tanh(belief / 4))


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


def node_baselines(name: str, problem: Problem, models: Path, scale: float) -> Baselines:
    limit = {"max_iter": TASKS[name].max_iter}

    def scheduled(policy: Any, skip: bool = False) -> Baseline:
        return Baseline("rl-svns", limit | {"policy": policy, "skip": skip})

    def scorer(algorithm: str) -> Baseline:
        return scheduled(score_learners.scorer(algorithm, problem.noise, models, scale))

    def graph(build: Callable[..., Any], *arguments: Any) -> Learned:
        return Learned(lambda: Baseline(build(*arguments), limit))

    table = shipped_table(problem)
    new_table = Learned(lambda: scheduled(score_learners.table(problem, models, scale)))
    baselines: Baselines = {
        "Random order": Baseline("svns-shuffled", limit),
        "Fixed order": Baseline("svns", limit),
        "Counting": scheduled("counting"),
        "Fraction": scheduled("fraction"),
        "Residual BP": scheduled(largest_residual),
        "Soft residual": scheduled(largest_soft_change),
        "The paper's table": new_table if table is None else scheduled(table),
    }
    if name in WITH_LEARNERS:
        baselines["PPO"] = Learned(partial(scorer, "ppo"))
        baselines["DQN with beliefs"] = Learned(partial(scorer, "dqn"))
    if TASKS[name].quick:
        rewarded = partial(graph, score_learners.rewarded_graph)
        baselines["Graph, reward alone"] = rewarded(False, models, scale)
        baselines["Graph, labels then reward"] = rewarded(True, models, scale)
    return baselines | {
        "Graph, set by hand": graph(score_learners.untrained_graph),
        "Graph agent": graph(score_learners.shipped_graph),
        "Guided order": Baseline(RelayGuide(), limit),
        CEILING: Baseline("rl-relay", {}),
        f"Counting{SKIPPING}": scheduled("counting", skip=True),
        f"Fraction{SKIPPING}": scheduled("fraction", skip=True),
    }


def group_baselines(name: str, problem: Problem, models: Path, scale: float) -> Baselines:
    """Every node of BB144 has three checks, so counting is the fraction rule."""
    task = TASKS[name]
    table = shipped_table(problem)
    nodes = np.arange(problem.n)
    assert table is not None

    def grouped(agent: Any) -> Baseline:
        return Baseline(agent, {"groups": COLOURS, "max_iter": task.max_iter})

    def stock_model(seed: int) -> Baseline:
        return grouped(score_learners.group_model(seed, models, scale))

    agents = {
        "Random order": RandomOrder(),
        "Fixed order": FixedOrder(),
        "Counting or fraction": BestGroup("local_state", lambda s: 100.0 ** np.bitwise_count(s)),
        "Residual BP": BestGroup("belief_change", np.abs),
        "The paper's table": BestGroup("local_state", lambda states: table.values[states, nodes]),
    }
    baselines: Baselines = {label: grouped(agent) for label, agent in agents.items()}
    for seed in (1, 2, 3):
        baselines[f"Stock PPO, seed {seed}"] = Learned(partial(stock_model, seed))
    baselines[task.rule] = Baseline("rl-svns", {"policy": "fraction", "max_iter": task.max_iter})
    baselines[CEILING] = Baseline("rl-relay", {})
    return baselines


def frame_weights(task: Task, problem: Problem, count: int) -> Array:
    weights = np.ones(count, np.int64)
    if task.hard:
        screen = Screen(problem, task.max_iter, DEFAULT_MAX_LLR)
        for first in range(0, count, SCREENED_AT_ONCE):
            size = min(SCREENED_AT_ONCE, count - first)
            frames = problem.sample(size, seed=SEED, first=first)
            weights[first : first + size] = screen.weights(problem, frames)
    return np.asarray(weights * (np.random.default_rng(SEED).random(count) * weights < 1))


def task_to_add_to(task: Task, problem: Problem, path: Path, scale: float) -> StoredTask:
    """The one in the file, which must have the same frames, or else one with no baselines."""
    count = max(round(task.frames * scale), 1)
    if not path.exists():
        weights = frame_weights(task, problem, count)
        return StoredTask(weights, frames_digest(problem, weights), {})
    stored = StoredTask.load(path)
    if len(stored.weights) != count or frames_digest(problem, stored.weights) != stored.digest:
        raise click.ClickException(f"{path} has other frames; give another folder as --out")
    return stored


def write_task(
    name: str, only: tuple[str, ...], train: bool, scale: float, models: Path, out: Path
) -> None:
    task = TASKS[name]
    problem = task.build()
    stored = task_to_add_to(task, problem, out / f"{name}.npz", scale)
    build = group_baselines if task.actions == "groups" else node_baselines
    outcomes = {}
    times = {}
    for label, baseline in build(name, problem, models, scale).items():
        is_wanted = label in only or not only
        if is_wanted and (train or isinstance(baseline, Baseline)):
            first, options = baseline.train() if isinstance(baseline, Learned) else baseline
            decoder = make_decoder(first, problem, **options)
            outcomes[label], microseconds = play(decoder, stored.weights, label, time.process_time)
            times[label] = float(f"{microseconds:.2g}")
        elif label in stored.baselines:
            outcomes[label] = stored.baselines[label]
    if not times:
        print(f"{name} has no such baseline to play", flush=True)
        return
    stored._replace(baselines=outcomes).save(out / f"{name}.npz")
    all_times = read_times(out)
    all_times[name] = dict(sorted((all_times.get(name, {}) | times).items()))
    write_times(out, dict(sorted(all_times.items())))
    print(f"wrote {out / name}.npz", flush=True)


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
@click.option("--only", multiple=True, metavar="LABEL", help="Play only these baselines.")
@click.option("--train", is_flag=True, help="Play the learned baselines too.")
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual work.")
@click.option("--models", type=click.Path(file_okay=False, path_type=Path), default="runs/models")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default=DATA)
def main(
    names: tuple[str, ...],
    only: tuple[str, ...],
    train: bool,
    scale: float,
    models: Path,
    out: Path,
) -> None:
    if train:
        import torch

        torch.set_num_threads(1)
        models.mkdir(parents=True, exist_ok=True)
    out.mkdir(parents=True, exist_ok=True)
    write_problems(out)
    for name in names or STORED:
        write_task(name, only, train, scale, models, out)


if __name__ == "__main__":
    main()
