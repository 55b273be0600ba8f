"""The cases. Every noise is below its family's threshold, and some are close to it."""

from qldpc_gym import generalized_bicycle
from reports import cases, families, lattices
from reports import uneven as noises
from reports.gauntlet.case import Case, Recipe, lazy
from reports.gauntlet.rules import falling, light, linear, matching, osd, planted, singles, uneven

repetition, rotated = lazy(lattices.repetition_code), lazy(lattices.rotated_code)
unrotated, toric = lazy(lattices.unrotated_code), lazy(lattices.toric_code)
colour, product = lazy(cases.colour_code), lazy(lattices.product_code)

flips, depolarizing = lazy(families.bit_flips), lazy(families.depolarizing)
phenomenological, memory = lazy(families.phenomenological), lazy(families.memory)
surface, superdense = lazy(families.surface_memory), lazy(families.colour_memory)
ring, stability = lazy(families.ring_stability), lazy(families.surface_stability)
stim, yoked = lazy(families.stim_memory), lazy(families.yoked_memory)
residue = lazy(cases.residue_code)
bicycle = lazy(generalized_bicycle)

biased, burst, dead_qubit = lazy(noises.biased), lazy(noises.burst), lazy(noises.dead_qubit)
erasures, soft, soft_readout = lazy(noises.erasures), lazy(noises.soft), lazy(noises.soft_readout)

CHAIN, PATCH = "repetition_code:memory", "surface_code:rotated_memory_z"

_SINGLES = [
    Case(singles, stim(CHAIN, 19, 3, 0.001), quick=1),
    Case(singles, stim(CHAIN, 101, 2, 0.001)),
    Case(singles, stim(CHAIN, 3, 100, 0.001)),
    Case(singles, stim(PATCH, 3, 3, 0.001), quick=1),
    Case(singles, stim("surface_code:unrotated_memory_x", 5, 3, 0.001)),
    Case(singles, flips(repetition(3), 0.1), quick=1),
    Case(singles, flips(repetition(301), 0.3)),
    Case(singles, depolarizing("Steane", 0.01), quick=1),
    Case(singles, depolarizing(rotated(41, 3), 1e-6), quick=1),
    Case(singles, depolarizing(colour(21), 0.1)),
    Case(singles, depolarizing(product(16), 0.05)),
    Case(singles, ring(6, 40, 0.02), quick=1),
    Case(singles, stability(4, 4, 25, 0.001)),
    Case(singles, surface(21, 3, 3, 0.001, "si1000")),
    Case(singles, surface(3, 21, 3, 1e-4)),
    Case(singles, surface(5, 5, 30, 1e-7)),
    Case(singles, yoked(4, 3, 3, 0.001)),
    Case(singles, superdense(3, 3, 1e-5)),
    Case(singles, superdense(7, 4, 0.001, "si1000")),
    Case(singles, memory(toric(4, 12), 3, 0.001)),
    Case(singles, memory("BB72", 3, 0.001, "si1000")),
]

_PLANTED = [
    Case(planted, flips(repetition(61), 0.05), distance=61, quick=0.2),
    Case(planted, flips(rotated(41, 41), 0.05), distance=41),
    Case(planted, flips("toric25", 0.06), distance=25, quick=0.2),
    Case(planted, flips(colour(21), 0.03), distance=21, quick=0.2),
    Case(planted, flips("BB144", 0.01), distance=12, quick=0.2),
    Case(planted, flips("BB288", 0.001), distance=18),
    Case(planted, depolarizing(unrotated(31, 31), 1e-6), distance=31),
    Case(planted, depolarizing(product(16), 0.01), distance=6),
    Case(planted, phenomenological(rotated(25, 5), 5, 0.01), distance=25),
    Case(planted, phenomenological(colour(13), 4, 0.005), distance=13),
    Case(planted, stim(CHAIN, 29, 10, 0.001), distance=29, quick=0.2),
    Case(planted, ring(6, 40, 0.02), distance=40, quick=0.2),
    Case(planted, stability(4, 4, 25, 0.001), distance=25),
    Case(planted, surface(21, 3, 3, 0.001, "si1000"), distance=21, quick=0.2),
    Case(planted, surface(15, 15, 4, 1e-5), distance=15),
    Case(planted, superdense(9, 3, 0.001, "si1000"), distance=9),
    Case(planted, memory(toric(12, 12), 3, 0.001), distance=12),
    Case(planted, memory("BB72", 2, 0.001), distance=6),
]

