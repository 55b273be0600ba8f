"""Read result files: sinter's CSV, as we write it and as other programs save it."""

import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, NamedTuple

from qldpc_gym._types import PathLike
from qldpc_gym.evaluation.results import FORMAT_KEY, FORMAT_VERSION, Result, strong_id
from qldpc_gym.files.matrices.lines import quoted, without_comment

HEADER = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"
COLUMNS = HEADER.split(",")

_MOST_TITLE_LINES = 1000
_NUMBER = re.compile(r"\s*\d[\d.]*\s*")


class Line(NamedTuple):
    """A line of a result file. Only a row has `cells`, by column name, and a `result`."""

    text: str
    kind: Literal["blank", "note", "header", "row"]
    """A note is a title or a comment."""
    is_in_sinter_dialect: bool
    cells: dict[str, str] | None = None
    result: Result | None = None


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
            add_row(totals, line.result)
        for total in totals.values():
            total._source = total._source or str(path)
    check_frames(totals.values(), ", ".join(map(str, paths)))
    return list(totals.values())


def add_row(totals: dict[str, Result], row: Result | None) -> None:
    if row is not None:
        totals.setdefault(row.strong_id, Result(row.decoder, row.strong_id, row.metadata)).add(row)


def check_frames(results: Iterable[Result], where: PathLike) -> None:
    for result in results:
        if FORMAT_KEY in result.metadata and result.counts["frame_check"] != result.frames**2:
            raise ValueError(
                f"in {where}, the rows of {result.decoder} with id {result.strong_id[:12]} repeat "
                "or skip frames. Runs with the same settings and seed cannot be joined, and rows "
                "can be removed only from the end of a run"
            )


def read_lines(path: PathLike) -> Iterator[Line]:
    """Every line but a torn last one.

    Before the header, any text may stand that could not be a row. After it, only comments may stand
    between the rows.
    """
    names: list[str] = []
    separator = ","
    title = None
    with ExitStack() as stack:
        file = stack.enter_context(Path(path).open("rb"))
        # A mark stays in the text, as the writer counts the bytes of each line.
        encoding = json.detect_encoding(file.peek(4)).removesuffix("-sig")
        utf8 = encoding == "utf-8"
        errors = "surrogateescape" if utf8 else "replace"
        lines = stack.enter_context(io.TextIOWrapper(file, encoding, errors, newline=""))
        for number, text in enumerate(lines, 1):
            bare = text.replace("\ufeff", "").strip()
            may_be_torn = utf8 and separator == "," and not text.endswith(("\n", "\r"))
            squeezed = bare.replace(" ", "").replace('"', "")
            if may_be_torn and not names and HEADER[:-1].startswith(squeezed):
                break
            if not squeezed.strip(",;\t") or re.fullmatch("sep=.?", squeezed):
                yield Line(text, "blank", utf8 and not bare)
            elif header := _header(bare):
                separator, names = header
                yield Line(text, "header", utf8 and header == (",", COLUMNS))
            elif not names:
                if _may_be_row(bare):
                    raise _no_header(path, number, bare)
                title = title or (number, bare)
                if number > _MOST_TITLE_LINES or "\0" in text:
                    break
                yield Line(text, "note", utf8)
            else:
                place = f"{path}, line {number},"
                try:
                    cells = _cells(bare, separator, names)
                    result = _parse(cells)
                except (ValueError, RecursionError, csv.Error) as error:
                    if _is_comment(bare):
                        yield Line(text, "note", utf8)
                        continue
                    if may_be_torn:
                        return
                    raise ValueError(f"{place} is not a row of results: {error}") from None
                _check_version(result, place)
                if may_be_torn and FORMAT_KEY in result.metadata and not result.counts:
                    return
                result.decoder = _label_of(result)
                yield Line(text, "row", utf8, cells, result)
    if title and not names:
        raise _no_header(path, *title)


