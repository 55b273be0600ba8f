"""MacKay's alist format: the sizes, the weights, then each column's and each row's ones."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import dropwhile, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._types import Matrix, PathLike
from qldpc_gym.files.matrices.lines import line_error, quoted, read_lines, without_comment
from qldpc_gym.limits import check_matrix_size

_WHOLE = re.compile(r"([0-9]{1,18})(?:\.0*)?")
_NOT_BINARY = "so the matrix is not binary; give hx and hz as two binary matrices"


class Alist(NamedTuple):
    rows_first: Matrix
    """The matrix if the rows are listed first. Its transpose is the other reading."""
    padded: bool | None
    """Whether the lists are padded with zeros; None if no list is short enough to show it."""


def looks_like_alist(path: PathLike) -> bool:
    """Whether a text file starts as an alist does, and as no table of bits can."""
    start = [words for _, words in islice(_words(path), 3)]
    if len(start) < 3 or not all(_WHOLE.fullmatch(word) for words in start for word in words):
        return False
    sizes, largest, weights = start
    return len(sizes) == len(largest) == 2 != len(weights) and sizes[0] == str(len(weights))


def read_alist(path: PathLike) -> Alist:
    """Read an alist file.

    The weights say where each list ends, so padding, wrapped lines and the blank line of an
    empty list all make no difference. The two halves of the file must agree.
    """
    lines = _numbers(path)
    number, sizes = next(lines, (1, []))
    if len(sizes) == 3 and sizes[2] > 2:
        raise line_error(path, number, f"the header names GF({sizes[2]}), {_NOT_BINARY}")
    if len(sizes) != 2:
        raise line_error(path, number, "an alist starts with two numbers, the matrix's sizes")
    height, width = sizes
    check_matrix_size(f"{path}, line {number}: the matrix", height, width)

    weights: list[int] = []
    while len(weights) < 2 + height + width:
        number, values = next(lines, (number, []))
        if not values:
            raise line_error(path, number, f"the file ends before its {height} + {width} weights")
        weights += values
    if len(weights) > 2 + height + width:
        raise line_error(path, number, f"there are more than {height} + {width} weights")
    first, second = weights[2 : 2 + height], weights[2 + height :]
    ones = sum(first)
    check_matrix_size(f"{path}, line {number}: the matrix", height, width, ones)
    if ones != sum(second):
        cause = f"the two lists of weights add up to {ones} and {sum(second)}, not to the same"
        raise line_error(path, number, cause)

    entries = _Entries(path, number, lines, 2 * ones)
    forward = entries.matrix(0, first, width)
    backward = entries.matrix(ones, second, height)
    rows, columns = (forward > backward.T).nonzero()
    if len(rows):
        row, column = int(rows[0]), int(columns[0])
        cause = f"list {row + 1} holds {column + 1}, but the second half of the file disagrees"
        raise entries.error(sum(first[:row]), cause)
    if entries.padded:
        return Alist(forward, True)
    is_regular = len(set(first)) <= 1 and len(set(second)) <= 1
    return Alist(forward, None if is_regular else False)


class _Entries:
    """The indices of both halves of a file, without padding, and the line that each is on."""

    def __init__(
        self, path: PathLike, number: int, lines: Iterator[tuple[int, list[int]]], count: int
    ) -> None:
        self.path = path
        self.starts, self.numbers = [0], [number]
        self.padded = False
        indices = array("q")
        for number, values in lines:
            self.starts.append(len(indices))
            self.numbers.append(number)
            indices.extend(filter(None, values))
            self.padded |= 0 in values
            if len(indices) > 2 * count:
                break
        if len(indices) < count:
            raise self.error(
                len(indices),
                f"the file ends after {len(indices)} of its {count} indices; "
                "it is cut short, or counts from 0 and not from 1",
            )
        if len(indices) in (count * 3 // 2, count * 2) and count:
            raise self.error(count, f"the indices come with values, as over GF(4), {_NOT_BINARY}")
        if len(indices) > count:
            raise self.error(count, f"there are more than the {count} indices of the weights")
        self.indices: NDArray[np.int64] = np.array(indices, np.int64)

    def matrix(self, offset: int, weights: list[int], width: int) -> Matrix:
        """The matrix whose rows are the lists that start at `offset`."""
        rows = np.repeat(np.arange(len(weights)), weights)
        indices = self.indices[offset : offset + len(rows)]
        if len(wrong := np.flatnonzero(indices > width)):
            cause = f"index {indices[wrong[0]]} is outside 1 to {width}"
            raise self.error(offset + int(wrong[0]), cause)
        counts = sparse.csr_matrix((np.ones(len(rows)), (rows, indices - 1)), (len(weights), width))
        rows, columns = (counts > 1).nonzero()
        if len(rows):
            cause = f"index {columns[0] + 1} is twice in one list"
            raise self.error(offset + sum(weights[: rows[0]]), cause)
        return counts.astype(np.uint8)

    def error(self, position: int, cause: str) -> ValueError:
        """The error for the line that holds the index at `position`."""
        return line_error(self.path, self.numbers[bisect_right(self.starts, position) - 1], cause)


def _words(path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """The words of each line, from the first line that is not a title."""
    split = (
        (number, without_comment(text).replace(",", " ").replace(";", " ").split())
        for number, text in read_lines(path)
    )
    return dropwhile(lambda line: line[1][0][0].isalpha(), (line for line in split if line[1]))


def _numbers(path: PathLike) -> Iterator[tuple[int, list[int]]]:
    for number, words in _words(path):
        values = []
        for word in words:
            if not (whole := _WHOLE.fullmatch(word)):
                raise line_error(path, number, f"{quoted(word)} is not a size, weight or index")
            values.append(int(whole[1]))
        yield number, values
