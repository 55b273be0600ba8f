"""Score agents on fixed tasks and frames: failures against work.

The task `stop` is for agents of QLDPC-Stop-v0, whose `env_id` or file says so; the others are for
agents of QLDPC-Relay-v0. Our trained entries come with the script.
The same command again goes on from the files in --out.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import gymnasium as gym
import numpy as np
import stim
from matplotlib.ticker import LogLocator

from agents import LegSettings, train_legs
from qldpc_gym import LegPolicy, Problem, Result, StopPolicy, evaluate
from qldpc_gym.cli.evaluate import load_agent
from qldpc_gym.decoders.agent import agent_fingerprint, prepared_copy
from qldpc_gym.evaluation.plots import new_figure, save_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.files.atomic import atomic_write
from reports import stop_board
from reports.cases import colour_code
from reports.timing import SEED

ENTRIES = Path(__file__).parent / "entries"
SEEDS = 1, 2, 3


class Task(NamedTuple):
    title: str
    build: Callable[[], Problem]
    frames: int
    efforts: tuple[float, ...]
    episodes: int
    """Played at the middle effort, for the return."""
    evolution: LegSettings
    ppo_steps: int


TASKS = {
    "b1": Task(
        "B1, bit flips, p = 0.07",
        lambda: Problem.bit_flip("B1", 0.07),
        frames=6000,
        efforts=(0.005, 0.02, 0.1),
        episodes=500,
        evolution=LegSettings(budget=0.6, generations=30, effort=0.02, legs=10),
        ppo_steps=20_000,
    ),
    "colour": Task(
        "Colour code circuit, d = 7, 5 rounds, p = 0.003",
        lambda: Problem.circuit_noise(colour_code(7), 0.003, 5),
        frames=4000,
        efforts=(0.01, 0.1, 1),
        episodes=500,
        evolution=LegSettings(budget=0.3, generations=24),
        ppo_steps=4000,
    ),
}


class Scores(NamedTuple):
    mean_return: float
    results: list[Result]
    """One for each effort."""


def evolve(task: Task, seed: int, scale: float, *, blind: bool) -> LegPolicy:
    settings = replace(task.evolution, seed=seed, budget=task.evolution.budget * scale, blind=blind)
    return train_legs(task.build(), settings, start=LegPolicy.random()).learned


def ppo(task: Task, seed: int, scale: float) -> LegPolicy:
    import torch

    from agents.deep import LegPPOSettings, train_leg_ppo

    torch.set_num_threads(1)
    return train_leg_ppo(task.build(), LegPPOSettings(int(task.ppo_steps * scale) + 1, seed))


LEARNERS: dict[str, Callable[[Task, int, float], LegPolicy]] = {
    "Blind": partial(evolve, blind=True),
    "PPO": ppo,
    "CMA-ES": partial(evolve, blind=False),
}


def our_entries(name: str, problem: Problem, folder: Path, scale: float) -> dict[str, list[Any]]:
    """Each entry's policy for each seed. In a new folder, they are trained first."""
    random = LegPolicy.random()
    entries = {"Plain BP": [LegPolicy(0 * random.output)], "Random": [random]}
    for learner, train in LEARNERS.items():
        paths = {seed: folder / f"{name}-{learner.lower()}-{seed}.npz" for seed in SEEDS}
        for seed, path in paths.items():
            if folder != ENTRIES and not path.exists():
                train(TASKS[name], seed, scale).save(path)
        entries[learner] = [*map(LegPolicy.load, paths.values())]
    return entries | {"Shipped": [LegPolicy.shipped(problem)]}


def mean_return(agent: Any, problem: Problem, effort: float, episodes: int) -> float:
    env, total = gym.make("QLDPC-Relay-v0", problem=problem, effort=effort, chains=8), 0.0
    agent = prepared_copy(agent, problem)
    for episode in range(episodes):
        observation, done = env.reset(seed=SEED + episode)[0], False
        if hasattr(agent, "reset"):
            agent.reset(episode)
        while not done:
            batched = getattr(agent, "batched", False)
            action = np.ravel(agent(observation) if batched else [*map(agent, observation)])
            observation, reward, terminated, truncated, _ = env.step(action)
            total, done = total + float(reward), terminated or truncated
    return total / episodes


def score(agent: Any, name: str, problem: Problem, scale: float, out: Path) -> Scores:
    task = TASKS[name]
    frames, episodes = (int(count * scale) + 1 for count in (task.frames, task.episodes))
    path = out / f"{name}-{agent_fingerprint(agent)}-{episodes}.json"
    if not path.exists():
        found = mean_return(agent, problem, task.efforts[1], episodes)
        with atomic_write(path) as stream:
            stream.write(json.dumps({"version": 1, "return": found}).encode())
    specs = [("rl-relay", {"leg_policy": agent, "effort": effort}) for effort in task.efforts]
    results = evaluate(
        problem, specs, max_shots=frames, seed=SEED, out=out / f"{name}-{frames}.csv"
    )
    return Scores(json.loads(path.read_text())["return"], results)


