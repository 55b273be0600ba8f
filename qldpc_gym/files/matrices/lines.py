"""Decode a text file into numbered lines, for every text format."""

import re
from collections.abc import Iterator

from qldpc_gym._types import PathLike
from qldpc_gym.files.text import open_text
from qldpc_gym.limits import MAX_DIMENSION

MAX_LINE_LENGTH = 32 * MAX_DIMENSION
"""Room for the widest matrix as `numpy.savetxt` writes it."""

# Byte-order marks, which joined files hold in mid-text, zero-width spaces and DOS's end of file.
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")
# A spreadsheet's #N/A or #DIV/0! is a bad value: taken for a comment, it would drop its row.
_COMMENT = re.compile(r"(?:^|\s)(?:#(?!N/A|[A-Z][A-Z/0]+[!?])|%|//)")
# Control characters but for white space, a terminal's escape and DOS's end of file.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_FENCE = re.compile(r"\s*(?:`{3,}|~{3,}) ?(?:[A-Za-z][\w+-]*|01)?\s*")


def read_lines(path: PathLike, *, keep_blank: bool = False) -> Iterator[tuple[int, str]]:
    """Yield the lines without their endings, numbered from 1, and without a Markdown fence."""
    fences = 0
    for number, line in _decoded_lines(path):
        fence = _FENCE.fullmatch(line) is not None
        if fences == 2 and (fence or re.search("[01]", without_comment(line))):
            cause = "this follows a closed Markdown fence; keep one fenced block of data in a file"
            raise line_error(path, number, cause)
        fences += fence
        if not fence and fences < 2 and (keep_blank or line.strip()):
            yield number, line


def binary_line(path: PathLike) -> int | None:
    """The line on which a file's start shows that it is not text, if it does."""
    with open_text(path) as text:
        start = text.read(1024)
    found = _CONTROL.search(start)
    return start.count("\n", 0, found.start()) + 1 if found else None


def _decoded_lines(path: PathLike) -> Iterator[tuple[int, str]]:
    with open_text(path) as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH), ""), 1):
            if "\0" in line:
                raise line_error(path, number, "this is binary data, not text")
            if len(line) == MAX_LINE_LENGTH:
                raise line_error(path, number, f"the limit is {MAX_LINE_LENGTH:,} characters")
            for character in _INVISIBLE:
                line = line.replace(character, "")
            yield number, line.rstrip("\n")


def without_comment(line: str) -> str:
    """Cut off a comment: `#`, `%` or `//` at the start of the line or after a space."""
    if ("#" in line or "%" in line or "/" in line) and (comment := _COMMENT.search(line)):
        return line[: comment.start()]
    return line


def line_error(path: PathLike, number: int, cause: str) -> ValueError:
    """The error for a fault on one line of a file."""
    return ValueError(f"{path}, line {number}: {cause}")


def quoted(text: str) -> str:
    """A piece of a file, short enough for a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
