"""The generated problems that the shipped stop policy and the confidence are trained on.

Whole families are left out, so that they can test the two networks: toric codes and their circuits,
stability experiments, logical gates, and all recorded data. B1 is left out too, but B2 is not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_diag

from qldpc_gym import Problem, bivariate_bicycle, generalized_bicycle
from reports import families, lattices, uneven
from reports.cases import bb360, bb756, colour_code, residue_code
from reports.families import Instance
from reports.planted import PlantedFrames, light_logicals

_NOISES = "uniform", "si1000"
_LOGICAL_TRIES = 5


class Lesson(NamedTuple):
    name: str
    problem: Problem
    source: Problem | Callable[[np.random.Generator], Problem]
    """That of the frames, or what draws the priors of a few. Where it is noisier than `problem`, it
    stands for failures that are too rare to draw."""
    share: float
    """Of the usual work."""
    planted: PlantedFrames | None = None
    """Frames that stand for a quiet problem's failures, beside its ordinary ones."""

    @property
    def has_true_priors(self) -> bool:
        return self.source is self.problem or callable(self.source)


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


def _surface_circuit(dice: _Dice) -> Instance:
    rows, noise = dice.pick(3, 4, 5, 5, 7, 7, 9, 11), dice.pick(*_NOISES)
    columns, rounds = dice.pick(rows, rows, 3, 7), dice.pick(rows, rows, 2, 10)
    p = dice.near(0.009 if noise == "uniform" else 0.005, rows)
    return families.surface_memory(rows, columns, rounds, p, noise)


def _colour_circuit(dice: _Dice) -> Instance:
    distance, noise = dice.pick(3, 5, 5, 7, 7, 7, 9, 9), dice.pick(*_NOISES, "si1000")
    p = dice.near(0.0042 if noise == "uniform" else 0.003, distance + 3)
    return families.colour_memory(distance, dice.pick(distance, distance, 3), p, noise)


def _bicycle_circuit(dice: _Dice) -> Instance:
    if dice.pick(True, False, False, False):
        return families.memory("BB144", dice.pick(2, 4, 8), dice.rate(0.004, 0.006))
    noise = dice.pick(*_NOISES)
    p = dice.rate(0.0015, 0.005) * (1 if noise == "uniform" else 0.55)
    return families.memory("BB72", dice.pick(2, 6, 6), p, noise)


def _other_circuit(dice: _Dice) -> Instance:
    size = dice.pick(3, 5, 7)
    kind = dice.pick("repetition", "product", "stim")
    if kind == "repetition":
        size = dice.pick(3, 5, 9, 15, 25)
        task = "repetition_code:memory"
        return families.stim_memory(task, size, dice.pick(2, 10), dice.near(0.06, size))
    if kind == "stim":
        task = "surface_code:unrotated_memory_x"
        return families.stim_memory(task, size, size, dice.near(0.009, size))
    return families.memory(lattices.product_code(12), dice.pick(1, 3), dice.rate(5e-4, 4e-3))


def _planar_code(dice: _Dice) -> Instance:
    size = dice.pick(3, 5, 7, 9, 13, 17, 23)
    kind = dice.pick("rotated", "unrotated", "colour", "colour")
    code = colour_code(size) if kind == "colour" else lattices.rotated_code(size, size)
    code = lattices.unrotated_code(size + dice.pick(0, 1), size) if kind == "unrotated" else code
    return _noisy(dice, code, dice.near(0.095, size), size < 12)


def _bicycle_code(dice: _Dice) -> Instance:
    name = dice.pick("BB72", "BB144", "BB144", "BB288", "BB288", "B2", "A5")
    low = {"BB72": 0.012, "BB144": 0.028, "BB288": 0.042}.get(name, 0.055)
    return _noisy(dice, name, dice.rate(low, 0.075), name in ("BB72", "BB144"))


