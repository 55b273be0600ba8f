"""Stim's `hits`, `dets`, `r8` and `ptb64`. Its own Python reader takes a file whole.

A reader yields each shot as a byte a bit, after its line or, in a binary file, its number.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qldpc_gym._types import Bits, PathLike
from qldpc_gym.files.matrices.lines import line_error, quoted, read_lines

PTB64_GROUP = 64

Rows = Iterator[tuple[int, bytes]]

_INDEX = re.compile(r"[0-9]{1,18}")
_TARGET = re.compile(r"([DLM])([0-9]{1,18})")
_LONGEST_RUN = 255


def read_hits(path: PathLike, width: int) -> Rows:
    """A line lists a shot's ones, so a blank line is a shot with none."""
    for number, line in read_lines(path, keep_blank=True):
        words = [word.strip() for word in line.split(",")] if line else []
        for word in words:
            if not _INDEX.fullmatch(word):
                raise line_error(path, number, f"{quoted(word)} is not the index of a bit")
            if int(word) >= width:
                raise line_error(path, number, f"there is no bit {word} in a shot of {width}")
        yield number, _shot(path, number, list(map(int, words)), width)


def read_dets(path: PathLike, detectors: int, observables: int) -> Rows:
    """A line is `shot`, then targets such as `D3` and `L0`. With no observables, L is left out."""
    sizes = {"D": (0, detectors, "detectors"), "L": (detectors, observables, "observables")}
    for number, line in read_lines(path):
        first, *words = line.split()
        if first != "shot":
            raise line_error(path, number, f"the line starts with {quoted(first)}, not 'shot'")
        ones = []
        for word in words:
            if not (target := _TARGET.fullmatch(word)):
                raise line_error(path, number, f"{quoted(word)} is not a target such as D3 or L0")
            if target[1] == "M":
                cause = f"{word} is a measurement; turn those into detectors with `stim m2d`"
                raise line_error(path, number, cause)
            if target[1] == "L" and not observables:
                continue
            offset, size, kind = sizes[target[1]]
            if int(target[2]) >= size:
                raise line_error(path, number, f"found {word}, but this problem has {size} {kind}")
            ones.append(offset + int(target[2]))
        yield number, _shot(path, number, ones, detectors + observables)


def _shot(path: PathLike, number: int, ones: list[int], width: int) -> bytes:
    bits = bytearray(width)
    for index in ones:
        if bits[index]:
            raise line_error(path, number, f"bit {index} is listed twice")
        bits[index] = 1
    return bytes(bits)


def read_r8(path: PathLike, width: int) -> Rows:
    """A byte counts the zeros before a one, but 255 has no one. A one past the end ends a shot."""
    shot, position, bits = 0, 0, bytearray(width)
    with Path(path).open("rb") as stream:
        while data := stream.read(2**16):
            for run in data:
                position += run
                if position > width:
                    raise ValueError(
                        f"{path}: shot {shot} has at least {position} bits, "
                        f"but this problem needs {width}"
                    )
                if run == _LONGEST_RUN:
                    continue
                if position == width:
                    yield shot, bytes(bits)
                    shot, position, bits = shot + 1, 0, bytearray(width)
                else:
                    bits[position] = 1
                    position += 1
    if position:
        raise ValueError(f"{path}: shot {shot} is cut short, or its shots have another length")


def read_ptb64(path: PathLike, width: int) -> Rows:
    """Groups of 64 shots, each with eight bytes for every bit."""
    size = 8 * width

    def check_whole(length: int) -> None:
        if length % size:
            raise ValueError(
                f"{path}: 64 shots of {width} bits need {size} bytes, but {length % size} are "
                "left over; the file is cut short, or its shots have another length"
            )

    with Path(path).open("rb") as stream:
        if Path(path).is_file():
            check_whole(Path(path).stat().st_size)
        done = 0
        while data := stream.read(size):
            check_whole(len(data))
            packed = np.frombuffer(data, np.uint8).reshape(width, 8)
            group = np.unpackbits(packed, axis=1, bitorder="little").T
            yield from enumerate((shot.tobytes() for shot in group), done)
            done += PTB64_GROUP


def encode_hits(bits: Bits) -> bytes:
    return "".join(f"{','.join(map(str, _ones(shot)))}\n" for shot in bits).encode()


def encode_dets(bits: Bits, letter: str) -> bytes:
    lines = ("".join(f" {letter}{index}" for index in _ones(shot)) for shot in bits)
    return "".join(f"shot{line}\n" for line in lines).encode()


def _ones(shot: Bits) -> list[int]:
    return list(np.flatnonzero(shot).tolist())


def encode_r8(bits: Bits) -> bytes:
    ones = np.flatnonzero(np.pad(bits, ((0, 0), (0, 1)), constant_values=1))
    whole_runs, rest = np.divmod(np.diff(ones, prepend=-1) - 1, _LONGEST_RUN)
    encoded = np.full(len(ones) + whole_runs.sum(), _LONGEST_RUN, np.uint8)
    encoded[np.cumsum(whole_runs + 1) - 1] = rest
    return encoded.tobytes()


def encode_ptb64(bits: Bits) -> bytes:
    """The shots must fill whole groups."""
    groups = bits.reshape(len(bits) // PTB64_GROUP, PTB64_GROUP, bits.shape[1]).swapaxes(1, 2)
    return np.packbits(groups, axis=2, bitorder="little").tobytes()
