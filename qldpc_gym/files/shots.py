"""Files of syndromes, corrections or observables, one shot a row, read and written in batches."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qldpc_gym._checks import one_of, whole_number
from qldpc_gym.codes.binary import Bits, as_rows
from qldpc_gym.files.arrays import Header, read_header
from qldpc_gym.files.atomic import PathLike, atomic_write
from qldpc_gym.files.matrices.lines import line_error, read_lines
from qldpc_gym.files.matrices.text import read_rows

FORMATS = ("text", "npy", "01", "b8")
"""A text table, NumPy's array file, and stim's two dense formats."""

_UNSUPPORTED = ("dets", "hits", "npz", "ptb64", "r8")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_HINT = "; if it is a matrix product, take it % 2"
_NOT_01 = re.compile("[^01]")
_FROM_ASCII = bytes.maketrans(b"01", b"\0\1")


def guess_format(path: PathLike) -> str:
    """The format that a file's suffix names; text by default.

    >>> guess_format("shots.b8"), guess_format("shots.csv")
    ('b8', 'text')
    """
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix in _UNSUPPORTED:
        raise ValueError(f"{path}: .{suffix} is not supported; use one of {', '.join(FORMATS)}")
    return suffix if suffix in FORMATS else "text"


def read_shots(
    path: PathLike, width: int, *, format: str | None = None, batch: int = 4096
) -> Iterator[Bits]:
    """Yield a file's shots as uint8 arrays of `width` columns and 1 to `batch` rows.

    A fault raises `ValueError` when the reading gets to it. Lines count from 1, shots from 0.
    """
    format = _format(path, format)
    width, batch = whole_number("width", width), whole_number("batch", batch, 1)
    if width == 0 and format in ("text", "b8"):
        raise ValueError(f"{path}: {format} cannot hold shots of no bits; use 01 or npy")
    if format == "npy":
        return _read_npy(path, width, batch)
    if format == "b8":
        return _read_b8(path, width, batch)
    if format == "01":
        return _batches(path, _01_rows(path, width), width, batch)
    rows = ((line.number, bits) for line, bits in read_rows(path, hint=_HINT))
    return _batches(path, rows, width, batch)


@contextmanager
def write_shots(
    path: PathLike, width: int, *, format: str | None = None
) -> Iterator[Callable[[Any], None]]:
    """Yield a function that appends a batch of shots, one a row.

    The file takes the place of `path` when the block ends, and not at all if the block raises.
    """
    format = _format(path, format)
    width = whole_number("width", width)
    separator = _SEPARATORS.get(Path(path).suffix.lower(), " ") if format == "text" else ""
    count = 0
    with atomic_write(path) as stream:

        def write(shots: Any) -> None:
            nonlocal count
            bits = as_rows(shots, width, "shot")
            stream.write(_encode(bits, format, separator).tobytes())
            count += len(bits)

        if format == "npy":
            if not stream.seekable():
                raise ValueError(f"cannot write npy to the stream {path}; use text, 01 or b8")
            _write_npy_header(stream, 0, width)
        yield write
        if format == "npy":
            _write_npy_header(stream, count, width)


def _format(path: PathLike, format: str | None) -> str:
    return guess_format(path) if format is None else one_of("format", format, FORMATS)


def _wrong_length(length: int, width: int) -> str:
    return f"has length {length}, but this problem needs {width}"


def _batches(
    path: PathLike, rows: Iterator[tuple[int, bytes]], width: int, batch: int
) -> Iterator[Bits]:
    """Gather numbered rows, a byte a bit, into arrays."""
    while True:
        data, count = bytearray(), 0
        for number, bits in islice(rows, batch):
            if len(bits) != width:
                raise line_error(path, number, f"the shot {_wrong_length(len(bits), width)}")
            data += bits
            count += 1
        if not count:
            return
        yield np.frombuffer(data, np.uint8).reshape(count, width)


def _01_rows(path: PathLike, width: int) -> Iterator[tuple[int, bytes]]:
    for number, line in read_lines(path, keep_blank=width == 0):
        line = line.strip()
        if wrong := _NOT_01.search(line):
            cause = f"character {wrong.start() + 1} is {wrong[0]!r}, not 0 or 1"
            advice = _HINT if wrong[0].isdigit() else "; for a table, use the text format"
            raise line_error(path, number, cause + advice)
        yield number, line.encode().translate(_FROM_ASCII)


def _read_b8(path: PathLike, width: int, batch: int) -> Iterator[Bits]:
    size = -(-width // 8)

    def check_whole(length: int) -> None:
        if length % size:
            raise ValueError(
                f"{path}: shot {length // size} has {length % size} bytes, but {width} bits "
                f"need {size}; the file is cut short, or its shots have another length"
            )

    with Path(path).open("rb") as stream:
        if Path(path).is_file():
            check_whole(Path(path).stat().st_size)  # before any time goes into decoding
        done = 0
        while data := stream.read(batch * size):
            check_whole(done * size + len(data))
            packed = np.frombuffer(data, np.uint8).reshape(-1, size)
            if width % 8 and len(wrong := np.flatnonzero(packed[:, -1] >> width % 8)):
                length = 8 * (size - 1) + int(packed[wrong[0], -1]).bit_length()
                raise ValueError(
                    f"{path}: shot {done + wrong[0]} has at least {length} bits, "
                    f"but this problem needs {width}"
                )
            yield np.unpackbits(packed, axis=1, count=width, bitorder="little")
            done += len(packed)


def _read_npy(path: PathLike, width: int, batch: int) -> Iterator[Bits]:
    with Path(path).open("rb") as stream:
        if not stream.seekable():
            raise ValueError(f"cannot read npy from the stream {path}; use text, 01 or b8")
        header = read_header(stream, Path(path).stat().st_size, str(path))
        if header.dtype.kind not in "biuf":
            raise ValueError(f"{path} must hold the numbers 0 and 1, got type {header.dtype}")
        count = _count_shots(path, header.shape, width)
        for start in range(0, count, batch):
            shots = _npy_rows(stream, header, count, width, range(start, min(start + batch, count)))
            if len(wrong := np.argwhere((shots != 0) & (shots != 1))):
                shot, position = wrong[0]
                raise ValueError(
                    f"{path}: shot {start + shot}, position {position} is "
                    f"{shots[shot, position]:g}, not 0 or 1{_HINT}"
                )
            yield shots.astype(np.uint8, order="C")


def _count_shots(path: PathLike, shape: tuple[int, ...], width: int) -> int:
    if shape == (0,):
        return 0
    if len(shape) not in (1, 2):
        raise ValueError(f"{path} must hold one shot a row, got shape {shape}")
    if len(shape) == 2 and shape[1] == width:
        return shape[0]
    if shape in ((width,), (width, 1)):
        return 1
    raise ValueError(f"{path}: each shot {_wrong_length(shape[-1], width)}")


def _npy_rows(
    stream: BinaryIO, header: Header, count: int, width: int, rows: range
) -> NDArray[Any]:
    """Read some rows of a `count` x `width` array. A memory map would grow with the file."""

    def read(start: int, length: int) -> NDArray[Any]:
        stream.seek(header.offset + start * header.dtype.itemsize)
        return np.frombuffer(stream.read(length * header.dtype.itemsize), header.dtype)

    if header.fortran_order and width:
        return np.array([read(column * count + rows.start, len(rows)) for column in range(width)]).T
    return read(rows.start * width, len(rows) * width).reshape(len(rows), width)


def _encode(bits: Bits, format: str, separator: str) -> Bits:
    if format == "npy":
        return bits
    if format == "b8":
        return np.packbits(bits, axis=1, bitorder="little")
    template = (separator.join("0" * bits.shape[1]) + "\n").encode()
    lines = np.tile(np.frombuffer(template, np.uint8), (len(bits), 1))
    lines[:, : -1 : 1 + len(separator)] += bits
    return lines


def _write_npy_header(stream: BinaryIO, count: int, width: int) -> None:
    # NumPy pads a header so that its first axis can grow without moving the data.
    stream.seek(0)
    npy.write_array_header_1_0(
        stream, {"descr": "|u1", "fortran_order": False, "shape": (count, width)}
    )
