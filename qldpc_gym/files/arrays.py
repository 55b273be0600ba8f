"""NumPy's .npy and .npz files, read with their sizes checked first, and without pickles."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.lib.npyio import NpzFile
from numpy.typing import NDArray

from qldpc_gym._storage import atomic_write
from qldpc_gym._types import PathLike

_MAX_HEADER_BYTES = 10_000
_MAX_MEMBERS = 1000
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
# NumPy parses a header as a Python literal, so a damaged one fails in all of the parser's ways.
_HEADER_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    SyntaxError,
    RecursionError,
    MemoryError,
    tokenize.TokenError,
)
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


def _array_bytes(stream: IO[bytes], size: int, name: str) -> int:
    """The size of the array in an .npy stream of `size` bytes, which must hold just that."""
    # A header states its own length, up to 4 GB, so NumPy is shown only the start.
    start = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    try:
        shape, _, dtype = _HEADER_READERS[npy.read_magic(start)](start)
    except _HEADER_ERRORS as error:
        raise ValueError(f"{name} is not a NumPy array, or its header is damaged") from error
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled Python objects, which are never loaded; save an array of "
            "numbers, or use scipy.sparse.save_npz for a sparse matrix"
        )
    possible = all(type(length) is int and length >= 0 for length in shape)
    if not possible or math.prod(filter(None, shape)) * dtype.itemsize >= 2**63:
        raise ValueError(f"{name} claims the impossible shape {shape}")
    if dtype.itemsize == 0 or dtype.shape:
        raise ValueError(f"{name} has the unsupported type {dtype}")
    claimed = math.prod(shape) * dtype.itemsize
    if claimed != size - start.tell():
        raise ValueError(
            f"{name} claims an array of shape {shape} and {claimed:,} bytes but holds "
            f"{size - start.tell():,}; it is cut short, damaged or more than one array"
        )
    return claimed


def read_npy(path: PathLike, *, max_bytes: int) -> NDArray[Any]:
    """The array of an .npy file, if it takes at most `max_bytes`."""
    array = map_npy(path)
    _check_bytes(path, array.nbytes, max_bytes)
    return array


def map_npy(path: PathLike) -> NDArray[Any]:
    """The array of an .npy file of any size, mapped read-only into memory."""
    if Path(path).exists() and not Path(path).is_file():
        raise ValueError(f"{path} must be a regular .npy file, and not a pipe or a folder")
    with Path(path).open("rb") as stream:
        size = _array_bytes(stream, Path(path).stat().st_size, str(path))
    return np.asarray(np.load(path, mmap_mode="r" if size else None, allow_pickle=False))


def write_header(stream: IO[bytes], descr: str, shape: tuple[int, ...]) -> None:
    """Start an .npy file, or correct its length: NumPy pads a header so that it can grow."""
    stream.seek(0)
    npy.write_array_header_1_0(stream, {"descr": descr, "fortran_order": False, "shape": shape})


@contextmanager
def write_numbers(path: PathLike) -> Iterator[Callable[[NDArray[Any]], None]]:
    """Yield a function that appends floats: to a vector in an .npy file, or else one a line."""
    binary, count = Path(path).suffix.lower() == ".npy", 0
    with atomic_write(path) as stream:

        def write(numbers: NDArray[Any]) -> None:
            nonlocal count
            count += len(numbers)
            if binary:
                stream.write(numbers.astype("<f8").tobytes())
            else:
                stream.write("".join(f"{number}\n" for number in numbers.tolist()).encode())

        if binary:
            write_header(stream, "<f8", (0,))
        yield write
        if binary:
            write_header(stream, "<f8", (count,))


def read_npz(path: PathLike, *, max_bytes: int) -> dict[str, NDArray[Any]]:
    """The arrays of an .npz file by name, if together they unpack to at most `max_bytes`."""
    with open_npz(path, max_bytes=max_bytes) as file, NpzFile(file, allow_pickle=False) as arrays:
        return dict(arrays)


@contextmanager
def open_npz(path: PathLike, *, max_bytes: int) -> Iterator[IO[bytes]]:
    """Open an .npz file for NumPy or SciPy, which allocate whatever its headers claim.

    Every header is checked first. Damage that shows in the reading raises `ValueError` too.
    """
    with Path(path).open("rb") as file, _zip_errors(path), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len(members) > _MAX_MEMBERS:
            raise ValueError(f"{path} has {len(members):,} members; the limit is {_MAX_MEMBERS:,}")
        total = sum(_member_bytes(archive, member, path) for member in members)
        _check_bytes(path, total, max_bytes)
        file.seek(0)
        yield file


def _member_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: PathLike) -> int:
    name = f"{path}: {member.filename!r}"
    # With the other methods, zipfile unpacks a whole block however little is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in a way that NumPy does not write")
    with archive.open(member) as stream:
        return _array_bytes(stream, member.file_size, name)


def _check_bytes(path: PathLike, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise ValueError(f"{path} holds {size:,} bytes of arrays; the limit is {max_bytes:,}")


@contextmanager
def _zip_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except _ZIP_ERRORS as error:
        raise ValueError(f"{path} is not an .npz file, or is damaged: {error}") from error
