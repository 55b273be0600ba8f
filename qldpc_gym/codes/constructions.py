"""Families of CSS codes. A polynomial is the list of its exponents: 1 + x^6 is `[0, 6]`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._checks import whole_number
from qldpc_gym._types import Matrix
from qldpc_gym.codes.binary import as_matrix
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.limits import MAX_DIMENSION, check_matrix_size

Polynomial = Iterable[int]


def generalized_bicycle(
    size: int, a: Polynomial, b: Polynomial, *, name: str | None = None
) -> CSSCode:
    """Build the code `hx = [A | B]`, `hz = [B^T | A^T]` from two circulant matrices.

    Args:
        size: The size of the circulants. Polynomials are taken modulo `x^size - 1`.
        a: The polynomial of A, as its exponents: `1 + x^6` is `[0, 6]`.
        b: The polynomial of B, in the same form.
        name: The code's name in results and plots.

    Returns:
        A code on `2 * size` qubits.

    Raises:
        ValueError: If `size` is out of range, or an exponent is not a whole number.

    Example:
        >>> generalized_bicycle(90, [0, 28, 80, 89], [0, 2, 21, 25]).k
        10
    """
    return generalized_hypergraph_product(size, [[a]], b, name=name)


def bivariate_bicycle(
    x_order: int,
    y_order: int,
    a: Iterable[tuple[int, int]],
    b: Iterable[tuple[int, int]],
    *,
    name: str | None = None,
) -> CSSCode:
    """Build the code `hx = [A | B]`, `hz = [B^T | A^T]` from two polynomials in x and y.

    Args:
        x_order: The order of x, which Bravyi et al. call l.
        y_order: The order of y, which they call m.
        a: The terms of A. The term `x^i y^j` is written `(i, j)`.
        b: The terms of B, in the same form.
        name: The code's name in results and plots.

    Returns:
        A code on `2 * x_order * y_order` qubits.

    Raises:
        ValueError: If an order is out of range, or an exponent is not a whole number.

    Example:
        >>> bivariate_bicycle(6, 6, a=[(3, 0), (0, 1), (0, 2)], b=[(0, 3), (1, 0), (2, 0)])
        <CSSCode css-72 [[72,12]]>
    """
    blocks = [_group_element(x_order, y_order, terms) for terms in (a, b)]
    return _two_block(blocks[0], blocks[1], name)


def generalized_hypergraph_product(
    size: int, a: Sequence[Sequence[Polynomial]], b: Polynomial, *, name: str | None = None
) -> CSSCode:
    """Build Panteleev and Kalachev's code from a matrix of polynomials and one more polynomial.

    Args:
        size: Polynomials are taken modulo `x^size - 1`.
        a: The matrix, as a list of rows. Each entry is a list of exponents: `1 + x^6` is `[0, 6]`,
            and zero is `[]`.
        b: The single polynomial, as its exponents.
        name: The code's name in results and plots.

    Returns:
        A code on `size * (rows + columns)` qubits, for the rows and columns of `a`.

    Raises:
        ValueError: If `a` is empty or not rectangular, `size` is out of range, or an exponent is
            not a whole number.
    """
    if not a or not a[0] or any(len(row) != len(a[0]) for row in a):
        raise ValueError("a must be a rectangular, non-empty matrix of polynomials")
    left = sparse.bmat([[_circulant(size, entry) for entry in row] for row in a])
    right = _circulant(size, b)
    hx = sparse.hstack([left, sparse.kron(_identity(len(a)), right)])
    hz = sparse.hstack([sparse.kron(_identity(len(a[0])), right.T), left.T])
    return CSSCode(hx, hz, name=name)


def hypergraph_product(h1: Any, h2: Any = None, *, name: str | None = None) -> CSSCode:
    """Build Tillich and Zemor's hypergraph product of two classical codes.

    Args:
        h1: A binary check matrix of shape (m1, n1), dense or sparse.
        h2: Another, of shape (m2, n2). By default it is `h1`.
        name: The code's name in results and plots.

    Returns:
        A code on `n1 * n2 + m1 * m2` qubits.

    Raises:
        ValueError: If a matrix is not binary, or the product is over the size limits.

    Example:
        >>> hypergraph_product([[1, 1, 0], [0, 1, 1]], name="surface3")
        <CSSCode surface3 [[13,1]]>
    """
    first = as_matrix(h1, "h1")
    second = first if h2 is None else as_matrix(h2, "h2")
    (m1, n1), (m2, n2) = first.shape, second.shape
    ones = max(first.nnz * n2 + m1 * second.nnz, n1 * second.nnz + first.nnz * m2)
    check_matrix_size("the product", max(m1 * n2, n1 * m2), n1 * n2 + m1 * m2, ones)
    hx = [sparse.kron(first, _identity(n2), "csr"), sparse.kron(_identity(m1), second.T, "csr")]
    hz = [sparse.kron(_identity(n1), second, "csr"), sparse.kron(first.T, _identity(m2), "csr")]
    return CSSCode(sparse.hstack(hx), sparse.hstack(hz), name=name)


def toric_code(distance: int) -> CSSCode:
    """The [[2 d^2, 2, d]] toric code."""
    distance = whole_number("the toric code's distance", distance, 2, 1000)
    return hypergraph_product(_circulant(distance, [0, 1]), name=f"toric{distance}")


class BicycleTerms(NamedTuple):
    """The arguments of `bivariate_bicycle`."""

    x_order: int
    y_order: int
    a: list[tuple[int, int]]
    b: list[tuple[int, int]]


def bicycle_terms(code: CSSCode, terms: int) -> BicycleTerms | None:
    """What gives exactly this code's matrices, with `terms` terms in each polynomial, if any."""
    size = code.n // 2
    if not size or not code.hx.shape == code.hz.shape == (size, 2 * size):
        return None
    first_row = code.hx.indices[: code.hx.indptr[1]].tolist()
    halves = [[q % size for q in first_row if q // size == half] for half in (0, 1)]
    if any(len(half) != terms for half in halves):
        return None
    for y_order in (order for order in range(1, size + 1) if size % order == 0):
        a, b = ([divmod(q, y_order) for q in half] for half in halves)
        built = bivariate_bicycle(size // y_order, y_order, a, b)
        if not (built.hx != code.hx).nnz and not (built.hz != code.hz).nnz:
            return BicycleTerms(size // y_order, y_order, a, b)
    return None


def _two_block(a: Matrix, b: Matrix, name: str | None) -> CSSCode:
    return CSSCode(sparse.hstack([a, b]), sparse.hstack([b.T, a.T]), name=name)


def _identity(size: int) -> Matrix:
    return sparse.identity(size, np.uint8, "csr")


def _circulant(size: int, polynomial: Polynomial) -> Matrix:
    return _group_element(size, 1, [(power, 0) for power in polynomial])


def _group_element(x_order: int, y_order: int, terms: Iterable[tuple[int, int]]) -> Matrix:
    """The matrix of a sum of shifts on a torus: x^i y^j takes row (r, s) to (r + i, s + j)."""
    x_order = whole_number("the order of x", x_order, 1, MAX_DIMENSION)
    y_order = whole_number("the order of y", y_order, 1, MAX_DIMENSION // x_order)
    rows = np.arange(x_order * y_order)
    total = sparse.csr_matrix((len(rows), len(rows)), dtype=np.uint8)
    for term in terms:
        i, j = (whole_number("an exponent", power, -(2**31), 2**31) for power in term)
        columns = (rows // y_order + i) % x_order * y_order + (rows + j) % y_order
        total += sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)), total.shape)
    total.data &= 1
    return as_matrix(total)
