"""Train and score every agent, and print the leaderboard's tables. Needs the `deep` extra.

It takes about half an hour on one core. The same command again goes on from the files in --out.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import gymnasium as gym
import numpy as np
import torch

from agents import FixedOrder, LargestResidual, MostUnsatisfied, RandomOrder, TabularQLearner
from agents.deep import DeepSettings, ScorerAgent, export_table, train
from agents.deep.inference import load_model
from agents.deep.training import save_model
from agents.tabular import training_rates
from qldpc_gym import Problem, Result, evaluate
from qldpc_gym.evaluation.report import markdown_table

SEEDS, FRAME_SEED = (1, 2, 3), 2026
RICH = ("beliefs", "belief_change")


class Case(NamedTuple):
    problem: Problem
    deep_source: Problem
    """What the deep agents are trained on."""
    shots: int
    compiled_shots: int


class Entry(NamedTuple):
    """One agent: a decoder and a training time for each seed."""

    specs: list[Any]
    seconds: list[float]


FLIPS = Problem.bit_flip("BB144", 0.04)
DEPOLARIZING = Problem.depolarizing("BB144", 0.06)
CASES = [
    Case(FLIPS, FLIPS, 2048, 200_000),
    Case(DEPOLARIZING, DEPOLARIZING, 2048, 200_000),
    Case(Problem.bit_flip("B1", 0.04), FLIPS, 256, 20_000),
]


def trained(path: Path, make: Callable[[Path], None]) -> float:
    """Make the file unless it is there, and return the CPU seconds that it took."""
    record = path.with_suffix(".seconds")
    if not record.exists():
        started = time.process_time()
        make(path)
        record.write_text(json.dumps(time.process_time() - started))
    return float(record.read_text())


def train_tabular(problem: Problem, seed: int, tied: bool, path: Path) -> None:
    env = gym.make("QLDPC-SVNS-v0", problem=problem, error_rate=training_rates(problem, []))
    TabularQLearner(env, seed=seed, tied=tied).learn(500 if tied else 100_000).table.save(path)


def train_deep(problem: Problem, settings: DeepSettings, path: Path) -> None:
    save_model(train(problem, settings), path)


def learners(case: Case, out: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}

    def add(name: str, spec: Any, seconds: float) -> None:
        entry = entries.setdefault(name, Entry([], []))
        entry.specs.append(spec)
        entry.seconds.append(seconds)

    problem, source = case.problem, case.deep_source
    for seed in SEEDS:
        for name, tied in [("Tabular", False), ("Tabular, tied", True)]:
            path = out / f"{problem.name}-{problem.noise}-{'tied' if tied else 'table'}-{seed}.npz"
            seconds = trained(path, partial(train_tabular, problem, seed, tied))
            add(name, ("rl-svns", {"policy": path}), seconds)
        for features in ((), RICH):
            for algorithm in ("ppo", "dqn"):
                settings = DeepSettings(algorithm, seed=seed, features=features)
                path = out / f"{source.noise}-{algorithm}-{len(features)}-features-{seed}.zip"
                seconds = trained(path, partial(train_deep, source, settings))
                model = load_model(path)
                if features:
                    add(f"{algorithm.upper()}, with beliefs", ScorerAgent(model), seconds)
                else:
                    table = export_table(model, problem)
                    add(algorithm.upper(), ("rl-svns", {"policy": table}), seconds)
    return entries


def score(
    problem: Problem, entries: dict[str, Entry], shots: int, max_iter: int, out: Path
) -> dict[str, list[Result]]:
    settings: dict[str, Any] = {"seed": FRAME_SEED, "out": out / "results.csv", "workers": 1}
    return {
        name: [
            evaluate(problem, {name: spec}, max_shots=shots, max_iter=max_iter, **settings)[0]
            for spec in entry.specs
        ]
        for name, entry in entries.items()
    }


def table(entries: dict[str, Entry], results: dict[str, list[Result]]) -> str:
    updates = {name: np.array([r.mean("updates") for r in runs]) for name, runs in results.items()}
    blind, tabular = updates["Random order"].mean(), updates["Tabular"].mean()
    rows = [["Agent", "Failures", "Error rate", "Node updates", "±", "Gap closed", "Training (s)"]]
    for name, runs in results.items():
        seconds, rate = entries[name].seconds, np.mean([run.error_rate for run in runs])
        rows.append(
            [
                name,
                " / ".join(f"{run.errors:,}" for run in runs),
                f"{rate:.1e}" if rate else f"< {runs[0].interval()[1]:.1e}",
                " / ".join(f"{mean:.0f}" for mean in updates[name]),
                f"{max(run.standard_error('updates') for run in runs):.0f}",
                " / ".join(f"{(blind - mean) / (blind - tabular):.0%}" for mean in updates[name]),
                f"{max(seconds):.1f}" if seconds else "",
            ]
        )
    return markdown_table(rows)


@click.command(help=__doc__)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/leaderboard")
def main(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    for case in CASES:
        problem, learned = case.problem, learners(case, out)
        heuristics = {
            "Random order": RandomOrder(),
            "Fixed order": FixedOrder(),
            "Most unsatisfied checks": MostUnsatisfied(),
            "Largest residual": LargestResidual(),
        }
        everyone = {name: Entry([agent], []) for name, agent in heuristics.items()} | learned
        compiled = {"Random order": Entry(["svns-shuffled"], [])} | {
            name: entry for name, entry in learned.items() if isinstance(entry.specs[0], tuple)
        }
        print(f"### {problem.name}, {problem.noise}, p = {problem.error_rate}\n")
        for entries, shots, cap in [
            (everyone, case.shots, 20),
            (compiled, case.compiled_shots, 100),
        ]:
            print(f"{shots:,} frames, at most {cap} sweeps:\n")
            print(table(entries, score(problem, entries, shots, cap, out)), end="\n\n", flush=True)
