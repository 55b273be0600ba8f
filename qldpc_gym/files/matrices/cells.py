"""Split one line of a text table into cells, and read a cell as a bit."""

import csv
import re
from functools import lru_cache
from typing import NamedTuple

from qldpc_gym.files.matrices.lines import without_comment

# No leading zeros: "01" is two bits run together, not the number 1.
_NUMBER = re.compile(r"[+-]?(?:0|[1-9][0-9]*)(?:\.[0-9]*|,[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_BRACKETED = re.compile(r"\[[\[ ]*+([^\[\]]*+)\][\] ]*+,?")
_TWO_KINDS_OF_COMMA = re.compile(r"[01],0+(?:,\s+[01],0+)+")
_TRUTH = {"false": 0, "true": 1}
NOT_A_BIT = 2


class Line(NamedTuple):
    """A line's cells, without the empty ones at its ends, of which `indent` came first."""

    number: int
    text: str
    cells: list[str]
    indent: int


def split_line(number: int, text: str) -> Line:
    """Split a line at its separator. A comment or a spreadsheet's empty row has no cells."""
    text = without_comment(text)
    bare = text.strip()
    if bracketed := _BRACKETED.fullmatch(bare):
        text = bare = bracketed[1]
    core = bare.replace('""', "").strip(",; \t")  # R and others quote their empty cells.
    separator = _separator(core)
    cells = _unquote(core, separator) if '"' in core else core.split(separator)
    if len(cells) == 1 and not cells[0].strip("01"):
        cells = list(cells[0])
    indent = text.count(separator, 0, len(text) - len(text.lstrip(',; \t"'))) if separator else 0
    return Line(number, text, cells, indent)


@lru_cache(maxsize=256)
def bit(cell: str) -> int:
    """0 or 1, however it is spelled, or else `NOT_A_BIT`."""
    cell = cell.strip()
    if _NUMBER.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return int(value) if value in (0, 1) else NOT_A_BIT
    return _TRUTH.get(cell.lower(), NOT_A_BIT)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def _separator(text: str) -> str | None:
    """The separator of a line; None stands for any run of spaces."""
    if ";" in text:
        return ";"
    if "," in text and not _has_decimal_commas(text):
        return ","
    return "\t" if "\t" in text else None


def _has_decimal_commas(text: str) -> bool:
    if _TWO_KINDS_OF_COMMA.fullmatch(text):
        return True  # "1,0, 0,0" may be two entries or four; split at spaces, it is refused.
    words = text.replace('"', "").split()
    after_any_label = words[1:] if len(words) > 2 else words
    return len(words) > 1 and all(map(is_number, after_any_label))


def _unquote(text: str, separator: str | None) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [text]
