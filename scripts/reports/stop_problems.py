"""The generated problems that the shipped stop policy and the confidence are trained on.

Stability experiments, logical gates, B1 and all recorded data are left out, so that they can test
it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_diag

from qldpc_gym import Problem, generalized_bicycle
from reports import families, lattices
from reports.cases import bb360, bb756, colour_code

_NOISES = "uniform", "si1000"


class Lesson(NamedTuple):
    name: str
    problem: Problem
    source: Problem
    """That of the frames. Where it is noisier, it stands for failures that are too rare to draw."""
    share: float
    """Of the usual work."""


class _Dice:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng([7, seed])

    def pick(self, *choices: Any) -> Any:
        return choices[self.generator.integers(len(choices))]

    def rate(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.generator.uniform(np.log(low), np.log(high))):.2g}")

    def near(self, threshold: float, distance: int) -> float:
        """A rate at which a code of this distance fails between often and once in 100,000 shots."""
        return self.rate(threshold * 10 ** (-6 / (distance + 1)) * 0.9, threshold * 0.9)


def _surface_circuit(dice: _Dice) -> Problem:
    rows, noise = dice.pick(3, 4, 5, 5, 7, 7, 9, 11), dice.pick(*_NOISES)
    columns, rounds = dice.pick(rows, rows, 3, 7), dice.pick(rows, rows, 2, 10)
    p = dice.near(0.009 if noise == "uniform" else 0.005, rows)
    return families.surface_memory(rows, columns, rounds, p, noise).problem


def _colour_circuit(dice: _Dice) -> Problem:
    distance, noise = dice.pick(3, 5, 5, 7, 7, 7, 9, 9), dice.pick(*_NOISES, "si1000")
    p = dice.near(0.0042 if noise == "uniform" else 0.003, distance + 3)
    return families.colour_memory(distance, dice.pick(distance, distance, 3), p, noise).problem


def _bicycle_circuit(dice: _Dice) -> Problem:
    if dice.pick(True, False, False, False):
        return families.memory("BB144", dice.pick(2, 4, 8), dice.rate(0.004, 0.006)).problem
    noise = dice.pick(*_NOISES)
    p = dice.rate(0.0015, 0.005) * (1 if noise == "uniform" else 0.55)
    return families.memory("BB72", dice.pick(2, 6, 6), p, noise).problem


def _other_circuit(dice: _Dice) -> Problem:
    size = dice.pick(3, 5, 7)
    kind = dice.pick("repetition", "toric", "product", "stim")
    if kind == "repetition":
        size = dice.pick(3, 5, 9, 15, 25)
        task = "repetition_code:memory"
        return families.stim_memory(task, size, dice.pick(2, 10), dice.near(0.06, size)).problem
    if kind == "stim":
        task = "surface_code:unrotated_memory_x"
        return families.stim_memory(task, size, size, dice.near(0.009, size)).problem
    if kind == "toric":
        return families.memory(lattices.toric_code(size, size), 4, dice.near(0.005, size)).problem
    return families.memory(
        lattices.product_code(12), dice.pick(1, 3), dice.rate(5e-4, 4e-3)
    ).problem


def _planar_code(dice: _Dice) -> Problem:
    size = dice.pick(3, 5, 7, 9, 13, 17, 23)
    kind = dice.pick("rotated", "toric", "colour", "colour")
    code = colour_code(size) if kind == "colour" else lattices.rotated_code(size, size)
    code = lattices.toric_code(size + dice.pick(0, 1), size) if kind == "toric" else code
    return _noisy(dice, code, dice.near(0.095, size), size < 12)


def _bicycle_code(dice: _Dice) -> Problem:
    name = dice.pick("BB72", "BB144", "BB144", "BB288", "BB288", "B2", "A5")
    low = {"BB72": 0.012, "BB144": 0.028, "BB288": 0.042}.get(name, 0.055)
    return _noisy(dice, name, dice.rate(low, 0.075), name in ("BB72", "BB144"))


def _large_code(dice: _Dice) -> Problem:
    code = dice.pick("B2", "BB288", bb360(), bb756())
    return families.bit_flips(code, dice.rate(0.058, 0.076)).problem


def _product_code(dice: _Dice) -> Problem:
    return _noisy(
        dice, lattices.product_code(dice.pick(12, 16, 20, 28)), dice.rate(0.008, 0.05), False
    )


def _noisy(dice: _Dice, code: Any, p: float, may_repeat: bool) -> Problem:
    """Bit flips at this rate, or other noise that is about as hard."""
    kind = dice.pick("flips", "flips", "depolarizing", "repeated" if may_repeat else "depolarizing")
    if kind == "repeated":
        return families.phenomenological(code, dice.pick(3, 6), 0.42 * p).problem
    return (
        families.bit_flips(code, p) if kind == "flips" else families.depolarizing(code, 1.65 * p)
    ).problem


def _small_matrix(dice: _Dice) -> Problem:
    generator, checks = dice.generator, dice.pick(3, 6, 12, 24)
    columns = int(checks * dice.rate(1.3, 3.5)) + 1
    h = generator.random((checks, columns)) < dice.rate(1.5, 4) / checks
    h[generator.integers(checks, size=columns), np.arange(columns)] = True
    observables = generator.random((dice.pick(1, 2), columns)) < 0.3
    return Problem.from_matrix(h, np.full(columns, dice.rate(0.003, 0.1)), observables)


def _large_bicycle_circuit(dice: _Dice) -> Problem:
    return families.memory("BB144", dice.pick(3, 5), dice.rate(0.0028, 0.0036), "si1000").problem


def _largest_code(dice: _Dice) -> Problem:
    return families.bit_flips(dice.pick("B2", bb756()), dice.rate(0.064, 0.074)).problem


def _small_circuit(dice: _Dice) -> Problem:
    """Plain schedules, which halve a code's distance."""
    code = dice.pick(
        colour_code(3), colour_code(5), *(lattices.rotated_code(d, d) for d in (2, 3, 5))
    )
    return families.memory(
        code, dice.pick(1, 3, 6), dice.rate(3e-4, 6e-3), dice.pick(*_NOISES)
    ).problem


