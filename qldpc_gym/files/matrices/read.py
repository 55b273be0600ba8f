"""Choose the reader for a file, and the layout of an alist."""

import re
from itertools import product
from pathlib import Path

from qldpc_gym._checks import one_of
from qldpc_gym._types import Matrix, PathLike
from qldpc_gym.codes.binary import as_matrix
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.files.arrays import read_npy
from qldpc_gym.files.matrices.alist import looks_like_alist, read_alist
from qldpc_gym.files.matrices.layouts import ASK, LAYOUTS, choose_layout
from qldpc_gym.files.matrices.lines import binary_line, line_error
from qldpc_gym.files.matrices.matlab import looks_like_matlab, read_matlab_matrix
from qldpc_gym.files.matrices.matrix_market import looks_like_matrix_market, read_matrix_market
from qldpc_gym.files.matrices.npz import read_npz_matrix
from qldpc_gym.files.matrices.text import read_text_matrix
from qldpc_gym.files.matrices.variables import Member
from qldpc_gym.limits import MAX_ARRAY_BYTES

_SUFFIXES = {".alist": "alist", ".mtx": "mtx", ".mmx": "mtx", ".npy": "npy", ".npz": "npz"}
_START_BYTES = 1024
_FORMATS = (
    "a matrix can be a text table, an alist, Matrix Market, NumPy's .npy or .npz, SciPy's sparse "
    ".npz, or MATLAB's .mat of version 5 to 7"
)

Readings = dict[str | None, Matrix]
"""What a file may mean: a matrix for each possible layout, or one matrix under None."""


def read_matrix(path: PathLike, *, layout: str | None = None) -> Matrix:
    """Read a binary matrix from a file.

    Args:
        path: An alist, Matrix Market, `.npy`, `.npz` or MATLAB `.mat` file, or a text table. The
            format is recognised by the content or the suffix.
        layout: How an alist is written: `"columns-first"` (MacKay) or `"rows-first"` (the `ldpc`
            package). By default the reading with more columns than rows is taken, with a warning if
            the file is not as MacKay writes it. A matrix that may be square or tall is refused.

    Returns:
        The matrix, as a uint8 `scipy.sparse.csr_matrix`.

    Raises:
        ValueError: If the file is damaged, ambiguous, not binary or over the size limits.
        OSError: If it cannot be opened.
    """
    readings = _read(path, layout)
    if len(readings) > 1:
        return readings[choose_layout(path)]
    return readings.popitem()[1]


def read_code(hx_path: PathLike, hz_path: PathLike, *, layout: str | None = None) -> CSSCode:
    """Read a CSS code from two matrix files, in any format that `read_matrix` takes.

    Args:
        hx_path: The file of the X-type checks.
        hz_path: The file of the Z-type checks. An `.npz` or `.mat` file with arrays named `hx` and
            `hz` can be given as both paths.
        layout: As in `read_matrix`. By default, alist files are read in the way that makes `hx` and
            `hz` commute.

    Returns:
        The code, named after its files.

    Raises:
        ValueError: If `read_matrix` would refuse a file, or the matrices do not form a CSS code.
        OSError: If a file cannot be opened.
    """
    shares_file = Path(hx_path).samefile(hz_path)
    xs = _read(hx_path, layout, Member("hx", shares_file))
    zs = _read(hz_path, layout, Member("hz", shares_file))
    files, name = f"{hx_path} and {hz_path}", _code_name(hx_path, hz_path)
    codes: dict[tuple[str | None, str | None], CSSCode] = {}
    faults: list[tuple[int, str]] = []
    for (x_layout, hx), (z_layout, hz) in product(xs.items(), zs.items()):
        try:
            codes[x_layout, z_layout] = CSSCode(hx, hz, name=name)
        except ValueError as error:
            faults.append((hx.shape[0] + hz.shape[0], str(error)))
    if not codes:
        _, fault = min(faults, key=lambda fault: fault[0])  # the reading with the fewest rows
        others = "; no other alist layout gives a code either" if len(faults) > 1 else ""
        raise ValueError(f"{files}: {fault}{others}")
    if len(codes) == 1:
        return codes.popitem()[1]
    chosen = choose_layout(hx_path if len(xs) > 1 else hz_path)
    for layouts, code in codes.items():
        if set(layouts) <= {chosen, None}:
            return code
    raise ValueError(f"{files} commute in more than one reading; {ASK}")


def _read(path: PathLike, layout: str | None, member: Member | None = None) -> Readings:
    if layout is not None:
        one_of("layout", layout, LAYOUTS)
    match _format(path):
        case "alist":
            return _alist_readings(path, layout)
        case "mtx":
            matrix = read_matrix_market(path)
        case "npy":
            matrix = read_npy(path, max_bytes=MAX_ARRAY_BYTES)
        case "npz":
            matrix = read_npz_matrix(path, max_bytes=MAX_ARRAY_BYTES, member=member)
        case "mat":
            matrix = read_matlab_matrix(path, max_bytes=MAX_ARRAY_BYTES, member=member)
        case _:
            matrix = read_text_matrix(path)
    return {None: as_matrix(matrix, str(path))}


def _format(path: PathLike) -> str:
    """The format that a file's content shows, or else the one that its suffix names."""
    file = Path(path)
    if file.exists() and not file.is_file():
        raise ValueError(f"{path} is not a regular file")
    with file.open("rb") as stream:
        start = stream.read(_START_BYTES)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if looks_like_matlab(start):
        return "mat"
    if start.startswith(b"PK\x03\x04"):
        return "npz"
    named = _SUFFIXES.get(file.suffix.lower())
    if named not in ("npy", "npz") and (line := binary_line(path)):
        raise line_error(path, line, f"this is binary data, not text; {_FORMATS}")
    if named:
        return named
    if looks_like_matrix_market(path):
        return "mtx"
    return "alist" if looks_like_alist(path) else "text"


def _alist_readings(path: PathLike, layout: str | None) -> Readings:
    rows_first = as_matrix(read_alist(path).rows_first, str(path))
    readings: Readings = {"columns-first": as_matrix(rows_first.T), "rows-first": rows_first}
    if layout is not None:
        return {None: readings[layout]}
    if rows_first.shape[0] == rows_first.shape[1] and not (rows_first != rows_first.T).nnz:
        return {None: rows_first}
    return readings


def _code_name(hx_path: PathLike, hz_path: PathLike) -> str:
    """The stem that the files share, without its hx or hz, or else both stems."""
    x_stem, z_stem = Path(hx_path).stem, Path(hz_path).stem
    if x_stem == z_stem:
        return x_stem
    x_rest, z_rest = (
        re.sub(rf"(?i)[-_. ]?h_?{kind}(?![a-z])|[-_. ]{kind}$", "", stem).strip("-_. ")
        for stem, kind in ((x_stem, "x"), (z_stem, "z"))
    )
    return x_rest if x_rest and x_rest == z_rest else f"{x_stem}+{z_stem}"
