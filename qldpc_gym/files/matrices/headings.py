"""Tell a text table's titles, column labels and row labels from its data."""

import re

from qldpc_gym._types import PathLike
from qldpc_gym.files.matrices.cells import NOT_A_BIT, Line, bit, is_number
from qldpc_gym.files.matrices.lines import line_error, quoted

SAMPLE_ROWS = 4
"""Rows that `has_row_labels` needs: 0, 1, 2 may be bits with one mistake, but 0, 1, 2, 3 counts."""

_LABEL = re.compile(r"([^\W\d]+ ?)([0-9]{1,9})")
_MISSING = re.compile(r"[+-]?(?:nan|inf)|na|n/a|none|null|#.*", re.IGNORECASE)


def is_heading(line: Line) -> bool:
    """Whether a line above the data reads as a title or as column labels."""
    if _numbered_columns(line):
        return True
    words = sum(map(_is_word, line.cells))
    bits = sum(bit(cell) != NOT_A_BIT for cell in line.cells)
    return words > 0 and 2 * bits <= len(line.cells)


def check_headings(path: PathLike, headings: list[Line], first_row: Line) -> None:
    """Refuse to skip a line that may be a mistyped row, or labels that do not fit the rows."""
    width = len(first_row.cells)
    for line in headings:
        if labels := _numbered_columns(line):
            doubtful = labels == width and float(line.cells[-1]) <= 2
        else:
            doubtful = 2 * _count_bits(line.text) >= width
        if doubtful:
            raise line_error(
                path,
                line.number,
                f"{quoted(line.text)} may be a heading or a row with an entry that is not 0 or 1; "
                "correct it, or start the line with #",
            )
        numbers = _label_numbers(line)
        if numbers != sorted(numbers):
            cause = "the column labels are out of order; sort the columns, or start the line with #"
            raise line_error(path, line.number, cause)
        # A label for each entry, or for each but the first, with or without an empty corner.
        shift = line.indent - first_row.indent, width - len(line.cells)
        if (labels or numbers) and shift not in ((0, 0), (1, 1), (0, 1)):
            cause = f"the column labels do not line up with the entries of line {first_row.number}"
            raise line_error(path, line.number, cause)


def has_row_labels(path: PathLike, header: Line | None, rows: list[Line]) -> bool:
    """Whether the first column holds labels, judged by the last heading and the first rows."""
    width = len(rows[0].cells)
    firsts = [row.cells[0].strip() for row in rows]
    counting = _counts(firsts)
    if width > 1 and counting and len(rows) >= SAMPLE_ROWS:
        return True
    if width == 1 or header is None or len(header.cells) not in (width, width - 1):
        return False
    labels = _numbered_columns(header)
    if labels == 2 and not counting:
        raise line_error(path, header.number, "entry 1 is empty, not 0 or 1")
    if labels:
        return labels == width - 1
    if len(header.cells) == width - 1 and header.indent > rows[0].indent:
        return True
    if not counting and any(bit(cell) != NOT_A_BIT for cell in firsts):
        return False
    stems = [re.sub(r"[0-9]+", "", cell).strip() for cell in header.cells]
    if len(stems) == width and len(set(stems)) == 1:
        return False
    if all(map(_is_word, firsts)) or (width > 2 and len(set(stems[1 - width :])) == 1):
        return True
    if all(bit(cell) != NOT_A_BIT for cell in firsts):
        raise line_error(
            path,
            header.number,
            "under this heading, the first column may be row numbers or data; "
            "remove the heading and any row numbers",
        )
    return counting


def _numbered_columns(line: Line) -> int:
    """How many labels a header such as pandas's `,0,1,2` has; 0 for any other line."""
    cells = [cell.strip() for cell in line.cells]
    named_index = _is_word(cells[0])
    labels = cells[named_index:]
    # Without an empty corner, "0,1" is a row like any other.
    enough = len(labels) >= 3 or (len(labels) == 2 and line.indent > 0 and "," in line.text)
    return len(labels) if enough and _counts(labels) else 0


def _label_numbers(line: Line) -> list[int]:
    """The numbers in labels of one kind, such as `D0,D1,D2`, after any name of the index."""
    matches = [_LABEL.fullmatch(cell.strip()) for cell in line.cells]
    found = [match for match in matches if match]
    if len(found) < 3 or not all(matches[1:]) or len({match[1] for match in found}) > 1:
        return []
    return [int(match[2]) for match in found]


def _counts(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    values = [float(cell) if is_number(cell) and "," not in cell else None for cell in cells]
    return any(values == list(range(start, start + len(cells))) for start in (0, 1))


def _is_word(cell: str) -> bool:
    value = bit(cell) != NOT_A_BIT or is_number(cell) or _MISSING.fullmatch(cell.strip())
    return not value and any(character.isalpha() for character in cell)


def _count_bits(text: str) -> int:
    """How many entries of a row could be hiding in a line."""
    pieces = re.findall(r"[\w.+-]+", text)
    if len(pieces) == 1:
        return text.count("0") + text.count("1")
    return sum(bit(piece) != NOT_A_BIT if piece.strip("01") else len(piece) for piece in pieces)
