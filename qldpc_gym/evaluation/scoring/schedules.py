"""The tasks for nodes and groups: an agent beside stored baselines, frame by frame."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.policies.choice import Policy
from qldpc_gym.evaluation.scoring.scored_agents import (
    ScoredAgent,
    fingerprint_in,
    joint_fingerprint,
    schedule_decoder,
)
from qldpc_gym.evaluation.scoring.statistics import (
    mean_and_margin,
    paired_p_value,
    rate_interval,
    ratio_of_means,
    seed_margin,
    share_of_gap,
    widened,
)
from qldpc_gym.evaluation.scoring.stored import Outcomes, StoredTask, play, read_times
from qldpc_gym.evaluation.scoring.tasks import CEILING, DATA, SKIPPING, TASKS

Row = dict[str, Any]


class ScheduleScores(NamedTuple):
    """One agent on one task, or the baselines alone. The rows go into the result file."""

    name: str
    frames: int
    played: int
    scored: Row | None
    baselines: list[Row]


class _Frames(NamedTuple):
    """Those that are played, and the two decoders whose failures span the gap."""

    weights: Array
    drawn: int
    """It includes the frames that are dropped."""
    rule_failed: Array
    ceiling_failed: Array


def score(name: str, scored: ScoredAgent | None, scale: float) -> ScheduleScores:
    """A `scale` below 1 takes that share of the frames, from the start."""
    task = TASKS[name]
    stored = StoredTask.load(DATA / f"{name}.npz")
    least = int(np.argmax(stored.weights > 0)) + 1
    drawn = stored.weights[: max(round(scale * len(stored.weights)), least)]
    weights = drawn[drawn > 0]
    baselines = {
        label: Outcomes(*(field[: len(weights)] for field in whole))
        for label, whole in stored.baselines.items()
    }
    frames = _Frames(weights, len(drawn), baselines[task.rule].failed, baselines[CEILING].failed)
    runs: list[Outcomes] = []
    own_row = None
    if scored:
        runs, own_row = _play_seeds(name, scored, stored, drawn, frames)
    times = read_times(DATA).get(name, {})
    rows = []
    for label, outcomes in baselines.items():
        row = {"agent": label, "skips": label.endswith(SKIPPING), "microseconds": times.get(label)}
        row |= _summary([outcomes], frames)
        if runs:
            row |= _comparison(runs, outcomes, weights)
        rows.append(row)
    return ScheduleScores(name, frames.drawn, len(weights), own_row, rows)


def _play_seeds(
    name: str, scored: ScoredAgent, stored: StoredTask, drawn: Array, frames: _Frames
) -> tuple[list[Outcomes], Row]:
    problem = TASKS[name].build()
    stored.check_frames(problem)
    runs = []
    seed_rows: list[Row] = []
    for agent in scored.seeds:
        decoder = schedule_decoder(agent, TASKS[name], problem)
        outcomes, microseconds = play(decoder, drawn, name)
        runs.append(outcomes)
        if isinstance(agent, Policy):
            fingerprint = agent.digest
        else:
            fingerprint = fingerprint_in(decoder.settings, "agent")
        about = {"fingerprint": fingerprint, "microseconds": microseconds}
        seed_rows.append(about | _summary([outcomes], frames))
    row = {
        "agent": scored.label,
        "fingerprint": joint_fingerprint([seed["fingerprint"] for seed in seed_rows]),
        "skips": scored.skips,
        "microseconds": float(np.mean([seed["microseconds"] for seed in seed_rows])),
    }
    row |= _summary(runs, frames)
    if len(runs) > 1:
        row["seeds"] = seed_rows
    return runs, row


def _summary(runs: Sequence[Outcomes], frames: _Frames) -> Row:
    """The means over the seeds of one agent. The intervals allow for the spread between them."""
    weights = frames.weights
    mean = Outcomes(*np.mean(runs, axis=0))
    failures = [int(weights @ run.failed) for run in runs]
    rate = min(float(np.mean(failures)) / frames.drawn, 1.0)
    interval = rate_interval(mean.failed, weights, frames.drawn)
    low, high = widened(rate, interval, seed_margin(failures) / frames.drawn)
    updates, margin = mean_and_margin(mean.updates, weights)
    seed_updates = [mean_and_margin(run.updates, weights)[0] for run in runs]
    gap, gap_interval = share_of_gap(
        mean.failed, frames.rule_failed, frames.ceiling_failed, weights
    )
    if gap is not None and gap_interval is not None:
        whole_gap = weights @ (frames.rule_failed - frames.ceiling_failed)
        gap_interval = widened(gap, gap_interval, seed_margin(failures) / whole_gap)
    return {
        "failures": _mean_count(sum(failures), len(runs)),
        "failed_episodes": _mean_count(sum(run.failed.sum() for run in runs), len(runs)),
        "error_rate": rate,
        "interval": (max(low, 0.0), min(high, 1.0)),
        "gap_closed": gap,
        "gap_interval": gap_interval,
        "sweeps": mean_and_margin(mean.sweeps, weights)[0],
        "updates": updates,
        "updates_margin": float(np.hypot(margin, seed_margin(seed_updates))),
    }


def _comparison(runs: Sequence[Outcomes], theirs: Outcomes, weights: Array) -> Row:
    own = Outcomes(*np.sum(runs, axis=0))
    excess = weights * (own.failed - len(runs) * theirs.failed)
    only_own = excess[excess > 0]
    only_theirs = -excess[excess < 0]
    ratio, margin = ratio_of_means(own.updates / len(runs), theirs.updates, weights)
    seed_ratios = [ratio_of_means(run.updates, theirs.updates, weights)[0] for run in runs]
    return {
        "only_agent_failed": _mean_count(only_own.sum(), len(runs)),
        "only_baseline_failed": _mean_count(only_theirs.sum(), len(runs)),
        "p_value": paired_p_value(only_own, only_theirs),
        "updates_ratio": ratio,
        "updates_ratio_margin": float(np.hypot(margin, seed_margin(seed_ratios))),
    }


def _mean_count(total: int, seeds: int) -> float:
    """That of one seed stays a whole number."""
    return int(total) if seeds == 1 else int(total) / seeds
