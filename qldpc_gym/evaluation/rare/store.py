"""Files of estimates: JSON, with the state that each run resumes from."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from qldpc_gym._storage import JsonFormat, locked, read_json, write_json
from qldpc_gym._types import PathLike
from qldpc_gym.evaluation.rare.estimate import Estimate, Failure, Level, with_bounding_levels
from qldpc_gym.evaluation.rare.run import Run

_FORMAT = JsonFormat("a file of estimates", 1, version_key="qldpc_gym_estimates")

Entry = dict[str, Any]


def read_estimates(*paths: PathLike) -> list[Estimate]:
    """Read the files that `estimate_error_rate` and `qldpc-gym estimate` write.

    Args:
        *paths: JSON files of estimates.

    Returns:
        Their estimates, in order. Of two copies of one run, the longer is kept.

    Raises:
        ValueError: If a file is of another kind or a later format, or was damaged or edited.
        OSError: If a file cannot be opened.
    """
    found: dict[str, Estimate] = {}
    for path in paths:
        for estimate in map(_estimate, _read(Path(path))):
            if estimate.decoded >= found.get(estimate.strong_id, estimate).decoded:
                found[estimate.strong_id] = estimate
    return list(found.values())


def holds_estimates(path: PathLike) -> bool:
    """Whether a file starts as JSON does, in any Unicode encoding. No result file does."""
    with Path(path).open("rb") as stream:
        return stream.read(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


@contextlib.contextmanager
def open_estimates(
    path: PathLike | None, strong_id: str
) -> Iterator[tuple[Run | None, Callable[[Estimate, Run], None]]]:
    """Lock a file, and yield its run with this id, if any, and a function that saves that run."""
    if path is None:
        yield None, lambda estimate, run: None
        return
    with locked(path) as target:
        stored = _read(Path(path)) if target.exists() and target.stat().st_size else []
        # The summary of each stored estimate is worked out again, by today's rule for intervals.
        entries = {entry["strong_id"]: _entry(_estimate(entry), entry["run"]) for entry in stored}

        def save(estimate: Estimate, run: Run) -> None:
            entries[strong_id] = _entry(estimate, run.to_json())
            write_json(path, _FORMAT, {"estimates": list(entries.values())})

        yield Run.from_json(entries[strong_id]["run"]) if strong_id in entries else None, save


def _entry(estimate: Estimate, run: dict[str, Any]) -> Entry:
    """The first three keys are for other programs, and follow from the curve."""
    entry = {
        "error_rate": estimate.error_rate,
        "interval": estimate.interval(),
        "is_reliable": estimate.is_reliable,
        **vars(estimate),
        "curve": [_stored_level(level) for level in estimate.curve],
        "failures": [failure._asdict() for failure in estimate.failures],
        "run": run,
    }
    return entry | {"checksum": _checksum(entry)}


def _stored_level(level: Level) -> dict[str, Any]:
    """The bounding level follows from the rest of the curve."""
    return {name: value for name, value in level._asdict().items() if name != "bounding_level"}


def _estimate(entry: Entry) -> Estimate:
    values = {field.name: entry[field.name] for field in fields(Estimate)}
    levels = (Level(**level | {"doubts": tuple(level["doubts"])}) for level in entry["curve"])
    values["curve"] = with_bounding_levels(levels, entry["errors"], entry["shots"])
    values["failures"] = tuple(Failure(**failure) for failure in entry["failures"])
    return Estimate(**values)


def _checksum(entry: Entry) -> str:
    """It does not depend on the layout, the order of keys, or whether 1 is written as 1.0."""
    content = {key: value for key, value in entry.items() if key != "checksum"}
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def _read(path: Path) -> list[Entry]:
    try:
        content = read_json(path, _FORMAT)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    if not isinstance(entries := content.get("estimates"), list):
        raise ValueError(f"{path} is damaged: it has no list of estimates")
    for place, entry in enumerate(entries, 1):
        if not isinstance(entry, dict) or entry.get("checksum") != _checksum(entry):
            raise ValueError(
                f"estimate {place} in {path} was edited or damaged: its checksum is wrong"
            )
        if not isinstance(entry["columns"], int):
            raise ValueError(f"{path} was saved again with its whole numbers written as decimals")
    return entries
