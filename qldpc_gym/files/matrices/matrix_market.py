"""Matrix Market files. SciPy reads them, once every line is known to be sound.

On its own it allocates what the header claims, and reads "0.5" or "1,5" up to the first
character that it does not expect.
"""

import io
import re
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.matrices.cells import NOT_A_BIT, bit
from qldpc_gym.files.matrices.lines import line_error, quoted, read_lines, without_comment
from qldpc_gym.files.matrices.repeats import ADVICE, first_repeat
from qldpc_gym.limits import check_matrix_size

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(pattern|integer|unsigned-integer|real|double)\s+(general|symmetric)"
)
_WHOLE = re.compile(r"[0-9]{1,18}")


def looks_like_matrix_market(path: PathLike) -> bool:
    """Whether a text file starts with the format's banner."""
    _, text = next(read_lines(path), (1, ""))
    return text.strip().lower().startswith(("%%matrixmarket", "%matrixmarket"))


def read_matrix_market(path: PathLike) -> Any:
    """The dense or sparse matrix of a Matrix Market file."""
    from scipy.io import mmread  # slow to import

    lines = read_lines(path)
    number, text = next(lines, (1, ""))
    banner = _BANNER.fullmatch(text.strip().lower())
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        raise line_error(
            path,
            number,
            "expected a banner such as '%%MatrixMarket matrix coordinate integer general', "
            "for a pattern, integer or real matrix that is general or symmetric",
        )
    storage, field, symmetry = banner.groups()
    split = ((number, without_comment(text).split()) for number, text in lines)
    body = (line for line in split if line[1])

    number, sizes = next(body, (number, []))
    names = ["rows", "columns", "entries"] if storage == "coordinate" else ["rows", "columns"]
    if len(sizes) != len(names) or not all(map(_WHOLE.fullmatch, sizes)):
        raise line_error(path, number, f"expected the numbers of {', '.join(names)}")
    height, width, *stated = map(int, sizes)
    if symmetry == "symmetric" and height != width:
        raise line_error(path, number, f"a symmetric matrix cannot be {height} x {width}")
    dense = height * width if symmetry == "general" else height * (height + 1) // 2
    count = stated[0] if stated else dense
    check_matrix_size(f"{path}, line {number}: the matrix", height, width, count)

    clean = io.BytesIO()
    clean.write(f"%%MatrixMarket matrix {storage} integer {symmetry}\n{' '.join(sizes)}\n".encode())
    found, ones = 0, array("q")
    bounds = (height, width) if stated else ()
    for line, place, value in _entries(path, body, bounds, field != "pattern"):
        clean.write(" ".join([*place, f"{value}\n"]).encode())
        found += 1
        if stated and value:
            ones.extend((line, *map(int, place)))
    _check_repeats(path, np.reshape(ones, (-1, 3)), symmetry == "symmetric")
    if found != count:
        raise line_error(path, number, f"expected {count:,} entries, but {found:,} follow")
    if not count:
        return sparse.csr_matrix((height, width))
    clean.seek(0)
    return mmread(clean)


def _entries(
    path: PathLike, body: Iterator[tuple[int, list[str]]], bounds: tuple[int, ...], valued: bool
) -> Iterator[tuple[int, list[str], int]]:
    """Check and yield each entry: its line, an index for each of `bounds`, and its value."""
    length = len(bounds) + valued
    for number, words in body:
        if len(words) != length:
            raise line_error(path, number, f"the entry has {len(words)} fields, not {length}")
        for word, bound in zip(words, bounds, strict=False):
            if not (_WHOLE.fullmatch(word) and 1 <= int(word) <= bound):
                raise line_error(path, number, f"index {quoted(word)} is outside 1 to {bound}")
        value = bit(words[-1]) if valued else 1
        if value == NOT_A_BIT:
            raise line_error(path, number, f"the value is {quoted(words[-1])}, not 0 or 1")
        yield number, words[: len(bounds)], value


def _check_repeats(path: PathLike, ones: Any, symmetric: bool) -> None:
    """`ones` holds a line, a row and a column for each."""
    places = np.sort(ones[:, 1:], axis=1) if symmetric else ones[:, 1:]
    if repeat := first_repeat(*places.T):
        (first_line, first_row, _), (line, row, column) = ones[list(repeat)].tolist()
        if row == first_row:
            cause = f"row {row}, column {column} is listed twice, first on line {first_line}"
            raise line_error(path, line, f"{cause}; {ADVICE}")
        raise line_error(
            path,
            line,
            f"row {row}, column {column} is repeated by its mirror image on line {first_line}; a "
            "symmetric file lists one triangle, so remove one, or write general in the banner",
        )
