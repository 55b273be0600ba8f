"""The result file: a JSON list of scores, to which each finished task is added."""

import tempfile
from pathlib import Path
from typing import Any

from qldpc_gym._storage import JsonFormat, lock_beside, read_json, write_json

_FORMAT = JsonFormat("a file of scores", 1, kind="qldpc-gym scores", indent=1)
_IDENTITY = "task", "problem", "frames", "agent", "fingerprint"
_ADVICE = "move it away, or give another folder as --out"


def read_scores(path: Path) -> list[dict[str, Any]]:
    """None yet, if there is no file."""
    if not path.exists():
        return []
    try:
        scores = read_json(path, _FORMAT).get("scores")
    except ValueError as error:
        raise ValueError(f"{path}: {error}; {_ADVICE}") from error
    if not isinstance(scores, list) or not all(isinstance(score, dict) for score in scores):
        raise ValueError(f"{path} is damaged, as its scores are no list of objects; {_ADVICE}")
    return scores


def check_can_add(path: Path) -> None:
    """Raise what `add_scores` would, and leave the file as it is."""
    with lock_beside(path), tempfile.TemporaryFile(dir=path.resolve().parent, buffering=0) as trial:
        trial.write(b"0")
        read_scores(path)


def add_scores(path: Path, new: list[dict[str, Any]]) -> None:
    """A score takes the place only of one of the same agent on the same frames."""

    def identity(score: dict[str, Any]) -> list[Any]:
        return [score.get(key) for key in _IDENTITY]

    with lock_beside(path):
        kept = [score for score in read_scores(path) if identity(score) not in map(identity, new)]
        write_json(path, _FORMAT, {"scores": kept + new})
