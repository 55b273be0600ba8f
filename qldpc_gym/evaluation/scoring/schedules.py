"""The tasks for nodes and groups: an agent beside stored baselines, frame by frame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.policies.choice import Policy
from qldpc_gym.evaluation.plots import new_figure
from qldpc_gym.evaluation.report import align, format_interval
from qldpc_gym.evaluation.scoring.scored_agents import ScoredAgent, fingerprint_in, schedule_decoder
from qldpc_gym.evaluation.scoring.statistics import (
    mean_and_margin,
    paired_p_value,
    rate_interval,
    ratio_of_means,
)
from qldpc_gym.evaluation.scoring.stored import Outcomes, StoredTask, play
from qldpc_gym.evaluation.scoring.tasks import DATA, TASKS
from qldpc_gym.problems.sampling import Frames

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


class ScheduleScores(NamedTuple):
    """One agent on one task, or the baselines alone. The rows go into the result file."""

    name: str
    frames: int
    played: int
    scored: Row | None
    baselines: list[Row]


def score(name: str, scored: ScoredAgent | None, scale: float) -> ScheduleScores:
    """A `scale` below 1 takes that share of the frames, from the start."""
    task = TASKS[name]
    stored = StoredTask.load(DATA / f"{name}.npz")
    least = int(np.argmax(stored.weights > 0)) + 1
    drawn = stored.weights[: max(round(scale * len(stored.weights)), least)]
    weights = drawn[drawn > 0]
    own = None
    first = None
    if scored:
        problem = task.build()
        frames = Frames(*(rows[: len(weights)] for rows in stored.frames(problem)))
        decoder = schedule_decoder(scored.agent, task, problem)
        own = play(decoder, frames, name)
        first = _summary(scored.label, own, weights, len(drawn))
        if isinstance(scored.agent, Policy):
            first["fingerprint"] = scored.agent.digest
        else:
            first["fingerprint"] = fingerprint_in(decoder.settings, "agent")
    baselines = []
    for label, whole in stored.baselines.items():
        theirs = Outcomes(*(field[: len(weights)] for field in whole))
        row = _summary(label, theirs, weights, len(drawn))
        baselines.append(row | _comparison(own, theirs, weights) if own else row)
    return ScheduleScores(name, len(drawn), len(weights), first, baselines)


def _summary(label: str, outcomes: Outcomes, weights: Array, frames: int) -> Row:
    failures = int(weights @ outcomes.failed)
    updates, margin = mean_and_margin(outcomes.updates, weights)
    return {
        "agent": label,
        "failures": failures,
        "failed_episodes": int(outcomes.failed.sum()),
        "error_rate": min(failures / frames, 1.0),
        "interval": rate_interval(outcomes.failed, weights, frames),
        "sweeps": mean_and_margin(outcomes.sweeps, weights)[0],
        "updates": updates,
        "updates_margin": margin,
    }


def _comparison(own: Outcomes, theirs: Outcomes, weights: Array) -> Row:
    only_own = weights[own.failed > theirs.failed]
    only_theirs = weights[own.failed < theirs.failed]
    ratio, margin = ratio_of_means(own.updates, theirs.updates, weights)
    return {
        "only_agent_failed": int(only_own.sum()),
        "only_baseline_failed": int(only_theirs.sum()),
        "p_value": paired_p_value(only_own, only_theirs),
        "updates_ratio": ratio,
        "updates_ratio_margin": margin,
    }


def text(scores: ScheduleScores) -> str:
    task = TASKS[scores.name]
    title = f"{task.title}, at most {task.max_iter} sweeps: {scores.frames:,} frames"
    header = ["Agent", "Failures"]
    if task.hard:
        title += f", of which {scores.played:,} are played"
        header.append("Failed episodes")
    header += ["Error rate (95%)", "Sweeps", "Updates"]
    rows = [_cells(row, task.hard) for row in scores.baselines]
    if scores.scored:
        comparison = ["Only you : only it", "p-value", "Your updates / its"]
        header += comparison
        rows.insert(0, _cells(scores.scored, task.hard) + [""] * len(comparison))
    return f"### {scores.name}. {title}\n\n{align([header, *rows], 1)}\n"


def _cells(row: Row, weighted: bool) -> list[str]:
    cells = [row["agent"], f"{row['failures']:,}"]
    if weighted:
        cells.append(f"{row['failed_episodes']:,}")
    cells.append(format_interval(row["error_rate"] if row["failures"] else None, *row["interval"]))
    cells.append(f"{row['sweeps']:.2f}")
    cells.append(f"{row['updates']:,.0f} +- {row['updates_margin']:,.0f}")
    if "p_value" in row:
        cells.append(f"{row['only_agent_failed']:,} : {row['only_baseline_failed']:,}")
        cells.append(f"{row['p_value']:.2g}")
        cells.append(f"{row['updates_ratio']:.2f} +- {row['updates_ratio_margin']:.2f}")
    return cells


def draw(all_scores: Sequence[ScheduleScores]) -> "Figure":
    """For each task, the error rate and the updates of every agent, with 95% intervals."""
    tasks = {scores.name: scores for scores in all_scores}
    scored_agents = {
        name: [s.scored for s in all_scores if s.name == name and s.scored] for name in tasks
    }
    heights = [1.1 + 0.2 * len(scored_agents[name] + tasks[name].baselines) for name in tasks]
    figure = new_figure(9, sum(heights))
    panels = figure.subfigures(len(tasks), 1, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (name, scores) in zip(panels, tasks.items(), strict=True):
        rows = scored_agents[name] + scores.baselines
        rates, work = panel.subplots(1, 2, sharey=True)
        for place, row in enumerate(rows):
            style = {
                "fmt": "o",
                "ms": 4,
                "color": "C3" if place < len(scored_agents[name]) else "C0",
            }
            rate, (low, high) = row["error_rate"], row["interval"]
            rates.errorbar(rate, place, xerr=[[max(rate - low, 0)], [max(high - rate, 0)]], **style)
            work.errorbar(row["updates"], place, xerr=row["updates_margin"], **style)
        rates.set_yticks(range(len(rows)), [row["agent"] for row in rows], parse_math=False)
        rates.set(xlabel="error rate", ylim=(len(rows) - 0.5, -0.5))
        work.set(xlabel="node updates a frame")
        for axes in (rates, work):
            axes.grid(alpha=0.2)
            if axes is rates and TASKS[name].hard and all(row["failures"] for row in rows):
                axes.set_xscale("log")
            else:
                axes.set_xlim(0, None)
                axes.locator_params(axis="x", nbins=6)
        panel.suptitle(f"{name}. {TASKS[name].title}: {scores.frames:,} frames", fontsize="medium")
    return figure
