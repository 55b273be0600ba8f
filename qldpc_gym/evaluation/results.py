"""Counts from a simulation, and the statistics drawn from them."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qldpc_gym._checks import one_of, real_number

MEASURES = ("iterations", "updates", "rounds")


@dataclass
class Result:
    """One decoder on the first `shots` frames of one problem and seed: a row of sinter's CSV.

    Attributes:
        errors: The frames that failed.
        seconds: Time in the decoder alone, summed over workers.
        metadata: `code`, `noise`, `p`, `seed`, `max_iter` and the decoder's other settings.
        counts: Sums over the frames, under the names in docs/evaluation.md.
    """

    decoder: str
    strong_id: str
    metadata: dict[str, Any]
    shots: int = 0
    errors: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def error_rate(self) -> float:
        """The frame error rate."""
        return self.errors / self.shots if self.shots else math.nan

    @property
    def not_converged(self) -> int:
        """Frames whose correction misses the syndrome."""
        return self.counts["not_converged"]

    @property
    def logical_errors(self) -> int:
        """Frames whose correction fits the syndrome but is wrong on an observable."""
        return self.counts["logical_errors"]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The Clopper-Pearson interval of the error rate; from 0 where nothing failed."""
        return binomial_interval(self.errors, self.shots, confidence)

    def mean(self, measure: str) -> float:
        """The mean `iterations`, `updates` or `rounds` of a frame."""
        total = self.counts[one_of("measure", measure, MEASURES)]
        return total / self.shots if self.shots else math.nan

    def standard_error(self, measure: str) -> float:
        """The standard error of `mean(measure)`."""
        if self.shots < 2:
            return math.nan
        spread = self.counts[f"{measure}_squared"] / self.shots - self.mean(measure) ** 2
        return math.sqrt(max(spread, 0) / (self.shots - 1))

    def add(self, other: "Result") -> None:
        """Take in more frames of the same run."""
        self.shots += other.shots
        self.errors += other.errors
        self.seconds += other.seconds
        self.counts.update(other.counts)


class Comparison(NamedTuple):
    """Two decoders on the frames that they decoded together."""

    shots: int
    only_first: int
    """Frames on which the first failed and the second did not."""
    only_second: int
    p_value: float
    """McNemar's exact two-sided test of equal error rates."""


def compare(first: Result, second: Result) -> Comparison:
    """The paired comparison of two results. `shots` is 0 if they never ran together."""
    shots, ours, theirs = (first.counts[key] for key in pair_keys(second.strong_id))
    more, also_theirs, also_ours = (second.counts[key] for key in pair_keys(first.strong_id))
    ours, theirs = ours + also_ours, theirs + also_theirs
    return Comparison(shots + more, ours, theirs, mcnemar(ours, theirs))


def mcnemar(only_first: int, only_second: int) -> float:
    from scipy.special import betainc

    fewer, most = sorted((only_first, only_second))
    return min(1.0, 2 * float(betainc(most, fewer + 1, 0.5))) if most else 1.0


def pair_keys(other_id: str) -> tuple[str, str, str]:
    """The counts of frames shared with another result, failed here alone, and there alone."""
    short = other_id[:12]
    return f"paired:{short}", f"only_this:{short}", f"only_that:{short}"


def binomial_interval(errors: int, shots: int, confidence: float = 0.95) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - real_number("confidence", confidence, 0, 1)) / 2
    low = betaincinv(errors, shots - errors + 1, tail) if errors else 0.0
    high = betaincinv(errors + 1, shots - errors, 1 - tail) if errors < shots else 1.0
    return float(low), float(high)
