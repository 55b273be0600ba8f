"""Whether errors defeat the decoder, and what it cost to find out."""

import time

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.noise import Noise, parities
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.problems.verdict import failed_shots

clock = time.perf_counter

_BATCH_BYTES = 2**21
_REMEMBERED = 2**17
_SAME_ODDS = 1e-6


class Judge:
    """One task's use of the decoder. `unit` is that of the budget: `"seconds"` or `"shots"`."""

    def __init__(
        self, under_test: DecoderUnderTest, noise: Noise, unit: str, seed: list[int]
    ) -> None:
        self.under_test = under_test
        self.noise = noise
        self._unit = unit
        self.rng = np.random.default_rng(seed)
        self.shots = 0
        self._known: dict[int, bool] = {}
        self._decode(Rows.of_lists([[int(noise.chances.argmax())]]))  # compiling is not counted
        self._started = clock()

    @property
    def spent(self) -> float:
        return clock() - self._started if self._unit == "seconds" else self.shots

    def fails(self, errors: Rows) -> Array:
        """For each error, whether it fails as in `evaluate`. A recent one is not decoded again."""
        self.shots += len(errors)
        if self.under_test.is_random:
            return self.fails_afresh(errors)
        if len(self._known) > _REMEMBERED:
            self.forget()
        keys, first, places = np.unique(errors.keys(), return_index=True, return_inverse=True)
        verdicts = np.array([self._known.get(key, -1) for key in keys.tolist()], np.int8)
        new = np.flatnonzero(verdicts < 0)
        verdicts[new] = failed = self.fails_afresh(errors.take(first[new]))
        self._known.update(zip(keys[new].tolist(), failed.tolist(), strict=True))
        return np.asarray(verdicts[places] > 0)

    def fails_afresh(self, errors: Rows) -> Array:
        """As `fails`, but every error is decoded, and none is counted."""
        failed = np.zeros(len(errors), bool)
        width = max(self.under_test.problem.h.shape[0], self.noise.observable_count, 1)
        step = max(_BATCH_BYTES // width, 1)
        for start in range(0, len(errors), step):
            part = np.arange(start, min(start + step, len(errors)))
            failed[part] = self._decode(errors.take(part))
        return failed

    def failing(self, errors: Rows) -> Rows:
        return errors.take(np.flatnonzero(self.fails(errors)))

    def remember_failing(self, errors: Rows) -> None:
        self._known.update(dict.fromkeys(errors.keys().tolist(), True))

    def forget(self) -> None:
        self._known.clear()

    def verdicts(self, errors: Rows) -> list[str]:
        """Why each of these failing errors fails, as `Estimate.verdicts` explains."""
        problem = self.under_test.problem
        syndromes = parities(errors, self.noise.checks, problem.h.shape[0])
        if not len(errors) or (corrections := self.under_test.correct(syndromes)) is None:
            return ["unknown"] * len(errors)
        truth = parities(errors, self.noise.columns, problem.h.shape[1])
        lead = log_odds(truth, problem.priors[None]) - log_odds(corrections, problem.priors[None])
        stalled = (problem.syndrome(corrections) != syndromes).any(axis=1)
        cases = [stalled, lead > _SAME_ODDS, lead < -_SAME_ODDS]
        return list(np.select(cases, ["stalled", "suboptimal", "outweighed"], "tie").tolist())

    def _decode(self, errors: Rows) -> Array:
        problem = self.under_test.problem
        syndromes = parities(errors, self.noise.checks, problem.h.shape[0])
        predicted, converged = self.under_test.predict(syndromes)
        truth = parities(errors, self.noise.observables, predicted.shape[1])
        return failed_shots(problem, (predicted != truth).any(axis=1), converged)
