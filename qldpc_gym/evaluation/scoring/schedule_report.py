"""The tables and the plot of the tasks for nodes and groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qldpc_gym.evaluation.plots import new_figure
from qldpc_gym.evaluation.report import align, format_interval
from qldpc_gym.evaluation.scoring.schedules import Row, ScheduleScores
from qldpc_gym.evaluation.scoring.tasks import CEILING, TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPARISON = ["Only you : only it", "p-value", "Your updates / its"]


def text(scores: ScheduleScores) -> str:
    """Skipping saves updates that no whole sweep can, so those who skip have their own table."""
    task = TASKS[scores.name]
    title = f"{task.title}, at most {task.max_iter} sweeps: {scores.frames:,} frames"
    if task.hard:
        title += f", of which {scores.played:,} are played"
    parts = [f"### {scores.name}. {title}", _table(scores, skips=False)]
    if any(row["skips"] for row in _rows(scores)):
        parts += ["With skipping:", _table(scores, skips=True)]
    if scores.scored and "seeds" in scores.scored:
        failures = " / ".join(f"{seed['failures']:,}" for seed in scores.scored["seeds"])
        parts.append(f"{scores.scored['agent']} is the mean of seeds that fail {failures} times.")
    return "\n\n".join(parts) + "\n"


def _rows(scores: ScheduleScores) -> list[Row]:
    return [scores.scored, *scores.baselines] if scores.scored else scores.baselines


def _table(scores: ScheduleScores, skips: bool) -> str:
    is_weighted = TASKS[scores.name].hard
    header = ["Agent", "Gap closed (95%)", "Failures"]
    if is_weighted:
        header.append("Failed episodes")
    header += ["Error rate (95%)", "Sweeps", "Updates", "Own us"]
    is_compared = scores.scored is not None and scores.scored["skips"] == skips
    lines = [header + _COMPARISON if is_compared else header]
    for row in _rows(scores):
        if row["skips"] == skips:
            cells = _cells(row, is_weighted)
            lines.append(cells + _comparison_cells(row) if is_compared else cells)
    return align(lines, 1)


def _cells(row: Row, is_weighted: bool) -> list[str]:
    cells = [row["agent"], _gap(row), _count(row["failures"])]
    if is_weighted:
        cells.append(_count(row["failed_episodes"]))
    cells.append(format_interval(row["error_rate"] if row["failures"] else None, *row["interval"]))
    cells.append(f"{row['sweeps']:.2f}")
    cells.append(f"{row['updates']:,.0f} +- {row['updates_margin']:,.0f}")
    cells.append("-" if row["microseconds"] is None else f"{row['microseconds']:,.0f}")
    return cells


def _comparison_cells(row: Row) -> list[str]:
    if "p_value" not in row:
        return [""] * len(_COMPARISON)
    return [
        f"{_count(row['only_agent_failed'])} : {_count(row['only_baseline_failed'])}",
        f"{row['p_value']:.2g}",
        f"{row['updates_ratio']:.2f} +- {row['updates_ratio_margin']:.2f}",
    ]


def _gap(row: Row) -> str:
    if row["gap_closed"] is None:
        return "-"
    if row["gap_interval"] is None:
        return f"{row['gap_closed']:z,.0%} (unbounded)"
    low, high = row["gap_interval"]
    return f"{row['gap_closed']:z,.0%} ({low:z,.0%}, {high:z,.0%})"


def _count(count: float) -> str:
    return f"{count:,}" if isinstance(count, int) else f"{count:,.1f}"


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
            if row["agent"] != CEILING:  # it is no order, and its updates would dwarf the others'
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
