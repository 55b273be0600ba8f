"""The error for an option that is neither a file nor one of its words."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from qldpc_gym._checks import suggestion
from qldpc_gym.files.atomic import PathLike


def existing(path: PathLike, names: Iterable[str] = ()) -> Path:
    """Return the path if it exists. `names` are words that may be given in the place of a file."""
    if not (file := Path(path)).exists():
        cause = f"{os.strerror(errno.ENOENT)}: {str(path)!r}"
        raise FileNotFoundError(errno.ENOENT, cause + suggestion(path, names))
    return file
