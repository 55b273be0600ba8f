"""Linear algebra over GF(2). A row is a Python integer whose bit j is column j."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from qldpc_gym._types import Matrix
from qldpc_gym.limits import MAX_DENSE_BITS

Echelon = dict[int, int]
"""Independent rows, each under the index of its highest bit, its pivot."""


def rank(matrix: Matrix) -> int:
    """The rank over GF(2)."""
    return len(_echelon(_rows(matrix)))


def spans(matrix: Matrix, rows: Matrix) -> bool:
    """Whether each of `rows` is a sum of rows of `matrix`."""
    echelon = _echelon(_rows(matrix))
    return len(_echelon([*echelon.values(), *_rows(rows)])) == len(echelon)


def quotient_basis(checks: Matrix, stabilizers: Matrix) -> Matrix:
    """A basis of the kernel of `checks` modulo the row space of `stabilizers`, which lies in it.

    Every class has one member that is zero on the stabilizers' pivots, so the basis is the
    kernel of `checks` on the other columns.
    """
    n = checks.shape[1]
    taken = _echelon(_rows(stabilizers))
    others = (1 << n) - 1 - sum(1 << pivot for pivot in taken)
    echelon = _echelon(row & others for row in _rows(checks))
    rising = sorted(echelon.items())
    basis = []
    for free in sorted(set(range(n)) - taken.keys() - echelon.keys()):
        vector = 1 << free
        for pivot, row in rising:
            if (row & vector).bit_count() & 1:
                vector |= 1 << pivot
        basis.append(vector)
    return _matrix(basis, n)


def dual_basis(rows: Matrix, partners: Matrix) -> Matrix:
    """Recombine `rows` so that `result @ partners.T` is the identity; it must be invertible."""
    k, n = rows.shape
    overlaps = product(rows, partners.T)
    joined = (left << n | right for left, right in zip(_rows(overlaps), _rows(rows), strict=True))
    echelon = _echelon(joined)
    solved: list[int] = []
    for index in range(k):
        row = echelon[n + index]
        while lower := (row >> n) ^ (1 << index):
            row ^= solved[lower.bit_length() - 1]
        solved.append(row)
    return _matrix([row & ((1 << n) - 1) for row in solved], n)


def product(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product over GF(2)."""
    result = sparse.csr_matrix(left @ right)  # uint8 wraps at 256, which keeps the parity
    result.data &= 1
    result.eliminate_zeros()
    result.sort_indices()
    return result


def _echelon(rows: Iterable[int]) -> Echelon:
    echelon: Echelon = {}
    for row in rows:
        while row and (pivot := row.bit_length() - 1) in echelon:
            row ^= echelon[pivot]
        if row:
            echelon[pivot] = row
    return echelon


def _rows(matrix: Matrix) -> Iterator[int]:
    height, width = matrix.shape
    if height * width > MAX_DENSE_BITS:
        raise ValueError(
            f"cannot eliminate a {height:,} x {width:,} matrix; the limit is "
            f"{MAX_DENSE_BITS:,} entries. Give Problem.from_matrix the logical operators instead"
        )
    for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        yield sum(1 << column for column in matrix.indices[start:stop].tolist())


def _matrix(rows: list[int], width: int) -> Matrix:
    packed = (np.frombuffer(row.to_bytes(width // 8 + 1, "little"), np.uint8) for row in rows)
    supports = [np.flatnonzero(np.unpackbits(row, bitorder="little")) for row in packed]
    starts = np.cumsum([0, *map(len, supports)])
    columns = np.concatenate([np.zeros(0, np.int64), *supports])
    ones = np.ones(len(columns), np.uint8)
    return sparse.csr_matrix((ones, columns, starts), shape=(len(rows), width))
