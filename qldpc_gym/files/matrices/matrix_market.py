"""Matrix Market files, which SciPy reads.

It reads a number only up to the first character that it does not expect, and drops what is left of
the line. So it is given only lines of the right form, and is told that all values are real.
"""

import io
import re
from typing import Any

from scipy import sparse

from qldpc_gym._types import PathLike
from qldpc_gym.files.matrices.lines import line_error, quoted, read_lines, without_comment
from qldpc_gym.files.matrices.repeats import refuse_repeats
from qldpc_gym.limits import check_matrix_size

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(pattern|integer|unsigned-integer|real|double)\s+(general|symmetric)"
)
_WHOLE = "[0-9]{1,18}"
_VALUE = r"-?[0-9]+(?:[.,][0-9]*)?(?:[eE][+-]?[0-9]+)?"


def looks_like_matrix_market(path: PathLike) -> bool:
    """Whether a text file starts with the format's banner."""
    _, text = next(read_lines(path), (1, ""))
    return text.strip().lower().startswith(("%%matrixmarket", "%matrixmarket"))


def read_matrix_market(path: PathLike) -> Any:
    """The matrix of a Matrix Market file."""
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
    cleaned = ((number, " ".join(without_comment(text).split())) for number, text in lines)
    body = (line for line in cleaned if line[1])

    size_line, sizes = next(body, (number, ""))
    names = ["rows", "columns", "entries"] if storage == "coordinate" else ["rows", "columns"]
    if not re.fullmatch(" ".join([_WHOLE] * len(names)), sizes):
        raise line_error(path, size_line, f"expected the numbers of {', '.join(names)}")
    height, width, *stated = map(int, sizes.split())
    if symmetry == "symmetric" and height != width:
        raise line_error(path, size_line, f"a symmetric matrix cannot be {height} x {width}")
    dense = height * width if symmetry == "general" else height * (height + 1) // 2
    count = stated[0] if stated else dense
    check_matrix_size(f"{path}, line {size_line}: the matrix", height, width, count)

    fields = {"row": _WHOLE, "column": _WHOLE} if stated else {}
    if field != "pattern":
        field = "real"
        fields["value"] = _VALUE
    entry = re.compile(" ".join(fields.values()))
    clean = io.BytesIO()
    clean.write(f"%%MatrixMarket matrix {storage} {field} {symmetry}\n{sizes}".encode())
    found = 0
    previous = 2
    for number, text in body:
        if not entry.fullmatch(text):
            raise line_error(path, number, f"expected '{' '.join(fields)}', got {quoted(text)}")
        # Each entry stays on its line, for SciPy's messages.
        clean.write(b"\n" * (number - previous) + text.replace(",", ".").encode())
        previous = number
        found += 1
    if found != count:
        raise line_error(path, size_line, f"expected {count:,} entries, but {found:,} follow")
    if not count:
        return sparse.csr_matrix((height, width))
    clean.write(b"\n")
    clean.seek(0)
    try:
        matrix = sparse.coo_matrix(mmread(clean))
        refuse_repeats(matrix, first_index=1)
    except (ValueError, OverflowError) as error:
        mirror = "; a symmetric file lists one triangle" if symmetry == "symmetric" else ""
        raise ValueError(f"{path}: {error}{mirror}") from error
    return matrix
