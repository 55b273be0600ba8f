"""Decoders take turns on the same frames, on one thread; a slow one gets only the first of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from qldpc_gym import Problem, Result
from qldpc_gym.codes.binary import Bits
from qldpc_gym.evaluation.report import format_rate, markdown_table
from qldpc_gym.evaluation.results import mcnemar
from qldpc_gym.jit.compile import Array
from reports.checkout import Checkout, time_calls
from reports.timing import SEED

OURS = "rl-relay"
_TURNS = 10

Predict = Callable[[Bits], tuple[Bits, Any]]
"""From syndromes to the predicted observables, and whether each correction fits its syndrome."""


@dataclass
class Record:
    shots: int = 0
    seconds: float = 0.0
    failed: list[int] = field(default_factory=list)
    """The numbers of the frames."""

    @property
    def result(self) -> Result:
        return Result("", "", {}, self.shots, len(self.failed), self.seconds)

    @property
    def pace(self) -> float:
        return self.seconds / self.shots


def duel(
    problem: Problem, decoders: Mapping[str, Predict | Checkout], shots: int, seconds: float
) -> dict[str, Record]:
    """Each decoder stops at `shots`, or soon after `seconds` of CPU time; a peer after half."""
    batch = min(max(2**22 // problem.h.shape[1], 16), 1000)

    @cache
    def frames(number: int) -> tuple[Bits, Bits]:
        errors, syndromes = problem.sample(batch, seed=SEED, first=number * batch)
        return syndromes, problem.predict_observables(errors)

    def play(predict: Predict | Checkout, record: Record) -> None:
        number, start = divmod(record.shots, batch)
        size = min(record.shots // 8 + 1, shots - record.shots)  # the first are slow to overshoot
        syndromes, truths = (rows[start : start + size] for rows in frames(number))
        [((predicted, converged), spent)] = time_calls(predict, [syndromes])
        record.seconds += spent
        failed: Array = (predicted != truths).any(axis=1)
        if problem.needs_convergence:
            failed |= ~converged
        record.failed += (record.shots + np.flatnonzero(failed)).tolist()
        record.shots += len(failed)

    records = {name: Record() for name in decoders}
    for predict in decoders.values():
        time_calls(predict, [np.zeros((1, problem.h.shape[0]), np.uint8)])
    for share in np.arange(1, _TURNS + 1) / _TURNS:
        for name, record in records.items():
            allowed = seconds if name.startswith(OURS) else seconds / 2
            while record.shots < share * shots and record.seconds < share * allowed:
                play(decoders[name], record)
    return records


def micros(seconds: Any) -> str:
    return f"{1e6 * seconds:,.{int(seconds < 1e-4)}f}"


def table(records: Mapping[str, Record], more: Mapping[str, list[str]] | None = None) -> str:
    """`more` holds further columns, by their headings."""
    rows = [
        ["Decoder", "Failures", "Error rate (95%)", "µs a frame", "Alone: it / ours", "p-value"]
    ]
    for name, record in records.items():
        shared = min(record.shots, records[OURS].shots)
        its, mine = ({n for n in one.failed if n < shared} for one in (record, records[OURS]))
        alone = len(its - mine), len(mine - its)
        paired = ["", ""] if name == OURS else ["{} / {}".format(*alone), f"{mcnemar(*alone):.1g}"]
        counts = f"{len(record.failed):,} of {record.shots:,}"
        rows.append([name, counts, format_rate(record.result), micros(record.pace), *paired])
    for heading, cells in (more or {}).items():
        rows = [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True)]
    return markdown_table(rows)
