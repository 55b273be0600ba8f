"""Whether a decoder from elsewhere was built for this problem, judged by single faults.

A weak decoder gets some of them wrong too. So a decoder is refused only if its wrong answers have
the pattern of right answers to another problem.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Bits
from qldpc_gym.codes import gf2
from qldpc_gym.evaluation.rare.noise import CEILING, Noise, parities
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest
from qldpc_gym.limits import MAX_DENSE_BITS

_SAMPLED_FAULTS = 256
_SAMPLED_PAIRS = 512
_REPEATED_QUESTIONS = 8
_BATCH = 64
_MOSTLY = 1.5
"""Odds above which wrong answers go away with a second fault, so that they are mere slips."""


class WiringCheck:
    """Only the faults that a good decoder should get right are tried."""

    def __init__(self, under_test: DecoderUnderTest, noise: Noise) -> None:
        self._under_test = under_test
        self._noise = noise
        self._rng = np.random.default_rng(0)
        self._faults = _telling_faults(noise) if under_test.is_foreign else np.zeros(0, np.int64)
        self._untried = self._faults

    def check(self, suspects: Array | None = None) -> None:
        """Raise `ValueError` on a misfit in some of these faults, or by default of all faults."""
        pool = self._untried if suspects is None else np.intersect1d(suspects, self._untried)
        faults = self._rng.permutation(pool)[:_SAMPLED_FAULTS]
        if not len(faults):
            return
        self._untried = np.setdiff1d(self._untried, faults)
        if self._under_test.correct(self._syndromes(_singles(faults[:1]))) is None:
            self._check_predictions(faults)
        else:
            self._check_corrections(faults, is_fair_sample=suspects is None)

    def _check_corrections(self, faults: Array, *, is_fair_sample: bool) -> None:
        corrections = self._corrections(faults)
        fault_of = {
            tuple(columns): fault for fault, columns in enumerate(self._noise.columns.lists())
        }
        named = [fault_of[answer] for answer in corrections.values() if answer in fault_of]
        corrections |= self._corrections(np.setdiff1d(named, faults).astype(np.int64))
        wrong = {
            fault: answer
            for fault, answer in corrections.items()
            if self._flipped_checks(answer) != self._checks_of(fault)
        }
        # In another order of columns, a fault is taken for a second, and that one for a third.
        for fault, answer in wrong.items():
            second = fault_of.get(answer)
            if second not in wrong or wrong[second] not in fault_of or wrong[second] == answer:
                continue
            if self._is_steady(fault) and self._is_steady(second):
                raise self._order_misfit(fault, answer)
        # With other checks, the corrections lie away from the faults.
        stray = [fault for fault, answer in wrong.items() if self._is_stray(fault, answer)]
        if is_fair_sample and 2 * len(stray) > len(corrections) and self._is_steady(stray[0]):
            raise self._order_misfit(stray[0], wrong[stray[0]])

    def _check_predictions(self, faults: Array) -> None:
        if np.array_equal(self._predictions(_singles(faults)), self._truth(_singles(faults))):
            return
        singles = _singles(self._faults)
        truth = self._truth(singles)
        predicted = self._predictions(singles)
        wrong = np.flatnonzero((predicted != truth).any(axis=1))
        for _ in range(_REPEATED_QUESTIONS):  # an answer that changes is a guess
            again = self._predictions(singles.take(wrong))
            guessed = (again != predicted[wrong]).any(axis=1)
            predicted[wrong[guessed]] = truth[wrong[guessed]]
            wrong = wrong[~guessed]
        chances = self._noise.chances[self._faults]
        for row in np.flatnonzero((predicted != truth).any(axis=0)).tolist():
            misses = predicted[:, row] != truth[:, row]
            is_worse_than_silence = chances @ misses > chances @ truth[:, row] * (1 + 1e-9)
            is_suspect = is_worse_than_silence or self._is_logical(predicted[:, row], truth)
            if is_suspect and self._misses_persist(misses, row):
                raise ValueError(
                    f"{self._under_test.label} does not fit {self._under_test.problem}: its "
                    f"observable {row} differs from the problem's on {misses.sum():,} single "
                    "faults, so it has other logical operators or other checks. Build it from "
                    "problem.h and problem.observables, or give its own matrices to "
                    "Problem.from_matrix"
                )
        self._untried = self._untried[:0]

    def _is_logical(self, operator: Bits, truth: Bits) -> bool:
        """Whether it is a sum of checks and observables, but not of checks alone."""
        count = self._under_test.problem.h.shape[0]
        if (count + truth.shape[1] + 1) * len(operator) > MAX_DENSE_BITS:
            return False
        checks = self._noise.checks.take(self._faults).matrix(count).T.tocsr()
        row = sparse.csr_matrix(operator[None])
        with_observables = sparse.vstack([checks, sparse.csr_matrix(truth.T)], "csr")
        return gf2.spans(with_observables, row) and not gf2.spans(checks, row)

    def _misses_persist(self, misses: Array, row: int) -> bool:
        """Whether a fault that is answered wrongly still is so beside one that is not."""
        if misses.all():
            return True
        sides = self._faults[misses], self._faults[~misses]
        drawn = np.column_stack([self._rng.choice(side, _SAMPLED_PAIRS) for side in sides])
        pairs = Rows(np.full(_SAMPLED_PAIRS, 2), drawn.ravel())
        keys = self._noise.checks.keys()
        syndromes = Rows.of_matrix(self._syndromes(pairs))
        # A pair that looks like a single fault is rightly taken for that fault.
        pairs = pairs.take(np.flatnonzero(~np.isin(syndromes.keys(), keys)))
        wrong = self._predictions(pairs)[:, row] != self._truth(pairs)[:, row]
        return bool(np.count_nonzero(~wrong) <= _MOSTLY * np.count_nonzero(wrong))

    def _order_misfit(self, fault: int, answer: tuple[int, ...]) -> ValueError:
        (columns,) = self._noise.columns.take(np.array([fault])).lists()
        shown = ", ".join(map(str, answer[:4]))
        if len(answer) > 4:
            shown += ", ..."
        return ValueError(
            f"{self._under_test.label} does not fit {self._under_test.problem}: it corrects the "
            f"error {columns} with [{shown}], which has another syndrome, so its columns or its "
            "checks are in another order. Build it from problem.h, or give its own matrices to "
            "Problem.from_matrix"
        )

    def _is_steady(self, fault: int) -> bool:
        answers = self._answers(_singles(np.full(_REPEATED_QUESTIONS, fault)))
        return len({answer.tobytes() for answer in answers}) == 1

    def _is_stray(self, fault: int, answer: tuple[int, ...]) -> bool:
        """Whether the answer flips a column that is in none of the fault's checks."""
        near = self._under_test.problem.h[sorted(self._checks_of(fault))].indices
        return not set(answer) <= set(near.tolist())

    def _checks_of(self, fault: int) -> set[int]:
        return set(self._noise.checks.take(np.array([fault])).items.tolist())

    def _flipped_checks(self, columns: tuple[int, ...]) -> set[int]:
        h = self._under_test.problem.h
        error = np.zeros(h.shape[1], np.uint8)
        error[list(columns)] = 1
        return set(np.flatnonzero(h @ error & 1).tolist())

    def _corrections(self, faults: Array) -> dict[int, tuple[int, ...]]:
        answers = (tuple(np.flatnonzero(one).tolist()) for one in self._answers(_singles(faults)))
        return dict(zip(faults.tolist(), answers, strict=True))

    def _predictions(self, errors: Rows) -> Bits:
        answers = np.array(list(self._answers(errors)), np.uint8)
        return answers.reshape(len(errors), self._noise.observable_count)

    def _answers(self, errors: Rows) -> Iterable[Bits]:
        for start in range(0, len(errors), _BATCH):
            batch = errors.take(np.arange(start, min(start + _BATCH, len(errors))))
            yield from self._under_test.ask(self._syndromes(batch))

    def _syndromes(self, errors: Rows) -> Bits:
        return parities(errors, self._noise.checks, self._under_test.problem.h.shape[0])

    def _truth(self, errors: Rows) -> Bits:
        return parities(errors, self._noise.observables, self._noise.observable_count)


def _singles(faults: Array) -> Rows:
    return Rows(np.ones(len(faults), np.int64), faults)


def _telling_faults(noise: Noise) -> Array:
    """Those that are rare and are detected, unless another has their syndrome and another class."""
    possible = np.flatnonzero(noise.chances > 0)
    syndromes = noise.checks.keys()[possible]
    classes = noise.observables.keys()[possible]
    kinds = np.unique(np.column_stack([syndromes, classes]), axis=0)
    shared, counts = np.unique(kinds[:, 0], return_counts=True)
    is_plain = ~np.isin(syndromes, shared[counts > 1])
    is_rare = noise.chances[possible] < CEILING
    return possible[is_plain & is_rare & (noise.checks.sizes[possible] > 0)]
