"""Write result files: sinter's CSV, one row for each finished chunk.

Rows are appended in frame order, so a run that holds N shots holds frames 0 to N - 1, also after
`sinter combine`. Each row's `frame_check` is stop^2 - start^2; these add up to N^2 only if no
frame is missing or counted twice.
"""

import contextlib
import csv
import io
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

from qldpc_gym._storage import atomic_write, locked
from qldpc_gym._types import PathLike
from qldpc_gym.evaluation.result_reader import COLUMNS, add_row, check_frames, read_lines
from qldpc_gym.evaluation.results import Result, strong_id

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextlib.contextmanager
def open_result_file(
    path: PathLike | None,
) -> Iterator[tuple[dict[str, Result], Callable[[list[Result]], None]]]:
    """Lock a result file, and yield its totals and a function that appends rows to it."""
    totals: dict[str, Result] = {}
    if path is None:
        yield totals, lambda rows: None
        return
    with locked(path) as target:
        whole_bytes = 0
        lacks_line_end = False
        has_header = False
        is_as_we_write = True
        for line in read_lines(path) if target.exists() else ():
            add_row(totals, line.result)
            whole_bytes += len(_encoded(line.text))
            lacks_line_end = not line.text.endswith("\n")
            has_header |= line.kind == "header"
            is_as_we_write &= line.is_in_sinter_dialect
            if line.cells and line.result:
                is_as_we_write &= line.cells["decoder"] == _label_cell(line.result)
        check_frames(totals.values(), path)
        if not is_as_we_write:
            _save_again(path)
            whole_bytes = target.stat().st_size
            lacks_line_end = False
        with target.open("a+b", buffering=0) as stream:
            stream.truncate(whole_bytes)
            if lacks_line_end:
                _append(stream, path, b"\n")
            if not has_header:
                _append(stream, path, _csv_lines([COLUMNS]))
            yield totals, lambda rows: _append(stream, path, _csv_lines(map(_cells_of, rows)))


def _save_again(path: PathLike) -> None:
    """Write the same rows again in sinter's own dialect, so that ours can follow them."""
    has_header = False
    is_in_title = False
    with atomic_write(path) as stream:
        for text, kind, _, cells, result in read_lines(path):
            if cells and result:
                _check_has_no_other_column(cells, path)
                cells["decoder"] = _label_cell(result)
                stream.write(_csv_lines([[cells.get(name, "") for name in COLUMNS]]))
            elif kind == "header" and not has_header:
                stream.write(_csv_lines([COLUMNS]))
                has_header = True
                is_in_title = False
            elif kind == "note" or (is_in_title and not text.strip()):
                stream.write(_encoded(text.replace("\ufeff", "").rstrip("\r\n") + "\n"))
                is_in_title = not has_header
    warnings.warn(f"{path} was saved again as sinter's UTF-8 CSV, with every row", stacklevel=5)


def _check_has_no_other_column(cells: dict[str, str], path: PathLike) -> None:
    if extra := [name for name, cell in cells.items() if cell and name not in COLUMNS]:
        raise ValueError(
            f"cannot add to {path}, as its column {extra[0]!r} is not one of sinter's; "
            "remove that column, or write to another file"
        )


def _cells_of(row: Result) -> list[Any]:
    counts = {key: count for key, count in row.counts.items() if count}
    objects = row.metadata, counts
    encoded = (json.dumps(value, separators=(",", ":"), sort_keys=True) for value in objects)
    numbers = row.frames, row.errors, row.discards, f"{row.seconds:.6f}"
    return [*numbers, _label_cell(row), row.strong_id, *encoded]


def _label_cell(row: Result) -> str:
    """An apostrophe keeps a spreadsheet from running our label as a formula."""
    is_formula = row.decoder.startswith(_FORMULA_STARTS)
    if is_formula and strong_id(row.decoder, row.metadata) == row.strong_id:
        return f"'{row.decoder}"
    return row.decoder


def _csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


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