_MATCHING = [
    Case(matching, stim(CHAIN, 29, 10, 0.05, "data", "measurements"), shots=2000, quick=0.2),
    Case(matching, ring(6, 20, 0.02), shots=2000, quick=0.5),
    Case(matching, stim(PATCH, 21, 1, 0.09, "data"), shots=5000, quick=0.2),
    Case(matching, stim(PATCH, 41, 1, 0.09, "data"), shots=3000),
    Case(matching, flips("toric25", 0.06), shots=3000, quick=0.2),
    Case(matching, flips(repetition(5), 0.3), shots=5000, quick=0.2),
    Case(matching, flips(repetition(201), 0.42), shots=500),
    Case(matching, flips(rotated(31, 31), 0.09), shots=1000, quick=0.15),
    Case(matching, flips(toric(48, 48), 0.09), shots=250),
    Case(matching, flips(toric(6, 60), 0.04), shots=1500),
    Case(matching, flips(unrotated(45, 5), 0.09), shots=1500),
    Case(matching, depolarizing(rotated(3, 3), 0.15), shots=10_000),
    Case(matching, depolarizing(rotated(25, 25), 0.14), shots=500),
    Case(matching, depolarizing(unrotated(5, 41), 0.05), shots=1500),
    Case(matching, phenomenological(rotated(13, 13), 13, 0.028), shots=400),
    Case(matching, phenomenological(toric(16, 16), 3, 0.035), shots=400),
    Case(matching, phenomenological(rotated(3, 3), 300, 0.003), shots=1000),
    Case(matching, stim(CHAIN, 51, 51, 0.08, "data", "measurements"), shots=200),
    Case(matching, stim(CHAIN, 5, 500, 0.005), shots=1000),
    Case(matching, stim(CHAIN, 75, 3, 0.04), shots=1000),
    Case(matching, stim(PATCH, 3, 3, 0.005), shots=20_000, quick=0.2),
    Case(matching, ring(40, 7, 0.04), shots=2000),
    Case(matching, ring(4, 100, 0.1), shots=1000),
    Case(matching, stability(4, 4, 25, 0.008), shots=1000, quick=0.2),
    Case(matching, stability(10, 10, 4, 0.002, "si1000"), shots=2000),
    Case(matching, surface(25, 3, 3, 0.008), shots=1500),
    Case(matching, surface(3, 25, 3, 0.002, "si1000"), shots=2000),
    Case(matching, surface(5, 5, 200, 0.002), shots=500),
    Case(matching, surface(11, 11, 11, 0.006), shots=400),
    Case(matching, surface(17, 17, 3, 0.004, "si1000"), shots=400),
    Case(matching, surface(9, 9, 9, 1e-4, "si1000"), shots=20_000),
    Case(matching, yoked(6, 5, 10, 0.004), shots=300),
    Case(matching, memory(toric(8, 8), 8, 0.003), shots=500),
    Case(matching, memory(unrotated(15, 4), 4, 0.005), shots=500),
]

_OSD = [
    Case(osd, flips(colour(5), 0.1), shots=5000),
    Case(osd, flips(colour(31), 0.07), shots=500),
    Case(osd, depolarizing(colour(15), 0.12), shots=1000, quick=0.2),
    Case(osd, flips("BB144", 0.06), shots=2000, quick=0.2),
    Case(osd, flips("B1", 0.07), shots=500),
    Case(osd, depolarizing("BB288", 0.11), shots=500),
    Case(osd, flips(product(16), 0.04), shots=2000, quick=0.2),
    Case(osd, depolarizing(product(32), 0.08), shots=200),
    Case(osd, phenomenological(colour(9), 9, 0.02), shots=200),
    Case(osd, phenomenological("BB72", 30, 0.02), shots=100),
    Case(osd, superdense(3, 3, 0.002, "si1000"), shots=1500, quick=0.2),
    Case(osd, superdense(5, 2, 0.004, "si1000"), shots=300),
    Case(osd, superdense(13, 1, 0.008), shots=300),
    Case(osd, memory("BB72", 2, 0.004, "si1000"), shots=60),
    Case(osd, memory(product(12), 1, 0.006), shots=200),
]

