"""Problems whose error rate is known exactly, by sums that share no code with the estimator."""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym import Problem, make_decoder
from qldpc_gym._types import Array, Bits
from qldpc_gym.evaluation.rare import judge
from qldpc_gym.evaluation.rare.estimate import Level
from qldpc_gym.evaluation.rare.levels import levels_of
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.pilot import Plan
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.sums import no_sums
from qldpc_gym.evaluation.rare.thinning import RepeatPlan, run_repeat
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest
from reports.cases import surface_circuit


class Known(NamedTuple):
    problem: Problem
    decoder: Any
    rate: float


class Majority:
    """The majority vote, in each of some repetition codes of odd lengths."""

    def __init__(self, lengths: list[int]) -> None:
        self.lengths = lengths

    def decode_batch(self, syndromes: Bits) -> Bits:
        parts = []
        for checks in np.split(syndromes, np.cumsum([n - 1 for n in self.lengths[:-1]]), axis=1):
            bits = np.bitwise_xor.accumulate(np.pad(checks, ((0, 0), (1, 0))), axis=1)
            parts.append(bits ^ (2 * bits.sum(axis=1, keepdims=True) > bits.shape[1]))
        return np.hstack(parts)


def weight_chances(chances: Array) -> Array:
    """The chance of each number of faults."""
    weights = np.ones(1)
    for chance in chances:
        weights = np.convolve(weights, [1 - chance, chance])
    return weights


def repetition_codes(*blocks: Any) -> Known:
    """Codes side by side. Each block holds the priors of one code's bits."""
    lengths = [len(block) for block in blocks]
    h = sparse.block_diag([np.eye(n - 1, n) + np.eye(n - 1, n, 1) for n in lengths])
    observables = sparse.block_diag([np.eye(1, n) for n in lengths])
    problem = Problem.from_matrix(h, np.concatenate(blocks), observables, name="repetition")
    rates = [weight_chances(block)[len(block) // 2 + 1 :].sum() for block in blocks]
    return Known(problem, Majority(lengths), -math.expm1(sum(math.log1p(-rate) for rate in rates)))


def summed(problem: Problem, decoder: str, heaviest: int, tolerance: float = 0.005) -> Known:
    """Decode every error of up to so many faults. The heavier ones must be too rare to matter."""
    built = make_decoder(decoder, problem)
    n = problem.n
    values = problem.priors.shape[1]
    rate = 0.0
    for weight in range(heaviest + 1):
        supports = np.array(list(combinations(range(n), weight)), np.int64)
        for nodes in np.array_split(supports, len(supports) // 20_000 + 1):
            for paulis in product(range(1, values), repeat=weight):
                states = np.zeros((len(nodes), n), np.uint8)
                np.put_along_axis(states, nodes, np.array(paulis, np.uint8), axis=1)
                errors = states if values == 2 else np.hstack([states & 1, states >> 1])
                result = built.decode_detailed(problem.syndrome(errors))
                failed = problem.logical_errors(errors, result.corrections)
                failed |= ~result.converged & problem.needs_convergence
                rate += problem.priors[np.arange(n), states[failed]].prod(axis=1).sum()
    if weight_chances(problem.priors[:, 1:].sum(axis=1))[heaviest + 1 :].sum() > tolerance * rate:
        raise ValueError(f"errors of over {heaviest} faults may matter on {problem}")
    return Known(problem, decoder, rate)


class Unlucky:
    """Fails by chance, as a random search does, on three faults within one block of five bits.

    Each block has its own chance. The luck is a hash of the whole error, which has other bits too.
    """

    def __init__(self, chances: Array, bits: int) -> None:
        self.chances = chances
        self.salts = np.random.default_rng(bits).integers(2**32, size=bits, dtype=np.uint32)

    def decode_batch(self, syndromes: Bits) -> Bits:
        blocks = syndromes[:, : 5 * len(self.chances)].reshape(len(syndromes), -1, 5)
        chance = 1 - np.where(blocks.sum(axis=2) > 2, 1 - self.chances, 1).prod(axis=1)
        return np.array((syndromes @ self.salts < chance * 2**32)[:, None], np.uint8)


def unlucky(chances: list[float], priors: list[float]) -> Known:
    """Both lists have an entry for each block. The other bits hold about 16 faults."""
    flips = np.concatenate([np.repeat(priors, 5), np.full(160, 0.1)])
    problem = Problem.from_matrix(np.eye(len(flips)), flips, np.zeros((1, len(flips))))
    tails = np.array([weight_chances(np.full(5, prior))[3:].sum() for prior in priors])
    rate = 1 - np.prod(1 - tails * chances)
    return Known(problem, Unlucky(np.array(chances), len(flips)), float(rate))


def on_fixed_levels(known: Known, is_patient: bool, seed: int) -> Level:
    """About 70 ancestors with 18 errors each on every level, as in an hour on a large circuit."""
    problem, decoder, rate = known
    noise = Noise(problem)
    scales = [2.25, 1.5, 1.0]
    rates = [rate * scale**2.8 for scale in scales]
    tester = judge.Judge(
        DecoderUnderTest(problem, decoder, 0, needs_id=False), noise, "shots", [seed]
    )
    run = Run(Plan(scales, rates, 1, 1), no_sums(len(scales)), Rows.empty())
    order = RepeatPlan(scales, rates, int(7 / rates[0]), 7 * 18, np.inf, is_patient=is_patient)
    for _ in range(10):
        run.add_repeat(run_repeat(tester, order, Rows.empty()), noise)
    return levels_of(run, noise)[-1]


def _uneven(count: int, low: float, high: float) -> Array:
    return np.random.default_rng(count).permutation(np.geomspace(low, high, count))


def _biased() -> Problem:
    scale = _uneven(32, 1e-9, 1e-7)
    return Problem.pauli("toric4", 0.02 * scale, 0.1 * scale, scale)


KNOWN: dict[str, Callable[[], Known]] = {
    "Repetition code of 51 bits, majority vote": lambda: repetition_codes(np.full(51, 0.078)),
    "Repetition code of 15 bits, priors from 1e-4 to 0.05": lambda: repetition_codes(
        _uneven(15, 1e-4, 0.05)
    ),
    "Repetition codes of 31 and 5 bits, with a hidden floor": lambda: repetition_codes(
        np.full(31, 0.03), np.full(5, 1e-5)
    ),
    "BB72, bit flips, `rl-svns`": lambda: summed(Problem.bit_flip("BB72", 1e-6), "rl-svns", 4),
    "Toric code, d = 5, depolarizing, `rl-svns`": lambda: summed(
        Problem.depolarizing("toric5", 1e-6), "rl-svns", 3
    ),
    "Toric code, d = 4, uneven biased Pauli noise, `svns`": lambda: summed(_biased(), "svns", 3),
    "Surface circuit, d = 3, `rl-relay`": lambda: summed(
        Problem.from_circuit(surface_circuit(3, 3, 2e-9)), "rl-relay", 2
    ),
}
