"""The score of a cycle, which follows its logical error rate and needs no decoder.

A decoder fails when about half of a logical error has happened. So the score sums, over the light
logical errors that start in one round, the product of the square roots of their faults' chances.
"""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym._types import Array
from qldpc_gym.cycles.design.faults import Round, Side
from qldpc_gym.cycles.design.symmetry import Group
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.cycles.kernels.timing import NEAR_ROUNDS, POWERS, Faults, weigh
from qldpc_gym.cycles.kernels.words import (
    BUCKETS,
    Moves,
    Scratch,
    Store,
    Symmetry,
    Words,
    collect,
    eliminate,
)
from qldpc_gym.limits import MAX_DESIGN_DEGREE, MAX_DESIGN_GATES

_WORDS, _SETS, _SEEDS_A_SET, _SAMPLES_A_WORD = 400, 12, 8, 2
"""At an effort of 1: the words that are summed, and the information sets that lead to them."""
_PLAIN_SETS, _PLAIN_WORDS = 400, 100
"""For the code's own logical operators, which are found once and are seeds for every cycle."""
_CONFIRMING_EFFORT, _LEAST_EFFORT = 4, 0.25
_CONFIRMING_SHARE, _PLAIN_SHARE = 0.01, 0.03
"""The most of a search's budget that one confirming score takes, and that one `Scorer` takes."""
_ALIGNED = 0.75
"""About how much of a fault's amplitude is left, for each check on which it must meet another."""
_ROUNDS = 6
"""Rounds that overlap make an experiment longer, and the extra steps are shared among so many."""


class Found(NamedTuple):
    """The light logical errors of a memory in one basis."""

    log_score: float
    distance: int
    """The fewest faults in any of them."""
    words: Array
    """Their faults, padded with -1."""
    log_values: Array
    """The logarithm of what each word and its images add to the score."""
    costs: Array
    order: Array
    """As in `Round`."""


class Score(NamedTuple):
    z: Found
    x: Found

    @property
    def log(self) -> float:
        """The logarithm of the sum of both bases."""
        return float(np.logaddexp(self.z.log_score, self.x.log_score))


def as_design_rate(error_rate: object) -> float:
    return real_number("error_rate", error_rate, 1e-6, 0.05)


def check_limits(gates: Gates) -> None:
    code = gates.code
    degree = max(h.getnnz(axis).max(initial=0) for h in (code.hx, code.hz) for axis in (0, 1))
    if gates.count > MAX_DESIGN_GATES:
        raise ValueError(
            f"{code.name} has {gates.count:,} CNOTs in a round; the limit for designing a cycle "
            f"is {MAX_DESIGN_GATES:,}"
        )
    if degree > MAX_DESIGN_DEGREE:
        raise ValueError(
            f"{code.name} has a row or a column of weight {degree}; the limit for designing a "
            f"cycle is {MAX_DESIGN_DEGREE}"
        )


def check_designable(gates: Gates) -> None:
    check_limits(gates)
    code = gates.code
    if not code.k:
        raise ValueError(f"{code.name} has no logical qubit, so no cycle is better than another")
    if not gates.count:
        raise ValueError(f"{code.name} has no check to measure")


def scoring_work(gates: Gates) -> float:
    """About the CPU seconds of a score at an effort of 1. Heavy checks have many moves."""
    count: int = gates.count
    on_sparse_checks = 2.5e-3 + 3e-6 * count + 1.5e-9 * count**2
    weights = np.diff(gates.start)
    on_heavy_checks = 5e-8 * float((weights**3).sum())
    return max(on_sparse_checks, on_heavy_checks)


class Scorer:
    """Scores the cycles that have the symmetry of `group`."""

    def __init__(
        self, gates: Gates, error_rate: float, group: Group, plain_sets: int = _PLAIN_SETS
    ) -> None:
        self.gates = gates
        self.bases = [_Basis(gates, basis, error_rate, group, plain_sets) for basis in "zx"]
        self._unit_work = scoring_work(gates)

    def work(self, effort: float) -> float:
        """About the CPU seconds that one score takes."""
        return effort * self._unit_work

    def __call__(
        self, steps: Array, depth: int, rng: np.random.Generator, effort: float = 1
    ) -> Score:
        """More effort finds more logical errors, so compare only scores of the same effort."""
        overlap = max(int(np.ptp(steps)) + 3 - depth, 0)
        length = depth + overlap / _ROUNDS
        return Score(*(basis.score(steps, length, rng, effort) for basis in self.bases))


