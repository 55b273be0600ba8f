"""The tasks for leg policies: failures against work, with each as that of `rl-relay`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

import gymnasium as gym
import numpy as np

from qldpc_gym._storage import JsonFormat, read_json, write_json
from qldpc_gym.evaluation.engine import evaluate
from qldpc_gym.evaluation.plots import add_legend, label_work_axis, new_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.evaluation.results import Result
from qldpc_gym.evaluation.scoring.scored_agents import fingerprint_in
from qldpc_gym.evaluation.scoring.tasks import LEG_LEARNERS, SEED, TASKS, entry_paths
from qldpc_gym.policies.identity import prepared_copy
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.agents import actions_for_batch
from qldpc_gym.relay.policies.legs import LegPolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPISODES = 500
"""Played at the middle effort, for the return."""
_RETURN_FORMAT = JsonFormat("a kept return", 1)


class LegScore(NamedTuple):
    mean_return: float
    results: list[Result]
    """One for each effort."""


ScoresByAgent = dict[str, list[LegScore]]
"""Each agent's scores, for each of its training seeds."""


def score(
    name: str, scored_agents: dict[str, list[Any]], folder: Path, scale: float, out: Path
) -> ScoresByAgent:
    """`folder` has the trained entries. The same call again goes on from the files in `out`."""
    problem = TASKS[name].build()
    random = LegPolicy.random()
    entries: dict[str, list[Any]] = {"Plain BP": [LegPolicy(0 * random.output)], "Random": [random]}
    for learner in LEG_LEARNERS:
        entries[learner] = [*map(LegPolicy.load, entry_paths(folder, name, learner).values())]
    entries |= {"Shipped": [LegPolicy.shipped(problem)]} | scored_agents
    return {
        label: [_score_one(agent, name, problem, scale, out) for agent in runs]
        for label, runs in entries.items()
    }


def _score_one(agent: Any, name: str, problem: Problem, scale: float, out: Path) -> LegScore:
    task = TASKS[name]
    frames, episodes = (int(count * scale) + 1 for count in (task.frames, _EPISODES))
    specs = [("rl-relay", {"leg_policy": agent, "effort": effort}) for effort in task.efforts]
    results = evaluate(
        problem, specs, max_shots=frames, seed=SEED, out=out / f"{name}-{frames}.csv"
    )
    fingerprint = fingerprint_in(results[0].metadata, "leg_policy")
    path = out / f"{name}-{quote(fingerprint, safe='')}-{episodes}.json"
    if not path.exists():
        found = _mean_return(agent, problem, task.efforts[1], episodes)
        write_json(path, _RETURN_FORMAT, {"return": found})
    return LegScore(_stored_return(path), results)


def _stored_return(path: Path) -> float:
    with suppress(ValueError, KeyError, TypeError):
        return float(read_json(path, _RETURN_FORMAT)["return"])
    raise ValueError(f"{path} is damaged or from a later release; delete it to play that again")


def _mean_return(agent: Any, problem: Problem, effort: float, episodes: int) -> float:
    env = gym.make("QLDPC-Relay-v0", problem=problem, effort=effort, chains=8)
    agent = prepared_copy(agent, problem)
    total = 0.0
    for episode in range(episodes):
        observation, _ = env.reset(seed=SEED + episode)
        if hasattr(agent, "reset"):
            agent.reset(episode)
        terminated = truncated = False
        while not (terminated or truncated):
            action = np.ravel(actions_for_batch(agent, observation))
            observation, reward, terminated, truncated, _ = env.step(action)
            total += float(reward)
    return total / episodes


def text(name: str, scores: ScoresByAgent) -> str:
    efforts = [f"Failures at effort {effort:g}" for effort in TASKS[name].efforts[-2:]]
    rows = [["Agent", "Return", *efforts, "Thousand updates a frame there"]]
    for label, runs in scores.items():
        by_seed = [
            [
                f"{mean:.3f}",
                *(f"{result.errors:,}" for result in results[-2:]),
                f"{results[-1].mean('updates') / 1000:,.0f}",
            ]
            for mean, results in runs
        ]
        rows.append([label, *map(" / ".join, zip(*by_seed, strict=True))])
    return markdown_table(rows)


def rows(name: str, scores: ScoresByAgent) -> list[dict[str, Any]]:
    """For the result file: one for each agent and training seed."""
    return [
        {
            "agent": label,
            "return": mean,
            "efforts": TASKS[name].efforts,
            "failures": [result.errors for result in results],
            "updates": [result.mean("updates") for result in results],
            "microseconds": [1e6 * result.seconds / result.frames for result in results],
        }
        for label, runs in scores.items()
        for mean, results in runs
    ]


def draw(scores_by_task: dict[str, ScoresByAgent]) -> "Figure":
    figure = new_figure(5 * len(scores_by_task), 4)
    for (axes,), (name, scores) in zip(
        figure.subplots(1, len(scores_by_task), squeeze=False).T,
        scores_by_task.items(),
        strict=True,
    ):
        entries = []
        for colour, (agent, runs) in enumerate(scores.items()):
            for _, results in runs:
                points = np.array(
                    [(r.mean("updates") / 1000, r.error_rate or np.nan) for r in results]
                )
                (line,) = axes.plot(*points.T, "o-", color=f"C{colour}", ms=3, lw=1)
            entries.append((line, agent))
        add_legend(axes, entries, fontsize="small", frameon=False)
        axes.set(title=TASKS[name].title, ylabel="error rate", yscale="log")
        label_work_axis(axes, "thousand node updates a frame")
    return figure
