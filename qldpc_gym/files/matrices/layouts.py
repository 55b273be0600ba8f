"""Which way round an alist file is meant. The format does not say."""

import warnings

from qldpc_gym._types import PathLike
from qldpc_gym.codes import gf2
from qldpc_gym.codes.binary import as_matrix
from qldpc_gym.files.matrices.alist import read_alist

LAYOUTS = ("columns-first", "rows-first")
"""Which lists an alist file gives first. MacKay writes the columns, and `ldpc` the rows."""

ASK = "set the layout (--layout) to columns-first, as MacKay writes, or rows-first, as ldpc does"

_FEWEST_INDEPENDENT = 0.6
"""The share of a wide matrix's rows that must be independent.

It is two thirds or more in topological codes. It is about a half in the transpose of a quantum
code's overcomplete checks.
"""

_MOST_ENTRIES_RANKED = 2**28


def choose_layout(path: PathLike) -> str:
    """The layout that gives more columns than rows, unless the matrix may be square or tall."""
    rows_first, padded = read_alist(path)
    height, width = rows_first.shape
    if height == width:
        raise ValueError(
            f"{path}, line 1: a {height} x {width} alist does not show which lists are the rows; "
            + ASK
        )
    is_mackays = height > width
    if is_mackays and padded:
        return "columns-first"
    wide = as_matrix(rows_first.T) if is_mackays else rows_first
    rows, columns = wide.shape
    # MacKay pads and `ldpc` does not, so the padding may speak for the tall reading. That is then
    # ruled out only by a full rank, with which it would have no codeword.
    is_written_as_tall = padded is not None and padded != is_mackays
    if rows * columns > _MOST_ENTRIES_RANKED:
        may_be_tall = is_written_as_tall
    else:
        may_be_tall = gf2.rank(wide) < rows * (1 if is_written_as_tall else _FEWEST_INDEPENDENT)
    if may_be_tall:
        raise ValueError(
            f"{path}, line 1: the matrix may be {rows} x {columns}, or {columns} x {rows} with "
            f"redundant checks; {ASK}"
        )
    layout = "columns-first" if is_mackays else "rows-first"
    if is_written_as_tall or not is_mackays:
        warnings.warn(
            f"{path}: read as {layout}, {rows} x {columns}, because the other layout would give "
            "more rows than columns; set the layout (--layout) to choose",
            stacklevel=3,
        )
    return layout