def _large_code(dice: _Dice) -> Instance:
    code = dice.pick("B2", "BB288", bb360(), bb756())
    return families.bit_flips(code, dice.rate(0.058, 0.076))


def _product_code(dice: _Dice) -> Instance:
    return _noisy(
        dice, lattices.product_code(dice.pick(12, 16, 20, 28)), dice.rate(0.008, 0.05), False
    )


def _noisy(dice: _Dice, code: Any, p: float, may_repeat: bool) -> Instance:
    """Bit flips at this rate, or other noise that is about as hard."""
    kind = dice.pick("flips", "flips", "depolarizing", "repeated" if may_repeat else "depolarizing")
    if kind == "repeated":
        return families.phenomenological(code, dice.pick(3, 6), 0.42 * p)
    return families.bit_flips(code, p) if kind == "flips" else families.depolarizing(code, 1.65 * p)


def _small_matrix(dice: _Dice) -> Instance:
    generator, checks = dice.generator, dice.pick(3, 6, 12, 24)
    columns = int(checks * dice.rate(1.3, 3.5)) + 1
    h = generator.random((checks, columns)) < dice.rate(1.5, 4) / checks
    h[generator.integers(checks, size=columns), np.arange(columns)] = True
    observables = generator.random((dice.pick(1, 2), columns)) < 0.3
    return Instance(Problem.from_matrix(h, np.full(columns, dice.rate(0.003, 0.1)), observables))


def _large_bicycle_circuit(dice: _Dice) -> Instance:
    return families.memory("BB144", dice.pick(3, 5), dice.rate(0.0028, 0.0036), "si1000")


def _largest_code(dice: _Dice) -> Instance:
    return families.bit_flips(dice.pick("B2", bb756()), dice.rate(0.064, 0.074))


def _small_circuit(dice: _Dice) -> Instance:
    """Plain schedules, which halve a code's distance."""
    code = dice.pick(
        colour_code(3), colour_code(5), *(lattices.rotated_code(d, d) for d in (2, 3, 5))
    )
    return families.memory(code, dice.pick(1, 3, 6), dice.rate(3e-4, 6e-3), dice.pick(*_NOISES))


def _small_code(dice: _Dice) -> Instance:
    code = dice.pick(colour_code(3), lattices.rotated_code(2, 3), lattices.unrotated_code(2, 3))
    return Instance(Problem.pauli(code, *(dice.rate(0.002, 0.06) for _ in range(3))))


def _plain_circuit(dice: _Dice) -> Instance:
    """Of any shape and length."""
    rows, rounds = dice.pick(2, 3, 3, 4, 5, 6), dice.pick(1, 3, 8, 20)
    code = lattices.unrotated_code(rows, dice.pick(rows, rows, 3, 6))
    return families.memory(code, rounds, dice.near(0.007, rows + 3))


