"""The matrix in a MAT-file, as MATLAB, Octave or `scipy.io.savemat` writes it.

SciPy reads the values. Its reader trusts the sizes and type codes in a file, and a damaged one can
crash it, so those are checked first.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from qldpc_gym._types import PathLike
from qldpc_gym.files.matrices.npz import check_indices
from qldpc_gym.files.matrices.variables import Member, choose_variable
from qldpc_gym.limits import check_matrix_size

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_HDF5 = (b"\0\2IM", b"\2\0MI")
_ARRAY, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE, _NUMERIC_CLASSES, _COMPLEX = 5, range(5, 16), 0x800
_SAVE = "save it with save('h.mat', 'h', '-v7')"


def looks_like_matlab(start: bytes) -> bool:
    """Whether a file's first bytes end with the version and the byte order of a MAT-file."""
    return start[_HEADER_BYTES - 4 : _HEADER_BYTES] in (*_BYTE_ORDERS, *_HDF5)


def read_matlab_matrix(path: PathLike, *, max_bytes: int, member: Member | None) -> Any:
    """The variable called `member`, such as Hx or H_X for "hx", or else the only matrix."""
    from scipy.io import loadmat

    if Path(path).stat().st_size > max_bytes:
        raise ValueError(f"{path} is over the limit of {max_bytes:,} bytes")
    content = Path(path).read_bytes()
    header = content[:_HEADER_BYTES]
    if header[-4:] in _HDF5:
        raise ValueError(f"{path} is a MAT-file of version 7.3, which SciPy cannot read; {_SAVE}")
    try:
        variables = dict(_variables(content, _BYTE_ORDERS[header[-4:]], max_bytes))
    except (ValueError, struct.error, zlib.error) as error:
        raise ValueError(f"{path}: cannot read the MAT-file: {error}") from error
    if not variables:
        raise ValueError(
            f"{path} holds no real matrix of two dimensions; take it out of any struct, cell "
            f"or gf object, and {_SAVE}"
        )
    name = choose_variable(path, {name: one.shape for name, one in variables.items()}, member)
    shape, element = variables[name]
    check_matrix_size(str(path), *shape)
    try:
        with warnings.catch_warnings(action="ignore"):  # of the type that sparse data comes in
            matrix = loadmat(io.BytesIO(header + element))[name]
        if sparse.issparse(matrix):
            check_indices(matrix)
    except (ValueError, TypeError, LookupError, OverflowError, OSError) as error:
        raise ValueError(f"{path}: the variable {name} is damaged: {error}") from error
    return matrix


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    element: bytes
    """The unpacked element that holds the values."""


def _variables(content: bytes, order: str, max_bytes: int) -> Iterator[tuple[str, _Variable]]:
    """The real matrices, dense or sparse. Text, cells, structs and objects are passed over."""
    room = max_bytes
    for kind, data in _elements(content[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(data, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise ValueError(f"it unpacks to over the limit of {max_bytes:,} bytes")
            if not unpacker.eof:
                raise ValueError("it is cut short")
            kind, data = next(_elements(unpacked, order), (0, b""))
        if kind != _ARRAY:
            raise ValueError("it is damaged")
        (flags,) = struct.unpack_from(f"{order}I", data, 8)
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
            continue
        kinds, parts = zip(*_elements(data, order), strict=True)
        whole = len(parts) == (6 if flags & 0xFF == _SPARSE else 4) and len(parts[0]) == 8
        if not whole or not _NUMBER_TYPES.issuperset(kinds[3:]):
            raise ValueError("it is damaged")
        if len(parts[1]) == 8 and parts[2]:  # MATLAB keeps its objects in an array with no name
            element = struct.pack(f"{order}II", _ARRAY, len(data)) + data
            shape = struct.unpack(f"{order}II", parts[1])
            yield parts[2].decode("latin-1"), _Variable(shape, element)


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Each element's type code and content. One of four bytes or fewer may share its tag's word."""
    at = 0
    while at < len(data):
        if at + 8 > len(data):
            raise ValueError("it is cut short")
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            size = 0
        elif at + 8 + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
