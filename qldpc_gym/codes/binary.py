"""Turn what users pass as binary matrices and vectors into one checked form."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._frozen import FrozenMatrix, freeze
from qldpc_gym.limits import check_matrix_size

Bits: TypeAlias = NDArray[np.uint8]
Matrix: TypeAlias = sparse.csr_matrix
"""A canonical binary matrix: uint8, sorted indices, no stored zeros."""


def as_matrix(matrix: Any, name: str = "the matrix") -> Matrix:
    """Return a canonical copy of a dense or sparse matrix of zeros and ones."""
    source: Any = matrix if sparse.issparse(matrix) else _numeric(matrix, name)
    if source.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, got shape {source.shape}")
    entries = source.nnz if sparse.issparse(source) else int(np.count_nonzero(source))
    check_matrix_size(name, source.shape[0], source.shape[1], entries)
    if sparse.issparse(source):
        stored = source.tocoo()
        rows, columns, values = stored.row, stored.col, stored.data
    else:
        rows, columns = np.nonzero(source)
        values = source[rows, columns]
    # Repeated sparse entries add up; a wide type keeps their sum from wrapping round to 0 or 1.
    wide = values.astype(np.result_type(values.dtype, np.float64))
    summed = sparse.csr_matrix((wide, (rows, columns)), shape=source.shape)
    summed.eliminate_zeros()
    summed.sort_indices()
    wrong = np.flatnonzero(summed.data != 1)
    if wrong.size:
        row = np.searchsorted(summed.indptr, wrong[0], side="right") - 1
        raise ValueError(
            f"{name} must hold only 0 and 1, but row {row}, column {summed.indices[wrong[0]]} "
            f"is {summed.data[wrong[0]]:g}"
        )
    ones = np.ones(summed.nnz, np.uint8)
    return sparse.csr_matrix((ones, summed.indices, summed.indptr), shape=source.shape)


def shared_matrix(matrix: Any, name: str = "the matrix") -> Matrix:
    """As `as_matrix`, but frozen. A matrix that is already frozen is not copied."""
    return matrix if isinstance(matrix, FrozenMatrix) else freeze(as_matrix(matrix, name))


def as_vector(vector: Any, length: int, name: str) -> Bits:
    """Return `length` bits as contiguous uint8. One row or column of a 2-D array counts."""
    array = _numeric(vector, name)
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one vector of length {length}, got shape {array.shape}")
    return _as_bits(array, length, name)


def as_rows(rows: Any, length: int, name: str) -> Bits:
    """Return a batch, one vector of `length` bits a row, as contiguous uint8."""
    array = _numeric(rows, name)
    if array.shape == (0,):
        array = array.reshape(0, length)
    if array.ndim != 2:
        raise ValueError(
            f"a batch needs one {name} of length {length} a row, got shape {array.shape}"
        )
    return _as_bits(array, length, name)


def _numeric(data: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(data.toarray() if sparse.issparse(data) else data)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold the numbers 0 and 1, got type {array.dtype}")
    return array


def _as_bits(array: NDArray[Any], length: int, name: str) -> Bits:
    if array.shape[-1] != length:
        raise ValueError(f"{name} has length {array.shape[-1]}, but this problem needs {length}")
    if array.dtype.kind not in "bu" or array.max(initial=0) > 1:
        wrong = np.argwhere((array != 0) & (array != 1))
        if len(wrong):
            *row, position = wrong[0]
            place = f"row {row[0]}, position {position}" if row else f"position {position}"
            raise ValueError(
                f"{name} must hold only 0 and 1, but {place} is {array[tuple(wrong[0])]:g}; "
                "if it is a matrix product, take it % 2"
            )
    # A read-only array is another type to numba, and would compile every kernel again.
    return np.require(array, np.uint8, ["C_CONTIGUOUS", "WRITEABLE"])
