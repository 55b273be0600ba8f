"""Counts from a simulation, and the statistics drawn from them."""

import hashlib
import json
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qldpc_gym._checks import one_of, real_number
from qldpc_gym.evaluation.confidence import bins

MEASURES = ("iterations", "updates", "rounds")
FORMAT_KEY = "qldpc_gym_format"
FORMAT_VERSION = 1


@dataclass
class Result:
    """The counts of one decoder on one problem, as `evaluate` and `read_results` return them.

    Attributes:
        decoder: The decoder's label.
        strong_id: A hash of the label and the settings. Rows that share it belong to one run.
        metadata: `code`, `noise`, `p`, `seed`, `max_iter` and the decoder's other settings.
        shots: The number of shots that were kept: all, unless there is a confidence threshold.
        errors: The number of kept shots that failed.
        seconds: The time in the decoder alone, summed over workers.
        counts: Further sums over the shots, which the methods read: sinter's `custom_counts`.
        discards: The number of shots below the confidence threshold.

    Example:
        >>> result = Result("bp", "id", {}, shots=1000, errors=20)
        >>> result.error_rate, [round(end, 3) for end in result.interval()]
        (0.02, [0.012, 0.031])
    """

    decoder: str
    strong_id: str
    metadata: dict[str, Any]
    shots: int = 0
    errors: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    discards: int = 0
    _source = ""  # the file or the place in a run that it came from: not a field, and never stored

    @property
    def frames(self) -> int:
        """The number of shots decoded, kept or not, which is sinter's `shots` column."""
        return self.shots + self.discards

    @property
    def error_rate(self) -> float:
        """The share of the kept shots that failed, or NaN if there are none."""
        return self.errors / self.shots if self.shots else math.nan

    @property
    def syndrome_rounds(self) -> float | None:
        """The circuit's rounds, from `rounds` or `r` in the metadata; None if they are unknown."""
        rounds = self.number("rounds" if "rounds" in self.metadata else "r")
        return rounds if rounds is not None and rounds > 0 else None

    @property
    def error_rate_per_round(self) -> float:
        """The value of `per_round` at `error_rate`. It raises `ValueError` without rounds."""
        return self.per_round(self.error_rate)

    @property
    def not_converged(self) -> int:
        """The number of kept shots whose correction has the wrong syndrome."""
        return self.counts["not_converged"]

    @property
    def logical_errors(self) -> int:
        """The number of kept shots whose correction has the right syndrome but is wrong."""
        return self.counts["logical_errors"]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Compute the Clopper-Pearson interval of the error rate.

        Args:
            confidence: The confidence level.

        Returns:
            The lower and the upper end. The lower is 0 if nothing failed.

        Raises:
            ValueError: If the level is not from 0 to 1.
        """
        return binomial_interval(self.errors, self.shots, confidence)

    def per_round(self, rate: float) -> float:
        """Convert an error rate per shot to one per round of syndrome extraction.

        Args:
            rate: A rate per shot, such as an end of `interval`.

        Returns:
            `1 - (1 - rate) ** (1 / rounds)`.

        Raises:
            ValueError: If the circuit's rounds are unknown.
        """
        if self.syndrome_rounds is None:
            raise ValueError(
                f"the results of {self.decoder} do not say how many rounds the circuit has; "
                "give rounds= or --rounds"
            )
        return 1.0 if rate == 1 else abs(math.expm1(math.log1p(-rate) / self.syndrome_rounds))

    def number(self, key: str) -> float | None:
        """Read a number from the metadata, even if it was saved as text.

        Args:
            key: Its name, such as `"p"`.

        Returns:
            The number, or None if it is missing or not a finite number.
        """
        try:
            number = float(str(self.metadata.get(key)))
        except ValueError:
            return None
        return number if math.isfinite(number) else None

    def mean(self, measure: str) -> float:
        """Average the decoder's work over all shots, kept or not.

        Args:
            measure: `"iterations"` (sweeps of BP), `"updates"` (node updates) or `"rounds"` (stages
                of decimation or legs, and not rounds of syndrome extraction).

        Returns:
            The mean per shot, or NaN if there are no shots.

        Raises:
            ValueError: If the measure is unknown.
        """
        total = self.counts[one_of("measure", measure, MEASURES)]
        return total / self.frames if self.frames else math.nan

    def standard_error(self, measure: str) -> float:
        """Compute the standard error of `mean(measure)`.

        Args:
            measure: As in `mean`.

        Returns:
            The standard error, or NaN with fewer than two shots.
        """
        if self.frames < 2:
            return math.nan
        spread = self.counts[f"{measure}_squared"] / self.frames - self.mean(measure) ** 2
        return math.sqrt(max(spread, 0) / (self.frames - 1))

    def by_threshold(self) -> dict[float, "Result"]:
        """Work out what each confidence threshold would have given.

        Returns:
            A mapping from values of `min_confidence`, in rising order, to results with their
            `shots`, `errors` and `discards`. It is empty unless the run had `record_confidence`.
        """
        histogram, selections = bins(self.counts), {}
        shots, errors = sum(row[1] for row in histogram), sum(row[2] for row in histogram)
        for edge, frames, failed in histogram:
            identity = self.decoder, self.strong_id, self.metadata | {"min_confidence": edge}
            selections[edge] = Result(*identity, shots, errors, discards=self.frames - shots)
            shots, errors = shots - frames, errors - failed
        return selections

    def add(self, other: "Result") -> None:
        """Add the counts of more shots to this result, in place.

        Args:
            other: A result of the same run, on other shots.
        """
        self.shots += other.shots
        self.errors += other.errors
        self.discards += other.discards
        self.seconds += other.seconds
        self.counts.update(other.counts)


def strong_id(label: str, metadata: dict[str, Any]) -> str:
    """`rounds` follows from the problem, so it is not in the id."""
    settings = {key: value for key, value in metadata.items() if key != "rounds"}
    return hashlib.sha256(json.dumps([label, settings], sort_keys=True).encode()).hexdigest()


class Comparison(NamedTuple):
    """Two decoders on the frames that they decoded together and both kept."""

    shots: int
    only_first: int
    """Frames on which the first failed and the second did not."""
    only_second: int
    p_value: float
    """McNemar's exact two-sided test of equal error rates."""


def compare(first: Result, second: Result) -> Comparison:
    """Test whether two decoders differ, on the shots that both decoded and kept in one run.

    Args:
        first: A result from `evaluate` or `read_results`.
        second: Another result of the same run.

    Returns:
        A named tuple. `shots` counts the shared shots, and is 0 if the two never ran together.
        `only_first` and `only_second` count those on which only that decoder failed. `p_value` is
        that of McNemar's exact two-sided test of equal error rates.

    Example:
        >>> from qldpc_gym import Problem, evaluate
        >>> results = evaluate(Problem.bit_flip("BB72", 0.02), ["bp", "rl-svns"], max_shots=500)
        >>> compare(*results).shots
        500
    """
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