def table(task: Task, scores: dict[str, list[Scores]]) -> str:
    efforts = [f"Failures at effort {effort:g}" for effort in task.efforts[-2:]]
    rows = [["Agent", "Return", *efforts, "Thousand updates a frame there"]]
    for name, runs in scores.items():
        by_seed = [
            [
                f"{mean:.3f}",
                *(f"{result.errors:,}" for result in results[-2:]),
                f"{results[-1].mean('updates') / 1000:,.0f}",
            ]
            for mean, results in runs
        ]
        rows.append([name, *map(" / ".join, zip(*by_seed, strict=True))])
    return markdown_table(rows)


def plot(boards: dict[str, dict[str, list[Scores]]], path: Path) -> None:
    figure = new_figure(5 * len(boards), 4)
    for (axes,), (name, scores) in zip(
        figure.subplots(1, len(boards), squeeze=False).T, boards.items(), strict=True
    ):
        for colour, (agent, runs) in enumerate(scores.items()):
            for number, (_, results) in enumerate(runs):
                points = np.array(
                    [(r.mean("updates") / 1000, r.error_rate or np.nan) for r in results]
                )
                axes.plot(
                    *points.T, "o-", color=f"C{colour}", ms=3, lw=1, label=None if number else agent
                )
        axes.set(
            title=TASKS[name].title, xlabel="thousand node updates a frame", ylabel="error rate"
        )
        axes.set(xscale="log", yscale="log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(which="both", alpha=0.2)
    figure.axes[0].legend(fontsize="small", frameon=False)
    save_figure(figure, path, dpi=100)


def run_stop(
    other: str | None, guests: dict[str, list[Any]], out: Path, scale: float, *, retrain: bool
) -> None:
    """Our trained entries are for the usual problem alone."""
    if other is None:
        problem = stop_board.usual_problem()
        found = (out, scale) if retrain else (ENTRIES, None)
        guests = stop_board.trained_entries(problem, *found) | guests
    elif "@" in other:
        problem = Problem.bit_flip(other.partition("@")[0], float(other.partition("@")[2]))
    else:
        problem = Problem.from_circuit(stim.Circuit.from_file(other))
    frames, title = int(stop_board.FRAMES * scale) + 1, other or stop_board.TITLE
    print(f"### When to stop. {title}: {frames:,} frames\n")
    figure = new_figure(6, 4)
    axes = figure.subplots()
    stop_board.draw(axes, *stop_board.run(stop_board.Board(problem, frames), guests), frames)
    axes.set_title(title)
    save_figure(figure, out / "stopping.png", dpi=100)


def _load(path: Path) -> LegPolicy | StopPolicy:
    try:
        return LegPolicy.load(path)
    except ValueError as error:
        if "stop policy" not in str(error):
            raise
    return StopPolicy.load(path)


@click.command(help=__doc__)
@click.option(
    "--agent", "agents", multiple=True, metavar="MODULE:NAME", help="A Python agent to add."
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A stop policy or a leg policy file to add.",
)
@click.option(
    "--task", "names", multiple=True, type=click.Choice(["stop", *TASKS]), help="Only these."
)
@click.option("--problem", "other", help="For `stop`: a stim file, or CODE@RATE for bit flips.")
@click.option("--retrain", is_flag=True, help="Train our entries anew; needs the deep extra.")
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual work.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/leaderboard")
def main(
    agents: tuple[str, ...],
    policies: tuple[Path, ...],
    names: tuple[str, ...],
    other: str | None,
    retrain: bool,
    scale: float,
    out: Path,
) -> None:
    guests: dict[str, list[Any]] = {text: [load_agent(text)] for text in agents}
    guests |= {path.name: [_load(path)] for path in policies}
    stoppers = {
        name: guests.pop(name)
        for name, (agent,) in list(guests.items())
        if getattr(agent, "env_id", None) == StopPolicy.env_id
    }
    out.mkdir(parents=True, exist_ok=True)
    if "stop" in names or not names:
        run_stop(other, stoppers, out, scale, retrain=retrain)
    boards = {}
    for name in [name for name in names or TASKS if name != "stop"]:
        task, problem = TASKS[name], TASKS[name].build()
        entries = our_entries(name, problem, out if retrain else ENTRIES, scale) | guests
        boards[name] = {
            label: [score(agent, name, problem, scale, out) for agent in runs]
            for label, runs in entries.items()
        }
        frames = boards[name]["Random"][0].results[0].shots
        print(f"### {task.title}: {frames:,} frames\n\n{table(task, boards[name])}\n", flush=True)
    if boards:
        plot(boards, out / "leaderboard.png")
