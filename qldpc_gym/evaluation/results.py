"""Counts from a simulation, and the statistics drawn from them."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qldpc_gym._checks import one_of, real_number
from qldpc_gym.evaluation.confidence import bins

MEASURES = ("iterations", "updates", "rounds")


@dataclass
class Result:
    """One decoder on the first frames of one problem and seed: a row of sinter's CSV.

    Attributes:
        shots: The frames that were kept: all of them, unless there is a confidence threshold.
        errors: The kept frames that failed.
        seconds: Time in the decoder alone, summed over workers.
        metadata: `code`, `noise`, `p`, `seed`, `max_iter` and the decoder's other settings.
        counts: Sums over the frames, under the names in docs/evaluation.md.
        discards: The frames below the confidence threshold.
    """

    decoder: str
    strong_id: str
    metadata: dict[str, Any]
    shots: int = 0
    errors: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    discards: int = 0

    @property
    def frames(self) -> int:
        """The frames decoded, kept or not: sinter's `shots` column."""
        return self.shots + self.discards

    @property
    def error_rate(self) -> float:
        """The frame error rate."""
        return self.errors / self.shots if self.shots else math.nan

    @property
    def syndrome_rounds(self) -> float | None:
        """The circuit's rounds, from `rounds` or `r` in the metadata; None if they are unknown."""
        rounds = self.number("rounds" if "rounds" in self.metadata else "r")
        return rounds if rounds is not None and rounds > 0 else None

    @property
    def error_rate_per_round(self) -> float:
        """The chance e of a failure in one round, such that 1 - (1 - e)^rounds = `error_rate`."""
        return self.per_round(self.error_rate)

    @property
    def not_converged(self) -> int:
        """Kept frames whose correction misses the syndrome."""
        return self.counts["not_converged"]

    @property
    def logical_errors(self) -> int:
        """Kept frames whose correction fits the syndrome but is wrong on an observable."""
        return self.counts["logical_errors"]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The Clopper-Pearson interval of the error rate; from 0 where nothing failed."""
        return binomial_interval(self.errors, self.shots, confidence)

    def per_round(self, rate: float) -> float:
        """A rate a shot, such as an end of `interval`, as a rate a round."""
        if self.syndrome_rounds is None:
            raise ValueError(
                f"the results of {self.decoder} do not say how many rounds the circuit has; "
                "give rounds= or --rounds"
            )
        return 1.0 if rate == 1 else abs(math.expm1(math.log1p(-rate) / self.syndrome_rounds))

    def number(self, key: str) -> float | None:
        """A finite number in the metadata, also one that was saved as text; otherwise None."""
        try:
            number = float(str(self.metadata.get(key)))
        except ValueError:
            return None
        return number if math.isfinite(number) else None

    def mean(self, measure: str) -> float:
        """The mean `iterations`, `updates` or `rounds` of a frame, kept or not."""
        total = self.counts[one_of("measure", measure, MEASURES)]
        return total / self.frames if self.frames else math.nan

    def standard_error(self, measure: str) -> float:
        """The standard error of `mean(measure)`."""
        if self.frames < 2:
            return math.nan
        spread = self.counts[f"{measure}_squared"] / self.frames - self.mean(measure) ** 2
        return math.sqrt(max(spread, 0) / (self.frames - 1))

    def by_threshold(self) -> dict[float, "Result"]:
        """The shots, errors and discards that each of a range of `min_confidence` would give.

        It is empty unless the run had `record_confidence`.
        """
        histogram, selections = bins(self.counts), {}
        shots, errors = sum(row[1] for row in histogram), sum(row[2] for row in histogram)
        for edge, frames, failed in histogram:
            identity = self.decoder, self.strong_id, self.metadata | {"min_confidence": edge}
            selections[edge] = Result(*identity, shots, errors, discards=self.frames - shots)
            shots, errors = shots - frames, errors - failed
        return selections

    def add(self, other: "Result") -> None:
        """Take in more frames of the same run."""
        self.shots += other.shots
        self.errors += other.errors
        self.discards += other.discards
        self.seconds += other.seconds
        self.counts.update(other.counts)


class Comparison(NamedTuple):
    """Two decoders on the frames that they decoded together and both kept."""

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
