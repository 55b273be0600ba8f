"""Result files: sinter's CSV, one row for each finished chunk.

Rows are appended in frame order, so a run that holds N shots holds frames 0 to N - 1, also after
`sinter combine`. Each row's `frame_check` is stop^2 - start^2; these add up to N^2 only if no
frame is missing or counted twice.
"""

import contextlib
import csv
import io
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from qldpc_gym.evaluation.results import Result
from qldpc_gym.files.atomic import PathLike

FORMAT_KEY, FORMAT_VERSION = "qldpc_gym_format", 1

_COLUMNS = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"


def read_results(*paths: PathLike) -> list[Result]:
    """The totals in result files, ours or sinter's. A torn last line is left out."""
    totals: dict[str, Result] = {}
    for path in paths:
        with Path(path).open("rb") as stream:
            _scan(stream, path, totals)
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
        stream = stack.enter_context(target.open("a+b", buffering=0))
        with target.open("rb") as reader:
            whole, ending = _scan(reader, path, totals)
        _check_frames(totals.values(), path)
        stream.truncate(whole)
        _append(stream, path, ending if whole else f"{_COLUMNS}\n".encode())
        yield totals, lambda rows: _append(stream, path, _format(rows))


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


def _format(rows: list[Result]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        objects = row.metadata, {key: count for key, count in row.counts.items() if count}
        encoded = (json.dumps(value, separators=(",", ":"), sort_keys=True) for value in objects)
        seconds = f"{row.seconds:.6f}"
        writer.writerow([row.shots, row.errors, 0, seconds, row.decoder, row.strong_id, *encoded])
    return text.getvalue().encode()


def _scan(stream: BinaryIO, path: PathLike, totals: dict[str, Result]) -> tuple[int, bytes]:
    """Add up the rows. Return the size of the sound part, and the line end it may lack."""
    whole, ending, headed = 0, b"", False
    for number, line in enumerate(stream, 1):
        finished = line.endswith(b"\n")
        bare = line.decode("utf-8-sig", "replace").strip().replace(" ", "").replace('"', "")
        if bare == _COLUMNS:
            headed = True
        elif not headed and not finished and _COLUMNS.startswith(bare):
            break
        elif bare and not headed:
            raise ValueError(
                f"{path} is not a result file: it must be UTF-8 and start with {_COLUMNS}"
            )
        elif bare:
            row = _read_row(line, f"{path}, line {number},", finished)
            if row is None:
                break
            empty = Result(row.decoder, row.strong_id, row.metadata)
            totals.setdefault(row.strong_id, empty).add(row)
        whole, ending = whole + len(line), b"" if finished else b"\n"
    return whole, ending


def _read_row(line: bytes, place: str, finished: bool) -> Result | None:
    """None for a torn line."""
    try:
        row = _parse(line.decode("utf-8-sig").strip())
    except (ValueError, TypeError, RecursionError, csv.Error) as error:
        if not finished:
            return None
        raise ValueError(f"{place} is not a row of results: {error}") from None
    if row.metadata.get(FORMAT_KEY, FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(
            f"{place} has format {row.metadata[FORMAT_KEY]}; this release reads format "
            f"{FORMAT_VERSION}, so upgrade qldpc-gym"
        )
    cut_before_counts = not finished and FORMAT_KEY in row.metadata and not row.counts
    return None if cut_before_counts else row


def _parse(text: str) -> Result:
    fields = [
        field.strip() for field in next(csv.reader([text], skipinitialspace=True, strict=True))
    ]
    shots, errors, discards, seconds, decoder, strong_id, metadata, counts = fields
    described, sums = json.loads(metadata), json.loads(counts or "{}")
    if not isinstance(sums, dict) or not all(isinstance(value, int) for value in sums.values()):
        raise ValueError("custom_counts must map names to integers")
    if not isinstance(described, dict):
        described = {} if described is None else {"metadata": described}
    kept = int(shots) - int(discards)
    if not 0 <= int(errors) <= kept:
        raise ValueError(f"{errors} errors in {kept} shots")
    if not 0 <= float(seconds) < math.inf:
        raise ValueError(f"{seconds} seconds")
    return Result(decoder, strong_id, described, kept, int(errors), float(seconds), Counter(sums))


def _check_frames(results: Iterable[Result], where: PathLike) -> None:
    for result in results:
        if FORMAT_KEY in result.metadata and result.counts["frame_check"] != result.shots**2:
            raise ValueError(
                f"in {where}, the rows of {result.decoder} with id {result.strong_id[:12]} repeat "
                "or skip frames. Runs with the same settings and seed cannot be joined, and rows "
                "can be removed only from the end of a run"
            )