def _no_header(path: PathLike, number: int, text: str) -> ValueError:
    return ValueError(
        f"{path} is not a result file: line {number} is {quoted(text)}, "
        f"where the header {HEADER} should be"
    )


def _is_comment(text: str) -> bool:
    return not without_comment(text.lstrip('"'))


def _may_be_row(text: str) -> bool:
    """Whether it has a row's counts and metadata, so that passing over it might lose results."""
    cells = re.split("[,;\t]", text.replace('"', ""))
    counts = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    described = any(cell.strip().startswith(("{", "[", "null")) for cell in cells)
    return counts >= 3 and len(cells) >= len(COLUMNS) - 1 and described and not _is_comment(text)


def _label_of(row: Result) -> str:
    """The id tells the apostrophe that guards a formula from one that belongs to the label."""
    if row.decoder.startswith("'") and strong_id(row.decoder[1:], row.metadata) == row.strong_id:
        return row.decoder[1:]
    return row.decoder


def _header(text: str) -> tuple[str, list[str]] | None:
    """The separator and the column names. Early releases of sinter have no `custom_counts`."""
    if "json_metadata" in text.lower():
        for separator in ",;\t":
            names = [name.strip().strip('"').lower() for name in text.split(separator)]
            if set(COLUMNS[:-1]) <= set(names):
                return separator, names
    return None


def _cells(text: str, separator: str, names: list[str]) -> dict[str, str]:
    if re.search("[\udc80-\udcff]", text):
        raise ValueError("it is in a legacy code page; save the file as UTF-8")
    values = next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))
    if "custom_counts" not in names:  # sinter adds its rows to a file with the early header too
        names = [*names, "custom_counts"]
    if any(value.strip() for value in values[len(names) :]):
        raise ValueError(f"it has {len(values)} cells, but the header has {len(names)}")
    cells = {name: value.strip() for name, value in zip(names, values, strict=False)}
    if missing := [name for name in COLUMNS[:-1] if name not in cells]:
        raise ValueError(f"it ends before its {missing[0]}")
    if separator != "," or re.fullmatch(r"0,\d+|\d+,(?!\d{3}$)\d+", cells["seconds"]):
        cells["seconds"] = cells["seconds"].replace(",", ".")
    for name in COLUMNS[:3]:  # as pandas writes them; the point in 1.000 may mark the thousands
        cells[name] = re.sub(r"[.,]00?$", "", cells[name])
    return cells


def _parse(cells: dict[str, str]) -> Result:
    def read(name: str, kind: Any, expected: str) -> Any:
        try:
            return kind(cells[name])
        except ValueError:
            raise ValueError(f"{name} is {quoted(cells[name])}, not {expected}") from None

    shots, errors, discards = (read(name, int, "a whole number") for name in COLUMNS[:3])
    seconds = read("seconds", float, "a number")
    described = read("json_metadata", json.loads, "JSON")
    sums = read("custom_counts", json.loads, "JSON") if cells.get("custom_counts") else {}
    if not isinstance(sums, dict) or not all(isinstance(value, int) for value in sums.values()):
        raise ValueError("custom_counts must map names to integers")
    if not isinstance(described, dict):
        described = {} if described is None else {"metadata": described}
    if min(errors, discards) < 0 or errors + discards > shots:
        raise ValueError(f"{errors} errors and {discards} discards in {shots} shots")
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{seconds} seconds")
    if not cells["strong_id"]:
        raise ValueError("its strong_id is empty, so it cannot be told from other runs")
    identity = cells["decoder"], cells["strong_id"], described
    return Result(*identity, shots - discards, errors, seconds, Counter(sums), discards)


def _check_version(result: Result, place: str) -> None:
    if result.metadata.get(FORMAT_KEY, FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(
            f"{place} has format {result.metadata[FORMAT_KEY]}; this release reads format "
            f"{FORMAT_VERSION}, so upgrade qldpc-gym"
        )
