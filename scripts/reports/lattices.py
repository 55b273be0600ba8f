"""Codes at any size. The distance against bit flips is `rows`, and against phase flips `columns`.

The colour code and two large bicycle codes are in `cases.py`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from qldpc_gym import CSSCode, hypergraph_product
from qldpc_gym._types import Bits


class Plaquette(NamedTuple):
    basis: str
    qubits: list[int | None]
    """The qubit that its ancilla meets in each of four steps."""


def repetition_code(distance: int) -> CSSCode:
    return CSSCode(np.zeros((0, distance)), _chain(distance), name=f"repetition{distance}")


def ring_code(length: int) -> CSSCode:
    """The repetition code with one check more, which is the product of the others."""
    return CSSCode(np.zeros((0, length)), _ring(length), name=f"ring{length}")


def unrotated_code(rows: int, columns: int) -> CSSCode:
    return hypergraph_product(_chain(columns), _chain(rows), name=f"unrotated{rows}x{columns}")


def toric_code(rows: int, columns: int) -> CSSCode:
    """Its two logical qubits have the two distances the other way round."""
    return hypergraph_product(_ring(columns), _ring(rows), name=f"toric{rows}x{columns}")


def cubic_toric_code(length: int) -> CSSCode:
    """In three dimensions, with X checks on the vertices and Z checks on the faces."""
    x, y, z = (
        np.kron(np.kron(np.eye(length**axis), _ring(length)), np.eye(length ** (2 - axis)))
        for axis in range(3)
    )
    faces = np.block([[y, x, 0 * x], [z, 0 * x, x], [0 * x, z, y]])
    return CSSCode(np.hstack([x.T, y.T, z.T]), faces, name=f"cubic{length}")


def hamming_product_code(length: int) -> CSSCode:
    """The product of the Hamming code of seven bits and a repetition code."""
    return hypergraph_product(np.arange(1, 8) >> np.arange(3)[:, None] & 1, _chain(length))


def rotated_code(rows: int, columns: int) -> CSSCode:
    return patch_code(plaquettes(rows, columns), rows * columns, f"rotated{rows}x{columns}")


def product_code(bits: int, seed: int = 0) -> CSSCode:
    """The square of the classical code of `sparse_checks`."""
    return hypergraph_product(sparse_checks(bits, seed), name=f"product{bits}")


def sparse_checks(bits: int, seed: int = 0) -> Bits:
    """A random classical code with 3 checks on a bit, and about 4 bits in a check."""
    rng, h = np.random.default_rng(seed), np.zeros((3 * bits // 4, bits), np.uint8)
    for bit, _ in product(range(bits), range(3)):
        own = h[:, bit] == 1
        closes_square = h[:, h[own].any(axis=0)].any(axis=1)
        h[np.lexsort((rng.random(len(h)), h.sum(axis=1), closes_square, own))[0], bit] = 1
    return h


def plaquettes(rows: int, columns: int, *, closed: bool = False) -> list[Plaquette]:
    """The checks of a rotated patch, in an order whose hook errors lie across the logical ones.

    A `closed` patch has Z checks on all four edges, so that their product is the identity.
    """
    found = []
    for row, column in product(range(rows + 1), range(columns + 1)):
        basis = "XZ"[(row + column) % 2]
        on_end, on_flank = row in (0, rows), column in (0, columns)
        if (on_flank or (on_end and closed)) if basis == "X" else (on_end and not closed):
            continue
        steps = [(down, right) for down in (-1, 0) for right in (-1, 0)]
        places = [
            (row + a, column + b) if basis == "X" else (row + b, column + a) for a, b in steps
        ]
        qubits = [
            r * columns + c if 0 <= r < rows and 0 <= c < columns else None for r, c in places
        ]
        found.append(Plaquette(basis, qubits))
    return found


def patch_code(checks: list[Plaquette], qubits: int, name: str) -> CSSCode:
    h = np.zeros((len(checks), qubits), np.uint8)
    for row, check in zip(h, checks, strict=True):
        row[[qubit for qubit in check.qubits if qubit is not None]] = 1
    is_x = np.array([check.basis == "X" for check in checks])
    return CSSCode(h[is_x], h[~is_x], name=name)


def _ring(length: int) -> Bits:
    one = np.eye(length, dtype=np.uint8)
    return one ^ np.roll(one, 1, axis=1)


def _chain(length: int) -> Bits:
    return _ring(length)[:-1]
