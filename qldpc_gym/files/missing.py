"""The error for an input file that does not exist."""

import contextlib
import errno
import os
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from qldpc_gym._checks import suggestion
from qldpc_gym.files.atomic import PathLike

_MOST_NEIGHBOURS = 10_000


def existing(path: PathLike, names: Iterable[str] = ()) -> Path:
    """Return the path if it exists. `names` are words that may be given in the place of a file."""
    if not (file := Path(path)).exists():
        cause = f"{os.strerror(errno.ENOENT)}: {str(path)!r}"
        raise FileNotFoundError(
            errno.ENOENT, cause + (suggestion(path, names) or similar_file(path))
        )
    return file


def similar_file(path: PathLike) -> str:
    """As `suggestion`, from the files in the same folder."""
    file = Path(path)
    with contextlib.suppress(OSError, ValueError), os.scandir(file.parent) as entries:
        names = (entry.name for entry in islice(entries, _MOST_NEIGHBOURS) if entry.is_file())
        return suggestion(file.name, names)
    return ""
