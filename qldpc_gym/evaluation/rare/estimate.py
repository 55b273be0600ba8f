"""What `estimate_error_rate` returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Bits
from qldpc_gym.evaluation.rare.sums import gamma_interval
from qldpc_gym.evaluation.results import Result


class Level(NamedTuple):
    """The estimate at one strength of noise. The decoder keeps the target's priors at all of them.

    Attributes:
        scale: The noise, as a multiple of the problem's priors.
        error_rate: The estimated failures a shot, or an upper bound if `is_upper_bound`.
        is_upper_bound: Whether no failure was found at this noise.
        standard_error: That of `error_rate`.
        largest_term: The most that one more family is taken to add to the rate.
        lower_bound: The rate of the failures that hold a known light failure, at 97.5% confidence.
        ancestors: The effective number of sampled failures whose descendants got this far.
        doubts: The reasons not to rely on the estimate, as sentences.
        bounding_level: If there are doubts, the level whose upper end holds for this one too.
    """

    scale: float
    error_rate: float
    is_upper_bound: bool
    standard_error: float
    largest_term: float
    lower_bound: float
    ancestors: float
    doubts: tuple[str, ...]
    bounding_level: "Level | None" = None

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Compute the interval, as `Estimate.interval` does for the target."""
        low, high = self.statistical_interval(confidence)
        if not self.doubts:
            return low, high
        if self.bounding_level is None:
            return low, 1.0
        return low, max(high, self.bounding_level.interval(confidence)[1])

    def statistical_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The interval from this level's own terms, which is too narrow if a kind was missed."""
        rate = 0.0 if self.is_upper_bound else self.error_rate
        low, high = gamma_interval(rate, self.standard_error, self.largest_term, confidence)
        return min(max(low, self.lower_bound), rate), min(max(high, rate), 1.0)


def with_bounding_levels(levels: Iterable[Level], errors: int, shots: int) -> tuple[Level, ...]:
    """Bound each doubted level by the nearest reliable one above it, or else by the plain count.

    `errors` of `shots` failed on the first level. Less noise is taken to give fewer failures.
    """
    curve = list(levels)
    shots = max(shots, 1)
    bounding_level = Level(
        scale=curve[0].scale,
        error_rate=errors / shots,
        is_upper_bound=False,
        standard_error=math.sqrt(errors) / shots,
        largest_term=1 / shots,
        lower_bound=0.0,
        ancestors=errors,
        doubts=(),
    )
    for index, level in enumerate(curve):
        if not level.doubts:
            bounding_level = level
            continue
        bounded = level._replace(bounding_level=bounding_level)
        if bounded.is_upper_bound:
            bounded = bounded._replace(error_rate=bounded.interval()[1])
        curve[index] = bounded
    return tuple(curve)


class Failure(NamedTuple):
    """A failing error. Each list has an entry for each fault."""

    names: list[str]
    """The node, after its Pauli if the noise has several."""
    columns: list[list[int]]
    checks: list[list[int]]
    verdict: str


@dataclass(frozen=True)
class Estimate:
    """An error rate from `estimate_error_rate` or `read_estimates`, with the errors behind it.

    Attributes:
        decoder: The decoder's label.
        strong_id: A hash of the label and the settings. A run with the same one is resumed.
        metadata: `code`, `noise`, `p`, `seed` and the decoder's settings, as in a `Result`.
        curve: A named tuple for each level of noise, from the one that was sampled down to the
            target. It has `scale`, the noise as a multiple of the problem's priors, and that
            level's `error_rate`, `interval()`, `is_upper_bound`, `lower_bound`, `ancestors` and
            `doubts`. The decoder keeps the target's priors on every level.
        shots: The number of shots that were sampled on the first level.
        errors: The number of those that failed.
        repeats: The number of independent repeats that they were split into.
        decoded: The number of errors that were judged in all, the search included.
        seconds: The time that the run took, with that of the runs that it resumed.
        columns: The length of an error.
        failures: The faults of each row of `lightest_errors`, as named tuples of their `names`,
            `columns` and `checks`, with the error's `verdict`.
    """

    decoder: str
    strong_id: str
    metadata: dict[str, Any]
    curve: tuple[Level, ...]
    shots: int
    errors: int
    repeats: int
    decoded: int
    seconds: float
    columns: int
    failures: tuple[Failure, ...]

    @property
    def error_rate(self) -> float:
        """The estimated failures a shot. If none was found, it is the 95% interval's upper end."""
        return self.curve[-1].error_rate

    @property
    def is_upper_bound(self) -> bool:
        """Whether no failure was found at the target, so that `error_rate` is only a bound."""
        return self.curve[-1].is_upper_bound

    @property
    def lower_bound(self) -> float:
        """The rate that the light failures from the search account for, at 97.5% confidence."""
        return self.curve[-1].lower_bound

    @property
    def ancestors(self) -> float:
        """The effective number of sampled failures whose descendants reached the target."""
        return self.curve[-1].ancestors

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons not to rely on the estimate, as sentences."""
        return self.curve[-1].doubts

    @property
    def is_reliable(self) -> bool:
        """Whether there are no `doubts`. If there are, `error_rate` may be far too low."""
        return not self.doubts

    @property
    def lightest_errors(self) -> Bits:
        """Up to 32 failing errors, those with the fewest faults first.

        They are uint8 of shape (errors, columns), like the errors of `Problem.sample`.
        """
        errors = np.zeros((len(self.failures), self.columns), np.uint8)
        for error, failure in zip(errors, self.failures, strict=True):
            error[[column for fault in failure.columns for column in fault]] = 1
        return errors

    @property
    def verdicts(self) -> list[str]:
        """Why each of `lightest_errors` fails, judged by the decoder's correction.

        It is the decoder's fault if the correction has the wrong syndrome (`"stalled"`), or is less
        likely than the error (`"suboptimal"`). If the correction is as likely (`"tie"`) or likelier
        (`"outweighed"`), any decoder fails on one of the two. A decoder that gives no corrections
        gets `"unknown"`.
        """
        return [failure.verdict for failure in self.failures]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Compute the confidence interval of the error rate.

        Args:
            confidence: The confidence level.

        Returns:
            The lower and the upper end. The lower is 0 if nothing failed, and is never below
            `lower_bound`. If the estimate is not reliable, the upper end is at least that of the
            nearest point of `curve` at a higher noise that is reliable or was sampled directly.

        Raises:
            ValueError: If the level is not from 0 to 1.
        """
        return self.curve[-1].interval(confidence)

    def _as_result(self) -> Result:
        """One without counts, for the code that names results."""
        return Result(self.decoder, self.strong_id, self.metadata)

    def __repr__(self) -> str:
        low, high = self.interval()
        if self.is_upper_bound:
            rate = f"below {high:.1e}"
        else:
            rate = f"{self.error_rate:.2e} ({low:.1e}, {high:.1e})"
        verdict = "reliable" if self.is_reliable else "not reliable"
        return f"<Estimate {self.decoder} on {self.metadata.get('code')}: {rate}, {verdict}>"
