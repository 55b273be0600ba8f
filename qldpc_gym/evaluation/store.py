"""Result files: sinter's CSV, one row for each finished chunk.

Rows are appended in frame order, so a run that holds N shots holds frames 0 to N - 1, also after
`sinter combine`. Each row's `frame_check` is stop^2 - start^2; these add up to N^2 only if no
frame is missing or counted twice.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from qldpc_gym.evaluation.results import Result
from qldpc_gym.evaluation.rows import (
    COLUMNS,
    FORMAT_KEY,
    cells_of,
    format_cells,
    read_lines,
)
from qldpc_gym.files.atomic import PathLike, atomic_write, locked

_FENCE = b"```\n"


def read_results(*paths: PathLike) -> list[Result]:
    """Read result files, written by `evaluate` or by sinter.

    Args:
        *paths: CSV files. A last line that was cut short is left out.

    Returns:
        One `Result` for each `strong_id`, with the sums of its rows in all the files.

    Raises:
        ValueError: If a file is damaged, or the rows of a run repeat or skip shots.
        OSError: If a file cannot be opened.
    """
    totals: dict[str, Result] = {}
    for path in paths:
        for line in read_lines(path):
            _add(totals, line.result)
        for total in totals.values():
            total._source = total._source or str(path)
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
    with locked(path) as target, contextlib.ExitStack() as stack:
        whole, ending, headed, standard, fences = 0, b"", False, True, 0
        for line in read_lines(path) if target.exists() else ():
            _add(totals, line.result)
            whole += len(_encoded(line.text))
            ending = b"" if line.text.endswith("\n") else b"\n"
            headed = line.kind == "header" or (headed and line.kind != "fence")
            fences += line.kind == "fence"
            standard &= line.standard
        _check_frames(totals.values(), path)
        if not standard:
            _standardise(path)
            whole, ending = target.stat().st_size, b""
        stream = stack.enter_context(target.open("a+b", buffering=0))
        stream.truncate(whole)
        heading = b"" if headed else format_cells([COLUMNS])
        _append(stream, path, ending + (b"" if fences else heading))
        # After a closed Markdown fence, new rows get a block of their own. No old byte moves.
        new_block = fences > 0 and fences % 2 == 0
        opening = _FENCE * new_block + heading if fences else b""

        def append(rows: list[Result]) -> None:
            nonlocal opening
            _append(stream, path, opening + format_cells(map(cells_of, rows)))
            opening = b""

        yield totals, append
        if new_block and not opening:
            _append(stream, path, _FENCE)


def _add(totals: dict[str, Result], row: Result | None) -> None:
    if row is not None:
        totals.setdefault(row.strong_id, Result(row.decoder, row.strong_id, row.metadata)).add(row)


def _standardise(path: PathLike) -> None:
    """Write the same rows again in sinter's own dialect, so that ours can follow them."""
    with atomic_write(path) as stream:
        headed, noted = False, False
        for text, kind, _, cells, _ in read_lines(path):
            if cells:
                stream.write(format_cells([_standard_cells(cells, path)]))
            elif kind == "header" and not headed:
                stream.write(format_cells([COLUMNS]))
            elif kind in ("note", "fence") or (noted and not headed and not text.strip()):
                stream.write(_encoded(text.replace("\ufeff", "").rstrip("\r\n") + "\n"))
                noted = True
            headed = kind == "header" or (headed and kind != "fence")
    warnings.warn(f"{path} was saved again as sinter's UTF-8 CSV, with every row", stacklevel=5)


def _standard_cells(cells: dict[str, str], path: PathLike) -> list[str]:
    if extra := [name for name, cell in cells.items() if cell and name not in COLUMNS]:
        raise ValueError(
            f"cannot add to {path}, as its column {extra[0]!r} is not one of sinter's; "
            "remove that column, or write to another file"
        )
    return [cells.get(name, "") for name in COLUMNS]


def _encoded(text: str) -> bytes:
    """The bytes of a line as it was read, also where it is in a legacy code page."""
    return text.encode(errors="surrogateescape")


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
