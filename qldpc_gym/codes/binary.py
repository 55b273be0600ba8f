"""Turn what users pass as binary matrices and vectors into one checked form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._frozen import FrozenMatrix, freeze
from qldpc_gym._types import Bits, Matrix
from qldpc_gym.limits import check_matrix_size

_FEW_BITS = 4096
"""Up to this many, a scan of the bytes ends before NumPy has set up a reduction."""


class LengthError(ValueError):
    """A vector has the wrong length."""

    length: int


def as_matrix(matrix: Any, name: str = "the matrix") -> Matrix:
    """Return a canonical copy of a dense or sparse matrix of zeros and ones."""
    source: Any = matrix if sparse.issparse(matrix) else as_numbers(matrix, name)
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


def as_vector(vector: Any, length: int, name: str, *, packed: bool = False) -> Bits:
    """Return `length` bits as contiguous uint8. One row or column of a 2-D array counts."""
    array = as_numbers(vector, name)
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one vector of length {length}, got shape {array.shape}")
    return (_as_bytes if packed else _as_bits)(array, length, name)


def as_rows(rows: Any, length: int, name: str, *, packed: bool = False) -> Bits:
    """Return a batch, one vector of `length` bits a row, as contiguous uint8.

    With `packed`, here and in `as_vector`, the bits are given and returned as `pack` makes them.
    """
    array = as_numbers(rows, name)
    if array.shape == (0,):
        array = array.reshape(0, packed_size(length) if packed else length)
    if array.ndim != 2:
        raise ValueError(
            f"a batch needs one {name} of length {length} a row, got shape {array.shape}"
        )
    return (_as_bytes if packed else _as_bits)(array, length, name)


def read_with_hint(
    read: Callable[..., Bits], given: Any, length: int, name: str, packed: bool
) -> Bits:
    """`as_vector` or `as_rows`, for a function that has the argument `bit_packed`."""
    try:
        return read(given, length, name, packed=packed)
    except LengthError as error:
        if error.length != (length if packed else packed_size(length)):
            raise
        advice = "is not packed, leave out" if packed else "is packed into bytes, pass"
        raise ValueError(f"{error}; if it {advice} bit_packed=True") from None


def packed_size(bits: int) -> int:
    return -(-bits // 8)


def pack(bits: Bits) -> Bits:
    """Each row in whole bytes, lowest bit first, as stim packs shots."""
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(packed: Bits, length: int) -> Bits:
    return np.unpackbits(packed, axis=-1, count=length, bitorder="little")


def as_numbers(data: Any, name: str) -> NDArray[Any]:
    if type(data) is np.ndarray and data.dtype.kind in "biuf":
        return data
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
        raise _wrong_length(array, f"length {array.shape[-1]}", length, name)
    if array.size <= _FEW_BITS and array.itemsize == 1:
        copy = bytearray(array.tobytes())
        if not copy.translate(None, b"\0\1"):
            return np.ndarray(array.shape, np.uint8, copy)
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


def _as_bytes(array: NDArray[Any], length: int, name: str) -> Bits:
    """Packed rows are never given to a kernel, so a memory map or a view stays as it is."""
    size = packed_size(length)
    if array.shape[-1] != size:
        needed = f"{size} for its {length} bits"
        raise _wrong_length(array, f"{array.shape[-1]} bytes", needed, name)
    converted = array.dtype != np.uint8 and array.size
    if converted and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() > 255):
        raise ValueError(
            f"{name} must hold bytes from 0 to 255, got {array.dtype} from "
            f"{array.min()} to {array.max()}"
        )
    array = array.astype(np.uint8, copy=False)
    if length % 8 and len(wrong := np.flatnonzero(array[..., -1] >> length % 8)):
        raise ValueError(
            f"{name} has a one past its {length} bits in row {wrong[0]}; pack with "
            "bitorder='little', and without the observables"
        )
    return array


def _wrong_length(array: NDArray[Any], found: str, needed: int | str, name: str) -> LengthError:
    error = LengthError(f"{name} has {found}, but this problem needs {needed}")
    error.length = array.shape[-1]
    return error