class Scorers:
    """A `Scorer` for each group, as thorough as a search of `budget` CPU seconds can afford."""

    def __init__(self, gates: Gates, error_rate: float, budget: float) -> None:
        self._gates = gates
        self._error_rate = error_rate
        scores = budget / scoring_work(gates)
        self.effort = min(max(_CONFIRMING_SHARE * scores, _LEAST_EFFORT), _CONFIRMING_EFFORT)
        """That of a confirming score."""
        self._plain_sets = min(math.ceil(_PLAIN_SHARE * scores * _SETS), _PLAIN_SETS)
        self._log_units = 0.0, 0.0
        self._by_classes: dict[bytes, Scorer] = {}

    def of(self, group: Group) -> Scorer:
        key = group.gate_class.tobytes()
        if key not in self._by_classes:
            self._by_classes[key] = Scorer(self._gates, self._error_rate, group, self._plain_sets)
            self.set_units(*self._log_units)
        return self._by_classes[key]

    def set_units(self, z_log_score: float, x_log_score: float) -> None:
        """From now on, give the score of each basis as a multiple of this one."""
        self._log_units = z_log_score, x_log_score
        for scorer in self._by_classes.values():
            for basis, log_unit in zip(scorer.bases, self._log_units, strict=True):
                basis.log_unit = log_unit