_FALLING = [
    Case(falling, *(flips(repetition(d), 0.3) for d in (5, 21, 61)), shots=2000, quick=0.5),
    Case(falling, *(flips(toric(d, d), 0.06) for d in (5, 13, 29)), shots=1500),
    Case(falling, *(depolarizing(rotated(d, d), 0.1) for d in (3, 11, 25)), shots=1000, quick=0.3),
    Case(falling, *(flips(colour(d), 0.05) for d in (3, 11, 25)), shots=2000),
    Case(falling, *(flips(code, 0.04) for code in ("BB72", "BB144", "BB288")), shots=3000),
    Case(falling, *(stim(CHAIN, d, 10, 0.02) for d in (3, 9, 29)), shots=2000, quick=0.25),
    Case(falling, *(ring(6, rounds, 0.05) for rounds in (3, 9, 27)), shots=3000, quick=0.3),
    Case(falling, *(stability(4, 4, rounds, 0.008) for rounds in (3, 9, 21)), shots=2000),
    Case(falling, *(surface(d, d, d, 0.003) for d in (3, 7, 11)), shots=2000),
    Case(falling, *(superdense(d, d, 0.001) for d in (3, 7)), shots=5000),
]

_LINEAR = [
    Case(linear, *(stim(CHAIN, 9, rounds, 0.02) for rounds in (30, 1000)), shots=50),
    Case(linear, *(surface(5, 5, rounds, 0.003) for rounds in (20, 200)), shots=400, quick=1),
    Case(linear, *(surface(5, 5, rounds, 0.006) for rounds in (30, 600)), shots=30),
    Case(linear, *(superdense(5, rounds, 0.001, "si1000") for rounds in (20, 200)), shots=150),
    Case(linear, *(memory("BB72", rounds, 0.002) for rounds in (12, 120)), shots=60),
    Case(linear, *(phenomenological("BB72", rounds, 0.015) for rounds in (20, 200)), shots=100),
]

_CODES = [
    (depolarizing(rotated(7, 7), 0.08), 2000),
    (depolarizing(rotated(11, 3), 0.02), 2000),
    (depolarizing(toric(6, 6), 0.08), 2000),
    (depolarizing(colour(7), 0.06), 2000),
    (depolarizing("BB72", 0.05), 2000),
    (depolarizing(product(12), 0.02), 1000),
    (depolarizing(residue(23), 0.04), 1000),
]
_CIRCUITS = [
    (surface(5, 5, 5, 0.004), 1200),
    (surface(3, 3, 40, 0.001), 600),
    (stability(4, 4, 5, 0.004), 1200),
    (memory(toric(4, 4), 3, 0.003), 800),
    (superdense(5, 3, 0.002), 600),
    (memory("BB72", 2, 0.003), 200),
]


def _noises(shape: Recipe, *, is_circuit: bool) -> list[Recipe]:
    """A circuit has about forty columns for each qubit and round, so far fewer are erased."""
    return [
        *(biased(shape, paulis, 100) for paulis in ("Y", "Z", "XY")),
        erasures(shape, 0.005 if is_circuit else 0.1),
        soft_readout(shape, 0.03) if is_circuit else soft(shape),
        burst(shape, 0.05 if is_circuit else 0.2),
        dead_qubit(shape),
    ]


_UNEVEN = [
    Case(uneven, noise, shots=shots, quick=0.2 * (shape is _CODES[0][0]))
    for shapes in (_CODES, _CIRCUITS)
    for shape, shots in shapes
    for noise in _noises(shape, is_circuit=shapes is _CIRCUITS)
]

_LIGHT = [
    Case(light, flips(bicycle(28, [0, 16], [0, 8, 23, 25]), 1e-7), shots=5000, quick=0.2),
    Case(light, flips("BB144", 1e-4), shots=5000, quick=0.1),
    Case(light, depolarizing("BB144", 0.01), shots=5000),
    Case(light, flips("BB288", 0.01), shots=3000),
    Case(light, depolarizing("BB288", 1e-5), shots=1000),
    Case(light, flips("B2", 0.01), shots=500),
    Case(light, depolarizing(product(16), 0.01), shots=5000),
    Case(light, flips(colour(13), 0.01), shots=2000),
    Case(light, depolarizing(colour(9), 0.001), shots=2000),
    Case(light, depolarizing(rotated(13, 13), 0.01), shots=2000),
    Case(light, flips(residue(47), 0.01), shots=1000),
    Case(light, depolarizing(residue(31), 0.001), shots=1000),
    Case(light, memory("BB72", 3, 3e-4), shots=2000, quick=0.1),
    Case(light, memory("BB144", 4, 5e-4), shots=2000),
    Case(light, memory("BB144", 6, 5e-4, "si1000"), shots=2000),
    Case(light, superdense(7, 4, 3e-4, "si1000"), shots=2000),
    Case(light, memory(product(12), 3, 3e-4), shots=2000),
    Case(light, phenomenological(residue(23), 3, 0.001), shots=2000),
]

CASES = [*_SINGLES, *_PLANTED, *_MATCHING, *_OSD, *_FALLING, *_LINEAR, *_UNEVEN, *_LIGHT]
