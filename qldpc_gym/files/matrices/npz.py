"""The matrix in an .npz file, as `scipy.sparse.save_npz` or `numpy.savez` writes it."""

from typing import IO, Any

from numpy.lib.npyio import NpzFile
from scipy import sparse

from qldpc_gym._types import PathLike
from qldpc_gym.files.arrays import open_npz
from qldpc_gym.files.matrices.repeats import refuse_repeats
from qldpc_gym.files.matrices.variables import Member, choose_variable
from qldpc_gym.limits import check_matrix_size

_INDICES = {"indices", "indptr", "row", "col", "coords", "offsets"}
_SPARSE_ERRORS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)


def read_npz_matrix(path: PathLike, *, max_bytes: int, member: Member | None) -> Any:
    """The sparse matrix, the array of the `member`, or the only matrix."""
    with open_npz(path, max_bytes=max_bytes) as file, NpzFile(file, allow_pickle=False) as arrays:
        if "format" not in arrays or "shape" not in arrays:
            shapes = {name: array.shape for name, array in arrays.items()}
            return arrays[choose_variable(path, shapes, member)]
        try:
            return _read_sparse(file, arrays)
        except (*_SPARSE_ERRORS, NotImplementedError) as error:
            raise ValueError(f"{path}: cannot read the sparse matrix: {error}") from error


def check_indices(matrix: Any) -> None:
    """SciPy's conversions trust the indices of a compressed matrix, which a file may not have."""
    if matrix.format in ("csr", "csc", "bsr"):
        matrix.check_format(full_check=True)
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # unchecked if there is no entry
            raise ValueError("its rows or columns overlap")


def _read_sparse(file: IO[bytes], arrays: Any) -> Any:
    if any(arrays[name].dtype.kind not in "iu" for name in _INDICES.intersection(arrays)):
        raise ValueError("its indices are not integers")
    file.seek(0)
    matrix = sparse.load_npz(file)
    if matrix.dtype.kind not in "biufc":  # SciPy 1.13 loads text
        raise ValueError("its entries are not numbers")
    if matrix.ndim != 2:
        raise ValueError("it must have two dimensions")
    check_matrix_size("it", matrix.shape[0], matrix.shape[1], matrix.data.size)
    check_indices(matrix)
    if "indptr" in arrays and matrix.indptr[-1] != len(arrays["indices"]):
        raise ValueError("it has entries that are in no row or column")
    stored = matrix.tocoo()
    refuse_repeats(stored, first_index=0)
    return stored
