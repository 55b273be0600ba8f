"""The lines of sinter's CSV format, as we write them and as other programs save them."""

import csv
import hashlib
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, NamedTuple

from qldpc_gym.evaluation.results import Result
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.matrices.lines import is_fence, quoted, without_comment

FORMAT_KEY, FORMAT_VERSION = "qldpc_gym_format", 1

HEADER = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"
COLUMNS = HEADER.split(",")

_MOST_TITLE_LINES = 1000
_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMBER = re.compile(r"\s*\d[\d.]*\s*")


class Line(NamedTuple):
    """A line of a result file. Only a row has `cells`, by column name, and a `result`."""

    text: str
    kind: Literal["blank", "note", "fence", "header", "row"]
    """A note is a title, a comment, or text around a Markdown fence."""
    standard: bool
    """Whether it is written as we write, so that our rows can follow it."""
    cells: dict[str, str] | None = None
    result: Result | None = None


def read_lines(path: PathLike) -> Iterator[Line]:
    """Every line but a torn last one.

    A table runs from a header to a fence. In it, only comments may stand between the rows. Outside
    it, any text may stand that could not be a row.
    """
    with ExitStack() as stack:
        file = stack.enter_context(Path(path).open("rb"))
        # A mark stays in the text, as the store counts the bytes of each line.
        encoding = json.detect_encoding(file.peek(4)).removesuffix("-sig")
        names: list[str] = []
        separator, utf8, in_table, title = ",", encoding == "utf-8", False, None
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
                (separator, names), in_table = header, True
                yield Line(text, "header", utf8 and header == (",", COLUMNS))
            elif (fence := is_fence(bare)) or not (in_table or _may_be_row(bare)):
                title, in_table = title or (number, bare), False
                if not names and (number > _MOST_TITLE_LINES or "\0" in text):
                    break
                yield Line(text, "fence" if fence else "note", utf8)
            elif not names:
                raise _no_header(path, number, bare)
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
                is_standard = cells["decoder"] == _label_cell(result)
                cells["decoder"] = _label_cell(result)
                yield Line(text, "row", is_standard, cells, result)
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


def format_cells(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def cells_of(row: Result) -> list[Any]:
    objects = row.metadata, {key: count for key, count in row.counts.items() if count}
    encoded = (json.dumps(value, separators=(",", ":"), sort_keys=True) for value in objects)
    numbers = row.frames, row.errors, row.discards, f"{row.seconds:.6f}"
    return [*numbers, _label_cell(row), row.strong_id, *encoded]


def strong_id(label: str, metadata: dict[str, Any]) -> str:
    """`rounds` follows from the problem, so it is not in the id."""
    settings = {key: value for key, value in metadata.items() if key != "rounds"}
    return hashlib.sha256(json.dumps([label, settings], sort_keys=True).encode()).hexdigest()


def _label_cell(row: Result) -> str:
    """An apostrophe keeps a spreadsheet from running our label as a formula."""
    is_formula = row.decoder.startswith(_FORMULA_STARTS)
    if is_formula and strong_id(row.decoder, row.metadata) == row.strong_id:
        return f"'{row.decoder}"
    return row.decoder


def _label_of(row: Result) -> str:
    """The id tells the apostrophe of `_label_cell` from one that belongs to the label."""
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
