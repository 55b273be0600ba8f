"""Train and score the schedules, and print the tables of docs/schedules.md.

It needs the `deep` and `stim` extras, and takes about ten minutes on one core. The same command
again goes on from the files in --out.
"""

from pathlib import Path
from typing import Any, NamedTuple

import click
import gymnasium as gym
import torch

from agents import TabularQLearner
from agents.deep import DeepSettings, export_scorer, train
from qldpc_gym import Problem, QTable, evaluate
from qldpc_gym._checks import require
from qldpc_gym.envs.svns.config import UPDATE_COST
from qldpc_gym.evaluation.report import markdown_table

FRAME_SEED = 2026
BELIEFS = ("beliefs", "belief_change")

Rows = dict[str, list[Any]]
"""For each agent, a decoder for each training seed."""


def largest_residual(belief_change: float) -> float:
    return abs(belief_change)


def share_unsatisfied(unsatisfied: float, degree: float) -> float:
    return unsatisfied / max(degree, 1) + 0.001 * unsatisfied


def rl_svns(*policies: Any, skip: bool = False) -> list[Any]:
    return [("rl-svns", {"policy": policy, "skip": skip}) for policy in policies]


class Run(NamedTuple):
    out: Path
    scale: float
    seeds: range

    def scaled(self, count: int) -> int:
        return max(int(count * self.scale), 10)

    def scorers(self, algorithm: str, features: tuple[str, ...], skip: bool) -> list[Path]:
        """Deep agents, trained on BB144 with bit flips."""
        paths, steps = [], self.scaled(DeepSettings.steps)
        for seed in self.seeds:
            paths.append(self.out / f"{algorithm}-{len(features)}-{skip}-{steps}-{seed}.npz")
            if not paths[-1].exists():
                settings = DeepSettings(algorithm, steps, seed, features, skip=skip)
                export_scorer(train(Problem.bit_flip("BB144", 0.04), settings)).save(paths[-1])
        return paths

    def skipping_tables(self, problem: Problem, cost: float) -> list[QTable]:
        env = gym.make("QLDPC-SVNS-v0", code=problem.code, skip=True, update_cost=cost)
        learners = (TabularQLearner(env, seed=seed, tied=True) for seed in self.seeds)
        return [learner.learn(self.scaled(2000), progress=False).table for learner in learners]

    def show(self, title: str, cases: list[tuple[str, Problem, int, Rows]]) -> None:
        """A column for each case, of the mean updates and the failures under each seed."""
        table = [["Agent"], *([name] for name in cases[0][3])]
        for name, problem, shots, rows in cases:
            table[0].append(f"{name}: {self.scaled(shots):,} frames")
            settings: dict[str, Any] = {"max_shots": self.scaled(shots), "seed": FRAME_SEED}
            for line, (label, specs) in zip(table[1:], rows.items(), strict=True):
                results = [
                    evaluate(
                        problem, {label: spec}, out=self.out / "results.csv", workers=1, **settings
                    )[0]
                    for spec in specs
                ]
                updates = " / ".join(f"{result.mean('updates'):,.0f}" for result in results)
                line.append(f"{updates} ({' / '.join(str(result.errors) for result in results)})")
        print(f"### {title}\n\n{markdown_table(table)}\n", flush=True)


def codes(rate: float) -> list[tuple[str, Problem, int]]:
    sizes = {"BB144": 30_000, "B1": 2000}
    return [(f"{code}, p = {rate}", Problem.bit_flip(code, rate), sizes[code]) for code in sizes]


def order(run: Run) -> None:
    rows = {
        "Shuffled": ["svns-shuffled"],
        "Counting": rl_svns("counting"),
        "Largest residual": rl_svns(largest_residual),
        "Shipped table": rl_svns(None),
        "PPO": rl_svns(*run.scorers("ppo", (), False)),
        "DQN with beliefs": rl_svns(*run.scorers("dqn", BELIEFS, False)),
    }
    run.show("The order of whole sweeps", [(*case, rows) for case in codes(0.04)])


def skipping(run: Run) -> None:
    def rows(problem: Problem) -> Rows:
        tables = {cost: run.skipping_tables(problem, cost) for cost in (UPDATE_COST, 0.001)}
        return {
            "Shipped table, whole sweeps": rl_svns(None),
            "Hand-made rule": rl_svns("counting", skip=True),
            **{f"Tied table, cost {cost}": rl_svns(*tables[cost], skip=True) for cost in tables},
            "PPO": rl_svns(*run.scorers("ppo", (), True), skip=True),
            "DQN with beliefs": rl_svns(*run.scorers("dqn", BELIEFS, True), skip=True),
        }

    run.show("Skipping", [(*case, rows(case[1])) for case in codes(0.02)])


def unseen_graphs(run: Run) -> None:
    noises = "after_clifford_depolarization", "before_measure_flip_probability"
    surface = require("stim", "stim").Circuit.generated(
        "surface_code:rotated_memory_x", distance=5, rounds=5, **dict.fromkeys(noises, 0.002)
    )
    cases = [
        ("BB144 circuit, 3 rounds, p = 0.0003", Problem.circuit_noise("BB144", 3e-4, 3), 4000),
        ("Surface circuit, d = 5, p = 0.002", Problem.from_circuit(surface), 20_000),
        ("BB288, depolarizing, p = 0.06", Problem.depolarizing("BB288", 0.06), 20_000),
    ]
    rows = {
        "Counting": rl_svns("counting"),
        "Share unsatisfied": rl_svns(share_unsatisfied),
        "Shared policy": rl_svns("shared"),
        "Shared policy, skipping": rl_svns("shared", skip=True),
    }
    run.show("Graphs that the shared policy never saw", [(*case, rows) for case in cases])


@click.command(help=__doc__)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/schedules")
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual work.")
@click.option("--seeds", type=click.IntRange(1), default=3, help="Runs of each learner.")
def main(out: Path, scale: float, seeds: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    for task in (order, skipping, unseen_graphs):
        task(Run(out, scale, range(1, seeds + 1)))
