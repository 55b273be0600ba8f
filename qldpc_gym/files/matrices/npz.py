"""The matrix in an .npz file, as `scipy.sparse.save_npz` or `numpy.savez` writes it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym.files.arrays import read_npz
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.matrices.repeats import ADVICE, first_repeat
from qldpc_gym.files.matrices.variables import Member, choose_variable
from qldpc_gym.limits import MAX_DIMENSION, check_matrix_size

Arrays = dict[str, NDArray[Any]]


def read_npz_matrix(path: PathLike, *, max_bytes: int, member: Member | None) -> Any:
    """The sparse matrix, the only array, or the array called `member` in any letter case."""
    arrays = read_npz(path, max_bytes=max_bytes)
    if "format" in arrays and "shape" in arrays:
        try:
            return _without_repeats(_sparse(arrays))
        except KeyError as error:
            raise ValueError(f"{path}: the sparse matrix lacks its array {error}") from error
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: cannot read the sparse matrix: {error}") from error
    shapes = {name: array.shape for name, array in arrays.items()}
    return arrays[choose_variable(path, shapes, member)]


def _sparse(arrays: Arrays) -> Any:
    """What `scipy.sparse.load_npz` builds, with the index checks that it leaves out."""
    kind = arrays["format"].astype(str).item()
    if arrays["shape"].shape != (2,):
        raise ValueError("it must have two dimensions")
    height, width = shape = tuple(_indices(arrays, "shape", 0, 2**63).tolist())
    data = arrays["data"]
    check_matrix_size("it", height, width, data.size)
    if data.dtype.kind not in "biuf":
        raise ValueError(f"its entries have type {data.dtype}")
    data = data.astype(np.float64)  # SciPy takes neither float16 nor the other byte order.
    if kind == "coo":
        if "coords" in arrays:
            arrays = dict(zip(("row", "col"), arrays["coords"], strict=True))
        places = _indices(arrays, "row", 0, height), _indices(arrays, "col", 0, width)
        return sparse.coo_matrix((data, places), shape)
    if kind == "dia":
        offsets = _indices(arrays, "offsets", -MAX_DIMENSION, MAX_DIMENSION)
        return sparse.dia_matrix((data, offsets), shape)
    if kind not in ("csr", "csc", "bsr"):
        raise ValueError(f"unknown format {kind[:20]!r}")
    if kind == "bsr":
        if data.ndim != 3 or 0 in data.shape[1:] or np.any(np.mod(shape, data.shape[1:])):
            raise ValueError("its blocks do not tile it")
        width //= data.shape[2]
    indices = _indices(arrays, "indices", 0, height if kind == "csc" else width)
    starts = _indices(arrays, "indptr", 0, len(indices) + 1)
    if not starts.size or np.any(np.diff(starts) < 0) or starts[-1] != len(indices):
        raise ValueError(f"'indptr' does not rise from 0 to {len(indices)}")
    return getattr(sparse, f"{kind}_matrix")((data, indices, starts), shape)


def _without_repeats(matrix: Any) -> Any:
    stored = matrix.tocoo()
    rows, columns = stored.row[stored.data == 1], stored.col[stored.data == 1]
    if repeat := first_repeat(rows, columns):
        place = f"row {rows[repeat[0]]}, column {columns[repeat[0]]}"
        raise ValueError(f"{place} is listed twice; {ADVICE}")
    return stored


def _indices(arrays: Arrays, name: str, low: int, stop: int) -> NDArray[np.int64]:
    values = arrays[name]
    if values.ndim != 1 or values.dtype.kind not in "iu":
        raise ValueError(f"{name!r} is not a list of integers")
    if values.size and not (low <= int(values.min()) and int(values.max()) < stop):
        raise ValueError(f"{name!r} has a value outside {low} to {stop - 1}")
    return values.astype(np.int64)
