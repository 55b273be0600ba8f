"""Result files: sinter's CSV, one row for each finished chunk.

Rows are appended in frame order, so a run that holds N shots holds frames 0 to N - 1, also after
`sinter combine`. Each row's `frame_check` is stop^2 - start^2; these add up to N^2 only if no
frame is missing or counted twice.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from qldpc_gym.evaluation.results import Result
from qldpc_gym.evaluation.rows import (
    COLUMNS,
    FORMAT_KEY,
    cells_of,
    format_cells,
    read_lines,
)
from qldpc_gym.files.atomic import PathLike, atomic_write


def read_results(*paths: PathLike) -> list[Result]:
    """The totals in result files, ours or sinter's. A torn last line is left out."""
    totals: dict[str, Result] = {}
    for path in paths:
        for line in read_lines(path):
            _add(totals, line.result)
    _check_frames(totals.values(), ", ".join(map(str, paths)))
    return list(totals.values())


@contextlib.contextmanager
def open_store(
    path: PathLike | None,
) -> Iterator[tuple[dict[str, Result], Callable[[list[Result]], None]]]:
    """Lock a result file, and yield its totals and a function that appends rows to it."""
    totals: dict[str, Result] = {}
    if path is None:
        yield totals, lambda rows: None
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot keep results in {path}: it is not a regular file")
    lock = FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None
    with contextlib.ExitStack() as stack:
        stack.callback(lock.release)
        whole, ending, headed, standard = 0, b"", False, True
        for line in read_lines(path) if target.exists() else ():
            _add(totals, line.result)
            whole += len(line.text.encode(errors="surrogateescape"))
            ending = b"" if line.text.endswith("\n") else b"\n"
            headed |= "shots" in line.text
            standard &= line.standard
        _check_frames(totals.values(), path)
        if not standard:
            _standardise(path)
            whole, ending, headed = target.stat().st_size, b"", True
        stream = stack.enter_context(target.open("a+b", buffering=0))
        stream.truncate(whole)
        _append(stream, path, ending + (b"" if headed else format_cells([COLUMNS])))
        yield totals, lambda rows: _append(stream, path, format_cells(map(cells_of, rows)))


def _add(totals: dict[str, Result], row: Result | None) -> None:
    if row is not None:
        totals.setdefault(row.strong_id, Result(row.decoder, row.strong_id, row.metadata)).add(row)


def _standardise(path: PathLike) -> None:
    """Write the same rows again in sinter's own dialect, so that ours can follow them."""
    with atomic_write(path) as stream:
        stream.write(format_cells([COLUMNS]))
        for cells in (line.cells for line in read_lines(path) if line.cells):
            if extra := [name for name, cell in cells.items() if cell and name not in COLUMNS]:
                raise ValueError(
                    f"cannot add to {path}, as its column {extra[0]!r} is not one of sinter's; "
                    "remove that column, or write to another file"
                )
            stream.write(format_cells([[cells.get(name, "") for name in COLUMNS]]))
    warnings.warn(f"{path} was saved again as sinter's UTF-8 CSV, with every row", stacklevel=5)


def _append(stream: BinaryIO, path: PathLike, data: bytes) -> None:
    size = os.fstat(stream.fileno()).st_size
    try:
        while data:
            data = data[stream.write(data) :]
        os.fsync(stream.fileno())
    except OSError as error:
        with contextlib.suppress(OSError):
            stream.truncate(size)
        raise OSError(
            f"cannot write to {path}: {error.strerror}. Its finished chunks are safe, "
            "and the same command goes on from them"
        ) from error


def _check_frames(results: Iterable[Result], where: PathLike) -> None:
    for result in results:
        if FORMAT_KEY in result.metadata and result.counts["frame_check"] != result.frames**2:
            raise ValueError(
                f"in {where}, the rows of {result.decoder} with id {result.strong_id[:12]} repeat "
                "or skip frames. Runs with the same settings and seed cannot be joined, and rows "
                "can be removed only from the end of a run"
            )
