"""Text tables of bits, one row a line: matrices and files of syndromes."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from scipy import sparse

from qldpc_gym._types import Matrix, PathLike
from qldpc_gym.files.matrices.cells import NOT_A_BIT, Line, bit, is_number, split_line
from qldpc_gym.files.matrices.headings import (
    SAMPLE_ROWS,
    check_headings,
    has_row_labels,
    is_heading,
)
from qldpc_gym.files.matrices.lines import line_error, quoted, read_lines, without_comment
from qldpc_gym.limits import check_matrix_size

_MAX_HEADINGS = 100
_ONE_OR_TWO_ENTRIES = re.compile(r"\s*[01],0\s*")
_NAME = re.compile(r"\s*(?:#|%|//)\s*(?:name: *(\w+)|(h_?[xz])\W*)\s*", re.IGNORECASE)
_OCTAVE_TYPE = re.compile(r"# type: (?:global )?([a-z0-9 ]*(?:matrix|struct|cell|range))\s*")
_SAVE = "in Octave or MATLAB, save with -v7"


def read_rows(path: PathLike, *, hint: str = "") -> Iterator[tuple[Line, bytes]]:
    """Yield each line of data with its bits, a byte each. The caller checks the lengths.

    `hint` ends the message about a number that is not 0 or 1.
    """
    split = (split_line(number, text) for number, text in _lines_of_one_table(path))
    lines = (line for line in split if line.cells)
    headings: list[Line] = []
    sample: list[Line] = []
    for line in islice(lines, _MAX_HEADINGS):
        if not is_heading(line):
            sample = [line, *islice(lines, SAMPLE_ROWS - 1)]
            break
        headings.append(line)
    if not sample:
        if headings:
            cause = f"{quoted(headings[0].text)} is not a row of 0 and 1, and no such row follows"
            raise line_error(path, headings[0].number, cause)
        return
    first = sample[0]
    check_headings(path, headings, first)
    skip = int(has_row_labels(path, headings[-1] if headings else None, sample))
    for line in chain(sample, lines):
        bits = bytes(map(bit, line.cells[skip:]))
        if NOT_A_BIT in bits:
            raise _entry_error(path, line, bits.index(NOT_A_BIT) + skip, hint)
        if line.indent != first.indent:
            cause = f"this line and line {first.number} start with different numbers of empty cells"
            raise line_error(path, line.number, cause)
        yield line, bits


def read_text_matrix(path: PathLike) -> Matrix:
    """The matrix in a text file. Only its ones are held in memory."""
    supports = []
    starts = [0]
    first = width = 0
    ambiguous = True
    for line, bits in read_rows(path):
        if not first:
            first, width = line.number, len(bits)
        if len(bits) != width:
            cause = f"the row has length {len(bits)}, but line {first} has length {width}"
            raise line_error(path, line.number, cause)
        ambiguous = ambiguous and _ONE_OR_TWO_ENTRIES.fullmatch(line.text) is not None
        supports.append(np.flatnonzero(np.frombuffer(bits, np.uint8)).astype(np.int32))
        starts.append(starts[-1] + len(supports[-1]))
        check_matrix_size(str(path), len(supports), width, starts[-1])
    if not first:
        raise ValueError(f"{path} holds no matrix: it has no row of 0 and 1")
    if ambiguous:
        cause = "the comma may be a separator or a decimal comma; separate entries with spaces"
        raise line_error(path, first, cause)
    ones = np.ones(starts[-1], np.uint8)
    return sparse.csr_matrix((ones, np.concatenate(supports), starts), (len(supports), width))


def _lines_of_one_table(path: PathLike) -> Iterator[tuple[int, str]]:
    """Refuse the comments that start another table, or one of Octave's that is not in rows."""
    name = name_of_data = None
    for number, text in read_lines(path):
        if heading := _NAME.fullmatch(text):
            name = heading[1] or heading[2]
            if name_of_data not in (None, name):
                cause = f"the file holds both {name_of_data} and {name}, but must be one table"
                raise line_error(path, number, f"{cause}; give each its own file or, {_SAVE}")
        elif name and without_comment(text).strip():
            name_of_data = name
        if (kind := _OCTAVE_TYPE.fullmatch(text)) and kind[1] != "matrix":
            raise line_error(path, number, f"Octave's text for a {kind[1]} is no table; {_SAVE}")
        yield number, text


def _entry_error(path: PathLike, line: Line, index: int, hint: str) -> ValueError:
    cell = line.cells[index]
    found = quoted(cell) if cell.strip() else "empty"
    cause = f"entry {index + 1} is {found}, not 0 or 1{hint if is_number(cell) else ''}"
    return line_error(path, line.number, cause)
