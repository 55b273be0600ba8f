"""Files of syndromes, corrections or observables, one shot a row, read and written in batches."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qldpc_gym._checks import one_of, whole_number
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Bits, PathLike
from qldpc_gym.codes.binary import as_rows
from qldpc_gym.files import stim_formats
from qldpc_gym.files.arrays import map_npy, write_header
from qldpc_gym.files.matrices.lines import line_error, read_lines
from qldpc_gym.files.matrices.text import read_rows

FORMATS = ("text", "npy", "01", "b8", "dets", "hits", "r8", "ptb64")
"""A text table, NumPy's array file, and stim's formats."""

_UNSUPPORTED = ("npz",)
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
    path: PathLike, width: int, *, format: str | None = None, batch: int = 4096, appended: int = 0
) -> Iterator[Bits]:
    """Yield a file's shots as uint8 arrays of 1 to `batch` rows.

    A shot has `width` bits, and then `appended` observables. A fault raises `ValueError` when the
    reading gets to it. Lines count from 1, shots from 0.
    """
    format, batch = _format(path, format), whole_number("batch", batch, 1)
    detectors = whole_number("width", width)
    width = detectors + whole_number("appended", appended)
    if width == 0 and format in ("text", "b8", "ptb64"):
        raise ValueError(f"{path}: {format} cannot hold shots of no bits; use 01 or npy")
    match format:
        case "npy":
            return _read_npy(path, width, batch)
        case "b8":
            return _read_b8(path, width, batch)
        case "01":
            rows = _01_rows(path, width)
        case "dets":
            rows = stim_formats.read_dets(path, detectors, appended)
        case "hits":
            rows = stim_formats.read_hits(path, width)
        case "r8":
            rows = stim_formats.read_r8(path, width)
        case "ptb64":
            rows = stim_formats.read_ptb64(path, width)
        case _:
            rows = ((line.number, bits) for line, bits in read_rows(path, hint=_HINT))
    return _batches(path, rows, width, batch)


@contextmanager
def write_shots(
    path: PathLike, width: int, *, format: str | None = None, letter: str = "D"
) -> Iterator[Callable[[Any], None]]:
    """Yield a function that appends a batch of shots, one a row. `dets` names bits by `letter`.

    The file takes the place of `path` when the block ends, and not at all if the block raises.
    """
    format = _format(path, format)
    width = whole_number("width", width)
    separator = _SEPARATORS.get(Path(path).suffix.lower(), " ") if format == "text" else ""
    group = stim_formats.PTB64_GROUP if format == "ptb64" else 1
    count, waiting = 0, np.zeros((0, width), np.uint8)
    with atomic_write(path) as stream:

        def write(shots: Any) -> None:
            nonlocal count, waiting
            bits = as_rows(shots, width, "shot")
            count += len(bits)
            bits = np.concatenate([waiting, bits])
            whole, waiting = np.split(bits, [len(bits) - len(bits) % group])
            stream.write(_encode(whole, format, separator, letter))

        if format == "npy":
            if not stream.seekable():
                raise ValueError(f"cannot write npy to the stream {path}; use text, 01 or b8")
            write_header(stream, "|u1", (0, width))
        yield write
        if len(waiting):
            raise ValueError(
                f"cannot write {count:,} shots to {path}: ptb64 holds only multiples of 64; use b8"
            )
        if format == "npy":
            write_header(stream, "|u1", (count, width))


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
    whole = map_npy(path)
    if whole.dtype.kind not in "biuf":
        raise ValueError(f"{path} must hold the numbers 0 and 1, got type {whole.dtype}")
    count = _count_shots(path, whole.shape, width)
    offset = Path(path).stat().st_size - whole.nbytes
    order: Literal["C", "F"] = "C" if whole.flags.c_contiguous else "F"
    for start in range(0, count, batch):
        # Each batch has a map of its own, as the memory of one map would grow with the file.
        mapped = np.memmap(path, whole.dtype, "r", offset, (count, width), order)
        shots = np.asarray(mapped[start : start + batch])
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


def _encode(bits: Bits, format: str, separator: str, letter: str) -> bytes:
    match format:
        case "npy":
            return bits.tobytes()
        case "b8":
            return np.packbits(bits, axis=1, bitorder="little").tobytes()
        case "dets":
            return stim_formats.encode_dets(bits, letter)
        case "hits":
            return stim_formats.encode_hits(bits)
        case "r8":
            return stim_formats.encode_r8(bits)
        case "ptb64":
            return stim_formats.encode_ptb64(bits)
    template = (separator.join("0" * bits.shape[1]) + "\n").encode()
    lines = np.tile(np.frombuffer(template, np.uint8), (len(bits), 1))
    lines[:, : -1 : 1 + len(separator)] += bits
    return lines.tobytes()
