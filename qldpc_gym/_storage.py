"""Keeping work on disk: atomic writes, locks, versioned JSON files and checkpoints."""

import errno
import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from filelock import FileLock, Timeout

from qldpc_gym._checks import suggestion
from qldpc_gym._types import PathLike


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


class JsonFormat(NamedTuple):
    description: str
    """For messages, such as "a cycle"."""
    version: int
    kind: str | None = None
    """The value of the entry `kind`. Without one, `version_key` tells the file from others."""
    version_key: str = "version"
    max_bytes: int | None = None
    indent: int | None = None
    """As in `json.dumps`. By default each entry has a line, and so has each item of a list."""


def write_json(path: PathLike, format: JsonFormat, content: dict[str, Any]) -> None:
    entries = {} if format.kind is None else {"kind": format.kind}
    stamped = entries | {format.version_key: format.version} | content
    if format.indent is None:
        lines = [f"  {json.dumps(key)}: {_item_lines(value)}" for key, value in stamped.items()]
        text = "{\n" + ",\n".join(lines) + "\n}"
    else:
        text = json.dumps(stamped, indent=format.indent)
    with atomic_write(path) as stream:
        stream.write(f"{text}\n".encode())


def _item_lines(value: Any) -> str:
    if not isinstance(value, list):
        return json.dumps(value)
    return "[" + ",".join(f"\n    {json.dumps(item)}" for item in value) + "\n  ]"


def read_json(path: PathLike, format: JsonFormat) -> dict[str, Any]:
    """The file's entries. A `ValueError` gives the cause, and the caller adds the file's name."""
    with Path(path).open("rb") as stream:
        data = stream.read(-1 if format.max_bytes is None else format.max_bytes + 1)
    if format.max_bytes is not None and len(data) > format.max_bytes:
        raise ValueError(f"{format.description} may have at most {format.max_bytes:,} bytes")
    not_this_kind = f"this is not {format.description}"
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{not_this_kind}, or is damaged, as it is not JSON ({error})") from error
    if not isinstance(content, dict):
        raise ValueError(f"{not_this_kind}, as it is no JSON object")
    if format.kind is not None and content.get("kind") != format.kind:
        raise ValueError(f'{not_this_kind}, as it lacks "kind": "{format.kind}"')
    if format.version_key not in content:
        raise ValueError(f'{not_this_kind}, as it lacks "{format.version_key}": {format.version}')
    version = content[format.version_key]
    if version != format.version:
        cause = f"it has format {version!r}, and this release reads format {format.version}"
        if isinstance(version, int) and version > format.version:
            cause += ", so upgrade qldpc-gym"
        raise ValueError(cause)
    return content


def _without_repeats(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in entries:
        if key in content:
            raise ValueError(f"the entry {key!r} comes twice")
        content[key] = value
    return content


def checkpoint_for(out: Path) -> Path:
    """Where a command keeps its run until it has written `out`."""
    return out.with_name(f"{out.name}.checkpoint")


def check_same_run(path: PathLike, header: dict[str, Any], run: dict[str, Any]) -> None:
    for name, value in run.items():
        if header.get(name) != value:
            raise ValueError(
                f"the checkpoint {path} is of another run: its {name} is {header.get(name)}, "
                f"not {value}. Use the same settings, or another file"
            )


def existing(path: PathLike, names: Iterable[str] = ()) -> Path:
    """Return the path if it exists. `names` are words that may be given in the place of a file."""
    if not (file := Path(path)).exists():
        cause = f"{os.strerror(errno.ENOENT)}: {str(path)!r}"
        raise FileNotFoundError(errno.ENOENT, cause + suggestion(path, names))
    return file
