"""The project's own files of arrays: a NumPy archive with a JSON header, and no pickle."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qldpc_gym._storage import atomic_write
from qldpc_gym._types import PathLike
from qldpc_gym.files.arrays import read_npz


class OtherKindError(ValueError):
    """The file is a sound archive, but of another kind than was asked for."""

    kind: object = None


def write_archive(
    path: PathLike, kind: str, version: int, header: dict[str, Any], **arrays: Any
) -> None:
    text = json.dumps(header | {"kind": kind, "version": version}, sort_keys=True).encode()
    with atomic_write(path) as stream:
        np.savez_compressed(stream, header=np.frombuffer(text, np.uint8), **arrays)


@contextmanager
def read_archive(
    path: PathLike, kind: str, version: int, *, max_bytes: int
) -> Iterator[tuple[dict[str, Any], dict[str, NDArray[Any]]]]:
    """Yield the header and the arrays. What goes wrong in using them is blamed on the file."""
    arrays, name = read_npz(Path(path), max_bytes=max_bytes), kind.removeprefix("qldpc-gym ")
    try:
        header = json.loads(arrays["header"].tobytes())
        found_kind, found_version = header["kind"], header["version"]
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a {name}: it has no readable header") from error
    if found_kind != kind:
        other = OtherKindError(f"{path} is a {found_kind}, but a {name} is needed here")
        other.kind = found_kind
        raise other
    if found_version != version:
        raise ValueError(
            f"{path} is a {kind} of format {found_version}; this release reads format {version}, "
            "so upgrade qldpc-gym"
        )
    try:
        yield header, arrays
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged {name}: {error}") from error
