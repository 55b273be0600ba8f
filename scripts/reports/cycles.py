"""Rounds of syndrome extraction, and experiments that repeat them.

The data qubits come first. A cycle measures the rows of its code's `hx`, and then those of `hz`.
"""

from typing import Any

import stim

from qldpc_gym import CSSCode
from qldpc_gym.cycles.memory import _records, _supports
from reports.cases import colour_sites
from reports.lattices import Plaquette
from reports.noise import instruction

_HALVES_OF_A_FACE = (((1, 0), (1, 1)), ((0, -1), (0, 1)), ((-1, -1), (-1, 0)))
"""In each step, where the qubits lie that a face's left and right ancillas meet."""


def direct_cycle(code: CSSCode, p: float, channel: str) -> Any:
    """Phenomenological noise: `channel` on the data, and then each check measured in one step."""
    products = [
        "*".join(f"{basis}{qubit}" for qubit in support)
        for basis, checks in (("X", code.hx), ("Z", code.hz))
        for support in _supports(checks)
    ]
    lines = instruction(f"{channel}({p})", range(code.n)), instruction(f"MPP({p})", products)
    return stim.Circuit("\n".join(lines))


def surface_cycle(checks: list[Plaquette], data: int) -> Any:
    ancillas = list(enumerate(sorted(checks, key=lambda check: check.basis), data))
    steps = [
        [
            (ancilla, qubit) if basis == "X" else (qubit, ancilla)
            for ancilla, (basis, qubits) in ancillas
            if (qubit := qubits[step]) is not None
        ]
        for step in range(4)
    ]
    middle = data + sum(check.basis == "X" for check in checks)
    return _cycle(range(data, middle), range(middle, data + len(checks)), steps)


def superdense_cycle(distance: int) -> Any:
    """The colour code with a Bell pair in each face, whose two qubits flag one another."""
    faces, sites = colour_sites(distance)
    qubit = {site: number for number, site in enumerate(sites)}
    left, right = (range(len(sites) + at, len(sites) + at + len(faces)) for at in (0, len(faces)))
    inward = [
        [
            (qubit[site], ancilla)
            for ancillas, (down, across) in zip((left, right), step, strict=True)
            for ancilla, (row, place) in zip(ancillas, faces, strict=True)
            if (site := (row + down, place + across)) in qubit
        ]
        for step in _HALVES_OF_A_FACE
    ]
    outward = [[(ancilla, data) for data, ancilla in step] for step in inward]
    pairs = list(zip(left, right, strict=True))
    # A Z check that reads 1 leaves a bit flip on the right half of its face.
    undo = [
        f"CX rec[{a - right.stop}] {data}" for step in outward for a, data in step if a in right
    ]
    return _cycle(left, right, [pairs, *inward, *outward, pairs]) + stim.Circuit("\n".join(undo))


def repeat(code: CSSCode, cycle: Any, rounds: int, *, stability: bool = False) -> Any:
    """A Z memory, or a stability experiment on the product of the last round's Z checks.

    The data qubits are prepared and read out with no noise.
    """
    x_checks = code.hx.shape[0]
    checks = code.hx.shape[0] + code.hz.shape[0]
    n = code.n
    x = range(-checks, x_checks - checks)
    z = range(x_checks - checks, 0)
    basis, known, matrix = ("X", x, code.hx) if stability else ("Z", z, code.hz)
    opening = [_records("DETECTOR", [check]) for check in known]
    compare = [_records("DETECTOR", [check, check - checks]) for check in (*x, *z)]
    closing = [instruction(f"M{basis}", range(n))]
    for check, support in zip(known, _supports(matrix), strict=True):
        closing.append(_records("DETECTOR", [qubit - n for qubit in (check, *support)]))
    if stability:
        closing.append(_records("OBSERVABLE_INCLUDE(0)", [check - n for check in z]))
    else:
        for index, support in enumerate(_supports(code.lz)):
            closing.append(_records(f"OBSERVABLE_INCLUDE({index})", [q - n for q in support]))
    first, later, last = (stim.Circuit("\n".join(lines)) for lines in (opening, compare, closing))
    prepare = stim.Circuit(instruction(f"R{basis}", range(n)))
    return prepare + cycle + first + (cycle + later) * (rounds - 1) + last


def yoked(code: CSSCode, cycle: Any, rounds: int, x: range, z: list[range]) -> Any:
    """A Z memory of patches between two perfect rounds, which also measure two *yokes*.

    One is X on the qubits `x`. The other is Z on all of `z`, the patches' logical operators.
    """
    checks = code.hx.shape[0] + code.hz.shape[0]
    n = code.n
    yokes = "MPP " + "*".join(f"X{q}" for q in x) + " " + "*".join(f"Z{q}" for on in z for q in on)
    compare = [_records("DETECTOR", [check, check - checks]) for check in range(-checks, 0)]
    span = checks * (rounds + 2) + 2
    closing = [yokes, *(_records("DETECTOR", [yoke, yoke - span]) for yoke in (-2, -1))]
    closing.append(instruction("M", range(n)))
    for index, other in enumerate(z[1:]):
        closing.append(_records(f"OBSERVABLE_INCLUDE({index})", [q - n for q in (*z[0], *other)]))
    later, last = (stim.Circuit("\n".join(lines)) for lines in (compare, closing))
    perfect = direct_cycle(code, 0, "X_ERROR")
    return stim.Circuit(yokes) + perfect + (cycle + later) * rounds + perfect + later + last


def _cycle(x: range, z: range, steps: list[list[tuple[int, int]]]) -> Any:
    gates = [instruction("CX", [qubit for pair in step for qubit in pair]) for step in steps]
    reset, measure = (f"{instruction(f'{kind}X', x)}\n{instruction(kind, z)}" for kind in "RM")
    return stim.Circuit("\nTICK\n".join([reset, *gates, measure, ""]))
