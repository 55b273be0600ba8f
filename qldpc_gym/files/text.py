"""Where the bytes of a file become text."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qldpc_gym._types import PathLike


@contextmanager
def open_text(path: PathLike) -> Iterator[io.TextIOWrapper]:
    """Open a file or a pipe in UTF-8, UTF-16 or UTF-32.

    Data is ASCII, so another code page can only spoil the words of a title or a comment.
    """
    with (
        Path(path).open("rb") as file,
        io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), errors="replace") as text,
    ):
        yield text