class _Basis:
    def __init__(
        self, gates: Gates, basis: str, error_rate: float, group: Group, plain_sets: int
    ) -> None:
        self.log_unit = 0.0
        self.side = side = Side(gates, basis, group.gate_class)
        self.error_rate, rng = error_rate, np.random.default_rng(0)
        checks = side.h.shape[0]
        self.width = min(side.n, checks + 1) + 1
        self.columns = np.zeros((-(-checks // 64) + 1, side.n + 1), np.int64)
        row, qubit = (part.astype(np.int64) for part in side.h.nonzero())
        np.bitwise_xor.at(self.columns, (row // 64, qubit), 1 << row % 64)
        row, qubit = side.logicals.nonzero()
        hashes = rng.integers(1, 2**63, side.logicals.shape[0])
        np.bitwise_xor.at(self.columns[-1], qubit, hashes[row])

        first = side.n + side.first_spreading
        check_images = group.images[:, first + side.hook_check] - first
        hook_images = np.searchsorted(side.hook_check, check_images) + side.hook_last - 1
        images = np.hstack([group.images[:, : side.n], side.n + hook_images])
        keys = 2 * rng.integers(-(2**62), 2**62, side.faults)  # even, so that 1 plus a sum is not 0
        self.symmetry = Symmetry(np.ascontiguousarray(keys[images.T]), len(images))

        costs, qubits = np.ones(side.faults), self.columns[:, :-1].copy()
        costs[side.n :] = side.spreading.shape[1]  # no move then brings a hook in
        self.plain = self._words(0)
        seeds = self._seeds(qubits, costs[: side.n], plain_sets, rng)
        moves = self._moves(side.qubit[side.spreading], costs, hooks=False)
        self.plain = self._collect(seeds, costs, moves, _PLAIN_WORDS)[0]
        self.code_distance = int(self.plain.length.min())

    def score(self, steps: Array, depth: float, rng: np.random.Generator, effort: float) -> Found:
        side = self.side
        model = side.round(steps, depth)
        amplitude = np.sqrt(self.error_rate * model.chance)
        lasting = (model.history[:, 0] < 0).sum(axis=1)
        costs = np.maximum(-np.log(amplitude.sum(axis=1) * _ALIGNED**lasting), 0.1)
        qubits = np.take_along_axis(side.qubit[side.spreading], model.order, 1)
        prefixes = np.bitwise_xor.accumulate(self.columns[:, qubits], axis=2)
        columns = np.hstack([self.columns[:, :-1], prefixes[:, side.hook_check, side.hook_last]])
        seeds = self._seeds(columns, costs, math.ceil(_SETS * effort), rng)
        moves = self._moves(qubits, costs, hooks=True)
        words, cost, orbit = self._collect(seeds, costs, moves, math.ceil(_WORDS * effort))
        share = orbit * np.exp(cost[0] - cost)
        samples = 1 + (_SAMPLES_A_WORD * _WORDS * effort * share / share.sum()).astype(np.int64)
        sums, distance = self._weigh(words, samples, model, amplitude * np.exp(costs)[:, None], rng)
        log_values = np.log(np.maximum(sums * orbit, 1e-300)) - cost - self.log_unit
        faults = words.faults[:, : words.length.max()]
        faults = np.where(np.arange(faults.shape[1]) < words.length[:, None], faults, -1)
        # Flips of a logical operator's qubits between two rounds need no wrong measurement.
        distance = min(distance, self.code_distance)
        total = log_values.max() + math.log(np.exp(log_values - log_values.max()).sum())
        return Found(total, distance, faults, log_values, costs, model.order)

    def _words(self, count: int) -> Words:
        return Words(np.empty((count, self.width), np.int32), np.zeros(count, np.int64), self.width)

    def _seeds(self, columns: Array, costs: Array, sets: int, rng: np.random.Generator) -> Words:
        """The shortest words of random information sets, and the code's own logical operators."""
        orders = np.argsort(costs - rng.gumbel(size=(sets, len(costs))), axis=1)
        columns, seeds = np.ascontiguousarray(columns), self._words(sets * _SEEDS_A_SET)
        pivots, masks = np.empty(65 * len(columns), np.int64), np.empty(len(costs), np.int64)
        count = eliminate(columns, orders, columns.copy(), pivots, masks, seeds, _SEEDS_A_SET)
        faults = np.vstack([self.plain.faults, seeds.faults[:count]])
        return Words(faults, np.append(self.plain.length, seeds.length[:count]), self.width)

    def _moves(self, qubits: Array, costs: Array, *, hooks: bool) -> Moves:
        side = self.side
        faults = np.append(qubits, np.arange(side.n, side.faults))[side.move_items]
        cost = np.bincount(side.move_of_item, costs[faults], len(side.move_start) - 1)
        if not hooks:
            cost[side.move_of_item[faults >= side.n]] = BUCKETS
        starts = np.append(0, np.cumsum(np.bincount(faults, minlength=side.faults)))
        of_fault = side.move_of_item[np.argsort(faults.astype(np.uint16), kind="stable")]
        return Moves(side.move_start, faults, cost.astype(float), starts, of_fault)

    def _collect(
        self, seeds: Words, costs: Array, moves: Moves, wanted: int
    ) -> tuple[Words, Array, Array]:
        """The lightest words in order, their costs, and the sizes of their orbits."""
        room = 8 * wanted + len(seeds.length)
        slots = 1 << (2 * room).bit_length()
        store = Store(
            self._words(room),
            room,
            cost=np.empty(room),
            orbit=np.empty(room),
            seen=np.zeros(slots, np.int64),
            slots=slots,
            head=np.full(BUCKETS, -1, np.int32),
            behind=np.empty(room, np.int32),
            filled=np.zeros(BUCKETS, np.int32),
            counters=np.zeros(4, np.int64),
        )
        scratch = Scratch(
            word=np.empty(self.width + self.side.spreading.shape[1] + 2, np.int32),
            is_in=np.zeros(len(costs), np.int8),
            overlap=np.zeros(len(moves.cost)),
            touched=np.empty(len(moves.cost) + 1, np.int64),
            keys=np.empty(self.symmetry.order, np.int64),
        )
        count = collect(
            seeds, len(seeds.length), costs, moves, self.symmetry, store, scratch, wanted
        )
        best = np.argsort(store.cost[:count], kind="stable")[:wanted]
        words = Words(store.words.faults[best], store.words.length[best], self.width)
        return words, store.cost[best], store.orbit[best]

    def _weigh(
        self, words: Words, samples: Array, model: Round, amplitude: Array, rng: np.random.Generator
    ) -> tuple[Array, int]:
        misread = np.vander(np.sqrt(self.error_rate * model.misread), POWERS, increasing=True)
        _, moments, reach = model.history.shape
        counts = np.count_nonzero(model.history[:, 0], axis=1)
        faults = Faults(counts, model.checks, amplitude, model.history, misread, moments, reach)
        histories, choices = np.zeros(len(misread), np.int64), np.empty(moments * NEAR_ROUNDS)
        stream, sums = rng.integers(2**64, size=1, dtype=np.uint64), np.empty(len(samples))
        return sums, weigh(words, samples, faults, histories, choices, stream, sums)
