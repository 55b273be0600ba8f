"""The one way in which speeds are measured: rivals take turns on the same work, in one run.

So noise on the machine falls on all of them alike, and a speed is the ratio of two of their times.
Times are CPU times, unless the work is in several threads or in another process.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym import Problem, Result
from qldpc_gym._types import Bits
from qldpc_gym.evaluation.report import format_rate, markdown_table
from qldpc_gym.evaluation.results import mcnemar

SEED = 2026
PASSES = 5
OURS = "rl-relay"
_TURNS_OF_A_DUEL = 10

Clock = Callable[[], float]

Predict = Callable[[Bits], tuple[Bits, Any]]
"""From syndromes to the predicted observables, and whether each correction fits its syndrome."""

Ratios = Iterable[tuple[str, str]]
"""Rows of the benchmark: what was measured, and the result."""


class Call(NamedTuple):
    seconds: float
    answer: Any


def timed(work: Callable[[], Any], clock: Clock = time.process_time) -> Call:
    started = clock()
    answer = work()
    return Call(clock() - started, answer)


def race(
    *rivals: Callable[[], Any], passes: int = PASSES, clock: Clock = time.process_time
) -> list[float]:
    """Each rival's median seconds, after a first turn to warm up."""
    turns = [[timed(rival, clock).seconds for rival in rivals] for _ in range(passes + 1)]
    return list(np.median(turns[1:], axis=0))


def take_turns(
    decoders: Mapping[str, Callable[[Bits], Any]], turns: Iterable[Sequence[Bits]]
) -> dict[str, list[Call]]:
    """In a turn, each decoder is called on each of that turn's batches of syndromes."""
    calls: dict[str, list[Call]] = {name: [] for name in decoders}
    for batches in turns:
        for name, decode in decoders.items():
            calls[name] += [timed(partial(decode, batch)) for batch in batches]
    return calls


def latencies(
    problem: Problem, decoders: Mapping[str, Callable[[Bits], Any]], shots: int
) -> dict[str, list[float]]:
    """The seconds of each call with one shot. A turn has enough calls to warm the caches."""
    turns = (
        list(problem.sample(min(200, shots - first), seed=SEED, first=first).syndromes[:, None])
        for first in range(0, shots, 200)
    )
    return {
        name: [call.seconds for call in calls]
        for name, calls in take_turns(decoders, turns).items()
    }


@dataclass
class Record:
    """How one decoder did in a duel."""

    shots: int = 0
    seconds: float = 0.0
    failed: list[int] = field(default_factory=list)
    """The numbers of the frames."""

    @property
    def seconds_per_shot(self) -> float:
        return self.seconds / self.shots


def duel(
    problem: Problem, decoders: Mapping[str, Predict], shots: int, seconds: float
) -> dict[str, Record]:
    """Turns under a budget, where a slow decoder gets only the first of the frames.

    Each decoder stops at `shots`, or soon after `seconds`; a peer after half as long.
    """
    batch = min(max(2**22 // problem.h.shape[1], 16), 1000)

    @cache
    def frames(number: int) -> tuple[Bits, Bits]:
        errors, syndromes = problem.sample(batch, seed=SEED, first=number * batch)
        return syndromes, problem.predict_observables(errors)

    def play(predict: Predict, record: Record) -> None:
        number, start = divmod(record.shots, batch)
        size = min(record.shots // 8 + 1, shots - record.shots)  # the first are slow to overshoot
        syndromes, truths = (rows[start : start + size] for rows in frames(number))
        call = timed(partial(predict, syndromes))
        predicted, converged = call.answer
        failed = (predicted != truths).any(axis=1)
        if problem.needs_convergence:
            failed |= ~converged
        record.seconds += call.seconds
        record.failed += (record.shots + np.flatnonzero(failed)).tolist()
        record.shots += len(failed)

    records = {name: Record() for name in decoders}
    for predict in decoders.values():
        predict(np.zeros((1, problem.h.shape[0]), np.uint8))
    for share in np.arange(1, _TURNS_OF_A_DUEL + 1) / _TURNS_OF_A_DUEL:
        for name, record in records.items():
            allowed = seconds if name.startswith(OURS) else seconds / 2
            while record.shots < share * shots and record.seconds < share * allowed:
                play(decoders[name], record)
    return records


def format_microseconds(seconds: Any) -> str:
    decimals = 1 if seconds < 1e-4 else 0
    return f"{1e6 * seconds:,.{decimals}f}"


def format_duel(
    records: Mapping[str, Record], more_columns: Mapping[str, list[str]] | None = None
) -> str:
    """A Markdown table. `more_columns` holds the cells of further columns, by their headings."""
    ours = records[OURS]
    paired_headings = ["Alone: it / ours", "p-value"]
    rows = [
        ["Decoder", "Failures", "Error rate (95%)", "µs a frame", *paired_headings, "Time / ours"]
    ]
    for name, record in records.items():
        rows.append(
            [
                name,
                f"{len(record.failed):,} of {record.shots:,}",
                format_rate(Result("", "", {}, record.shots, len(record.failed))),
                format_microseconds(record.seconds_per_shot),
                *_paired_cells(record, ours),
                f"{record.seconds_per_shot / ours.seconds_per_shot:.3g}",
            ]
        )
    for heading, cells in (more_columns or {}).items():
        rows = [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True)]
    return markdown_table(rows)


def _paired_cells(theirs: Record, ours: Record) -> list[str]:
    """Among the frames that both decoded, those on which only one fails, and the p-value."""
    if theirs is ours:
        return ["", ""]
    shared = min(theirs.shots, ours.shots)
    only_theirs = sum(frame < shared for frame in set(theirs.failed) - set(ours.failed))
    only_ours = sum(frame < shared for frame in set(ours.failed) - set(theirs.failed))
    return [f"{only_theirs} / {only_ours}", f"{mcnemar(only_theirs, only_ours):.1g}"]