def _small_code(dice: _Dice) -> Problem:
    code = dice.pick(colour_code(3), lattices.rotated_code(2, 3), lattices.toric_code(2, 3))
    return Problem.pauli(code, *(dice.rate(0.002, 0.06) for _ in range(3)))


def _plain_circuit(dice: _Dice) -> Problem:
    """Of any shape and length."""
    rows, make = (
        dice.pick(2, 3, 3, 4, 5, 6),
        dice.pick(lattices.toric_code, lattices.unrotated_code),
    )
    code, rounds = make(rows, dice.pick(rows, rows, 3, 6)), dice.pick(1, 3, 8, 20)
    return families.memory(code, rounds, dice.near(0.007, rows + 3)).problem


def _stim_circuit(dice: _Dice) -> Problem:
    task = dice.pick(
        "surface_code:rotated_memory_z", "surface_code:rotated_memory_x", "color_code:memory_xyz"
    )
    size = dice.pick(3, 5, 5, 7)
    kinds = dice.pick((), (), ("gates",), ("gates", "measurements"), ("data", "measurements"))
    threshold = (0.004 if "xyz" in task else 0.01) * (3 if "data" in kinds else 1)
    rounds = dice.pick(2, size, size, 100 // size)
    return families.stim_memory(task, size, rounds, dice.near(threshold, size + 3), *kinds).problem


def _oblong_code(dice: _Dice) -> Problem:
    make = dice.pick(lattices.rotated_code, lattices.unrotated_code, lattices.toric_code)
    rows = dice.pick(2, 3, 4, 5, 6, 8, 11)
    code = make(rows, dice.pick(rows, rows, 3, 5, 12))
    return _noisy(dice, code, dice.near(0.11, rows + 2), rows < 8)


def _chain_or_colour_code(dice: _Dice) -> Problem:
    size = dice.pick(3, 5, 7, 9)
    if dice.pick(True, False, False):
        return families.bit_flips(lattices.repetition_code(size), dice.near(0.3, size)).problem
    return _noisy(dice, colour_code(size), dice.near(0.11, size + 2), size < 8)


def _chain_circuit(dice: _Dice) -> Problem:
    """Flat graphs, on which a short path has few ways to become a logical error."""
    size, rounds = dice.pick(3, 4, 5, 6, 7, 9, 11, 15), dice.pick(2, 4, 7, 12)
    kinds = dice.pick((), (), ("gates", "measurements"), ("data", "measurements"))
    p = dice.near(0.14 if "data" in kinds else 0.055, size + 3)
    return families.stim_memory("repetition_code:memory", size, rounds, p, *kinds).problem


def _side_by_side(dice: _Dice) -> Problem:
    """Blocks whose faults add up, though no logical error joins them."""
    size, noise, copies = dice.pick(3, 5, 5, 7), dice.pick(*_NOISES), dice.pick(2, 2, 3, 4)
    p = dice.near(0.008 if noise == "uniform" else 0.0045, size + 3)
    one = families.surface_memory(size, size, dice.pick(2, 3, size), p, noise).problem
    h, observables = (block_diag(copies * [matrix]) for matrix in (one.h, one.observables))
    return Problem.from_matrix(h, np.tile(one.flip_chances, copies), observables)


def _yoked(dice: _Dice) -> Problem:
    """Blocks whose logical errors come in pairs, so that faults far apart are a danger together."""
    size, noise = dice.pick(3, 3, 3, 5), dice.pick(*_NOISES)
    p = dice.near(0.008 if noise == "uniform" else 0.0045, 2 * size + 3)
    return families.yoked_memory(dice.pick(4, 4, 6, 8), size, dice.pick(2, 3, 6), p, noise).problem


def _biased_code(dice: _Dice) -> Problem:
    """One kind of error is the commonest by far."""
    size = dice.pick(5, 7, 9)
    code, distance = dice.pick(
        ("BB72", 6),
        ("BB144", 10),
        ("BB288", 14),
        (lattices.product_code(12), 4),
        (lattices.toric_code(size, size), size),
        (colour_code(size), size),
    )
    p = dice.near(0.09, distance + 3)
    rates = np.where(np.arange(3) == dice.pick(0, 0, 1, 2, 2), p, p * dice.rate(0.003, 0.3))
    return Problem.pauli(code, *rates)


def _random_bicycle(dice: _Dice) -> Problem:
    """Its nodes have four checks, or some of them two."""
    size = dice.pick(17, 24, 31, 45, 63, 100, 150, 200)
    terms = (dice.generator.choice(size, count, False) for count in (4, dice.pick(4, 4, 4, 2)))
    code = generalized_bicycle(size, *(each.tolist() for each in terms))
    return _noisy(dice, code, dice.near(0.1, 3 + size // 7), False)


_KINDS: list[tuple[Callable[[_Dice], Problem], float]] = [
    (_surface_circuit, 1.0),
    (_colour_circuit, 2.0),
    (_bicycle_circuit, 2.5),
    (_planar_code, 0.5),
    (_bicycle_code, 1.0),
    (_colour_circuit, 2.0),
    (_other_circuit, 0.6),
    (_small_matrix, 0.1),
    (_large_code, 2.0),
    (_planar_code, 0.5),
    (_product_code, 0.7),
]


_SMALL_KINDS = [(_small_circuit, 0.2), (_small_circuit, 0.2), (_small_code, 0.1)]
_COSTLY_KINDS = [(_large_bicycle_circuit, 3.0), (_bicycle_circuit, 3.0), (_largest_code, 4.0)]
_QUICK_KINDS = [
    (_plain_circuit, 0.3),
    (_stim_circuit, 0.4),
    (_surface_circuit, 0.4),
    (_oblong_code, 0.15),
    (_chain_or_colour_code, 0.1),
    (_bicycle_code, 0.3),
    (_small_circuit, 0.1),
    (_small_code, 0.03),
    (_small_matrix, 0.03),
]
"""Many short lessons, so that the networks cannot know each problem by its size and noise."""
_TURNS = 24 * _KINDS + 12 * _SMALL_KINDS + 10 * _COSTLY_KINDS + 45 * _QUICK_KINDS
_TURNS += 35 * [(_chain_circuit, 0.3), (_chain_circuit, 0.3), (_side_by_side, 0.6)]
_TURNS += 35 * [(_yoked, 0.7), (_bicycle_code, 0.5)]
_TURNS += 60 * [(_biased_code, 0.4), (_random_bicycle, 0.6)]
LESSONS = len(_TURNS)


def lesson(number: int) -> Lesson:
    """The kinds take turns. Some problems get uneven priors, and some are told of less noise."""
    dice, (make, share) = _Dice(number), _TURNS[number % LESSONS]
    source, name = make(dice), make.__name__.strip("_")
    if source.sides == 1 and (make is _small_matrix or dice.pick(True, *[False] * 5)):
        factors = dice.generator.lognormal(-0.25, 0.7, source.n)
        source, name = (
            source.with_priors(np.minimum(source.flip_chances * factors, 0.4)),
            f"uneven {name}",
        )
    if source.sides == 1 and dice.pick(True, *[False] * 6):
        quiet = source.with_priors(source.flip_chances * dice.rate(0.03, 0.5))
        return Lesson(f"quiet {name}", quiet, source, share / 2)
    return Lesson(name, source, source, share)
