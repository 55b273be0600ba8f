"""Atomic file writes, and the locks that keep out a second writer."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is whole and on the disk."""
    given = Path(path)
    if given.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if given.exists() and not given.is_file():
        # A rename would replace the device or the pipe itself.
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def lock_beside(path: Path) -> FileLock:
    """As a context manager, it waits for its turn."""
    return FileLock(path.with_name(f".{path.name}.lock"))


@contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """Keep other runs from writing to a file, and yield its full path."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot keep results in {path}: it is not a regular file")
    lock = lock_beside(target)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None
    try:
        yield target
    finally:
        lock.release()