def _stim_circuit(dice: _Dice) -> Instance:
    task = dice.pick(
        "surface_code:rotated_memory_z", "surface_code:rotated_memory_x", "color_code:memory_xyz"
    )
    size = dice.pick(3, 5, 5, 7)
    kinds = dice.pick((), (), ("gates",), ("gates", "measurements"), ("data", "measurements"))
    threshold = (0.004 if "xyz" in task else 0.01) * (3 if "data" in kinds else 1)
    rounds = dice.pick(2, size, size, 100 // size)
    return families.stim_memory(task, size, rounds, dice.near(threshold, size + 3), *kinds)


def _oblong_code(dice: _Dice) -> Instance:
    make = dice.pick(lattices.rotated_code, lattices.unrotated_code)
    rows = dice.pick(2, 3, 4, 5, 6, 8, 11)
    code = make(rows, dice.pick(rows, rows, 3, 5, 12))
    return _noisy(dice, code, dice.near(0.11, rows + 2), rows < 8)


def _chain_or_colour_code(dice: _Dice) -> Instance:
    size = dice.pick(3, 5, 7, 9)
    if dice.pick(True, False, False):
        return families.bit_flips(lattices.repetition_code(size), dice.near(0.3, size))
    return _noisy(dice, colour_code(size), dice.near(0.11, size + 2), size < 8)


def _chain_circuit(dice: _Dice) -> Instance:
    """Flat graphs, on which a short path has few ways to become a logical error."""
    size, rounds = dice.pick(3, 4, 5, 6, 7, 9, 11, 15), dice.pick(2, 4, 7, 12)
    kinds = dice.pick((), (), ("gates", "measurements"), ("data", "measurements"))
    p = dice.near(0.14 if "data" in kinds else 0.055, size + 3)
    return families.stim_memory("repetition_code:memory", size, rounds, p, *kinds)


def _side_by_side(dice: _Dice) -> Instance:
    """Blocks whose faults add up, though no logical error joins them."""
    size, noise, copies = dice.pick(3, 5, 5, 7), dice.pick(*_NOISES), dice.pick(2, 2, 3, 4)
    p = dice.near(0.008 if noise == "uniform" else 0.0045, size + 3)
    one = families.surface_memory(size, size, dice.pick(2, 3, size), p, noise).problem
    h, observables = (block_diag(copies * [matrix]) for matrix in (one.h, one.observables))
    return Instance(Problem.from_matrix(h, np.tile(one.flip_chances, copies), observables))


def _yoked(dice: _Dice) -> Instance:
    """Blocks whose logical errors come in pairs, so that faults far apart are a danger together."""
    size, noise = dice.pick(3, 3, 3, 5), dice.pick(*_NOISES)
    p = dice.near(0.008 if noise == "uniform" else 0.0045, 2 * size + 3)
    return families.yoked_memory(dice.pick(4, 4, 6, 8), size, dice.pick(2, 3, 6), p, noise)


def _biased_code(dice: _Dice) -> Instance:
    """One kind of error is the commonest by far."""
    size = dice.pick(5, 7, 9)
    code, distance = dice.pick(
        ("BB72", 6),
        ("BB144", 10),
        ("BB288", 14),
        (lattices.product_code(12), 4),
        (lattices.rotated_code(size, size), size),
        (colour_code(size), size),
    )
    p = dice.near(0.09, distance + 3)
    rates = np.where(np.arange(3) == dice.pick(0, 0, 1, 2, 2), p, p * dice.rate(0.003, 0.3))
    return Instance(Problem.pauli(code, *rates))


def _random_bicycle(dice: _Dice) -> Instance:
    """Its nodes have four checks, or some of them two."""
    size = dice.pick(17, 24, 31, 45, 63, 100, 150, 200)
    terms = (dice.generator.choice(size, count, False) for count in (4, dice.pick(4, 4, 4, 2)))
    code = generalized_bicycle(size, *(each.tolist() for each in terms))
    return _noisy(dice, code, dice.near(0.1, 3 + size // 7), False)


def _dense_code(dice: _Dice) -> Instance:
    """Few checks, each on a large share of the qubits."""
    size = dice.pick(17, 23, 23, 31, 47)
    code = residue_code(size) if size > 17 else colour_code(5)
    if dice.pick(True, False):
        size = dice.pick(9, 12, 15, 21)
        terms = (dice.generator.choice(size, dice.pick(3, 4, 5), False).tolist() for _ in range(2))
        h = generalized_bicycle(size, *terms).hz
        seen = dice.generator.random((dice.pick(1, 2, 6), 2 * size)) < 0.5
        return Instance(Problem.from_matrix(h, dice.rate(0.005, 0.08), seen))
    return _noisy(dice, code, dice.rate(0.01, 0.07), False)


def _modest_code(dice: _Dice) -> tuple[Any, int]:
    size = dice.pick(3, 5, 5, 7, 7, 9, 11, 13)
    code: tuple[Any, int] = dice.pick(
        *2 * [(lattices.rotated_code(size, size), size), (colour_code(size), size)],
        (lattices.unrotated_code(size, dice.pick(size, 4)), size),
        *(("BB72", 6), ("BB144", 10), (lattices.product_code(dice.pick(12, 16)), 4)),
    )
    return code


def _uneven_code(dice: _Dice) -> Instance:
    code, distance = _modest_code(dice)
    p, kind = dice.near(0.1, distance + 1), dice.pick("bias", "bias", "erasures", "erasures", "any")
    if kind == "bias":
        paulis, bias = dice.pick("Y", "Y", "XY", "YZ", "Z"), dice.pick(dice.rate(1, 300), np.inf)
        rate = min(p * {"Y": dice.rate(1.3, 3.5), "Z": 1}.get(paulis, 1.65), 0.4)
        return uneven.biased(families.depolarizing(code, rate), paulis, bias)
    instance = _noisy(dice, code, p * dice.rate(0.2, 1), False)
    if kind == "erasures":
        rest = dice.pick(0, 1, 1, 1, 1)
        return uneven.erasures(
            instance, dice.rate(0.03, 0.3) if rest else dice.rate(0.2, 0.5), rest
        )
    return _disturbed(dice, instance)


def _y_biased_code(dice: _Dice) -> Instance:
    """On a rotated code, errors of Y alone have only one logical error, which holds every qubit."""
    rows = dice.pick(3, 5, 7, 7, 9, 9, 11)
    make = dice.pick(lattices.rotated_code, lattices.rotated_code, lattices.unrotated_code)
    code, bias = (
        make(rows, dice.pick(rows, rows, 4, 6)),
        dice.pick(np.inf, *2 * [dice.rate(5, 999)]),
    )
    p = dice.rate(0.06, 0.2 if bias < 30 else 0.35)
    return uneven.biased(families.depolarizing(code, p), "Y", bias)


def _uneven_circuit(dice: _Dice) -> Instance:
    size, noise = dice.pick(3, 5, 5, 5, 7), dice.pick(*_NOISES)
    rounds, scale = dice.pick(size, size, 2, 100 // size), 1 if noise == "uniform" else 0.55
    p, kind = dice.near(0.008, size + 1), dice.pick(*range(7))
    if kind == 0:
        instance = families.colour_memory(size, min(rounds, 5), 0.45 * scale * p, noise)
    elif kind == 1:
        instance = families.memory("BB72", dice.pick(2, 3), scale * dice.rate(0.001, 0.003), noise)
    elif kind == 2:
        instance = families.stim_memory("repetition_code:memory", 2 * size - 1, rounds, 6 * p)
    elif kind == 3:
        instance = families.stim_memory("surface_code:rotated_memory_x", size, rounds, p)
    else:
        instance = families.surface_memory(size, size, rounds, scale * p, noise)
    if instance.problem.n > 6000 or dice.pick(True, False):
        return _disturbed(dice, instance)
    if dice.pick(True, False, False):
        return uneven.biased(instance, dice.pick("Y", "Y", "XY", "X", "Z"), dice.rate(2, 300))
    if dice.pick(True, False):
        channel = dice.pick("X_ERROR(0.5)", "Y_ERROR(0.5)", "DEPOLARIZE1(0.75)")
        return uneven.bad_gates(instance, channel, dice.rate(0.005, 0.08), dice.pick(*range(99)))
    rest = dice.pick(0, 1, 1)
    return uneven.erasures(
        instance, dice.rate(0.002, 0.02) if rest else dice.rate(0.02, 0.06), rest
    )


def _uneven_rounds(dice: _Dice) -> Instance:
    """Repeated checks that are misread, often as a bare matrix of bit flips."""
    code, distance = _modest_code(dice)
    rounds, p = dice.pick(2, 4, min(distance, 9)), dice.near(0.03, distance)
    instance = families.phenomenological(code, rounds, p)
    if dice.pick(True, False, False):
        return _disturbed(dice, instance)
    instance = families.repeated_flips(code, rounds, p)
    if dice.pick(True, False, False):
        return uneven.soft(instance, dice.rate(0.2, 1))
    return uneven.erasures(instance, dice.rate(0.02, 0.2), dice.pick(0.3, 1))


def _disturbed(dice: _Dice, instance: Instance) -> Instance:
    kind, place = dice.pick("burst", "burst", "dead", "soft", "readout"), dice.generator.random()
    if kind == "burst":
        return uneven.burst(instance, dice.rate(0.03, 0.25), place)
    if kind == "dead":
        return uneven.dead_qubit(instance, place)
    if kind == "readout" and instance.circuit is not None:
        return uneven.soft_readout(instance, dice.rate(0.005, 0.06))
    return uneven.soft(instance, dice.rate(0.1, 1))


def _dense_circuit(dice: _Dice) -> Instance:
    """Checks of weight 8 and more, at a noise so low that single shots hold a fault or two."""
    size = dice.pick(9, 12, 15, 21)
    terms = (dice.generator.choice(size, dice.pick(4, 4, 6), False).tolist() for _ in range(2))
    code = dice.pick(*3 * [generalized_bicycle(size, *terms)], residue_code(31))
    if dice.pick(True, False):
        return families.phenomenological(code, dice.pick(2, 3), dice.rate(0.002, 0.02))
    return families.memory(code, dice.pick(1, 2, 3), dice.rate(1e-4, 1e-3))


def _plain_burst(dice: _Dice) -> Instance:
    size = dice.pick(3, 4, 5, 5, 6, 7)
    code = lattices.unrotated_code(size, size)
    instance = families.memory(code, dice.pick(3, size), dice.rate(5e-4, 4e-3))
    return uneven.burst(instance, dice.rate(0.02, 0.2), dice.generator.random())


def _quiet_circuit(dice: _Dice) -> Instance:
    """Its failures are too rare to draw, so light errors are planted."""
    noise = dice.pick(*_NOISES)
    scale = 1 if noise == "uniform" else 0.55
    kind = dice.pick("BB144", "BB144", "BB144", "BB108", "colour")
    if kind == "colour":
        return families.colour_memory(9, dice.pick(3, 5), scale * dice.rate(6e-5, 2e-4), noise)
    if kind == "BB108":
        code = bivariate_bicycle(9, 6, [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)])
        return families.memory(code, dice.pick(4, 8), scale * dice.rate(3e-4, 1e-3), noise)
    return families.memory(kind, dice.pick(4, 6, 10), scale * dice.rate(5e-4, 2e-3), noise)


_KINDS: list[tuple[Callable[[_Dice], Instance], float]] = [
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
_TURNS += 60 * [(_dense_code, 0.3)]
_UNEVEN_KINDS = [(_uneven_code, 0.3), (_uneven_circuit, 0.6)] * 2
_UNEVEN_KINDS += [(_uneven_rounds, 0.5), (_y_biased_code, 0.3)]
_TURNS += 120 * _UNEVEN_KINDS
_TURNS += 40 * [(_dense_circuit, 0.5), (_plain_burst, 0.4), (_quiet_circuit, 0.8)]
LESSONS = len(_TURNS)


def lesson(number: int) -> Lesson:
    """The kinds take turns. Some problems get uneven priors, and some are told of less noise."""
    dice, (make, share) = _Dice(number), _TURNS[number % LESSONS]
    (source, _, shot_priors), name = make(dice), make.__name__.strip("_")
    if shot_priors:

        def draw(generator: np.random.Generator) -> Problem:
            return source.with_priors(shot_priors(1, generator)[0])

        return Lesson(name, draw(dice.generator), draw, share)
    if make is _quiet_circuit:
        planted = PlantedFrames(source, light_logicals(source, _LOGICAL_TRIES, number))
        return Lesson(name, source, source, share, planted)
    if (make, share) in _UNEVEN_KINDS or make is _plain_burst:
        return Lesson(name, source, source, share)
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
