"""The result file: a JSON list of scores, to which each finished task is added."""

import json
import tempfile
from pathlib import Path
from typing import Any

from filelock import FileLock

from qldpc_gym.files.atomic import atomic_write

FORMAT_VERSION = 1
_KIND = "qldpc-gym scores"
_IDENTITY = "task", "problem", "frames", "agent", "fingerprint"
_ADVICE = "move it away, or give another folder as --out"


def read_scores(path: Path) -> list[dict[str, Any]]:
    """None yet, if there is no file."""
    if not path.exists():
        return []
    try:
        found = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not readable as JSON ({error}); {_ADVICE}") from error
    if not isinstance(found, dict) or found.get("kind") != _KIND:
        raise ValueError(f"{path} is not a file of scores; {_ADVICE}")
    if found.get("version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {found.get('version')!r}, and this release writes format "
            f"{FORMAT_VERSION}; {_ADVICE}"
        )
    scores = found.get("scores")
    if not isinstance(scores, list) or not all(isinstance(score, dict) for score in scores):
        raise ValueError(f"{path} is damaged, as its scores are no list of objects; {_ADVICE}")
    return scores


def check_can_add(path: Path) -> None:
    """Raise what `add_scores` would, and leave the file as it is."""
    with _lock(path), tempfile.TemporaryFile(dir=path.resolve().parent, buffering=0) as trial:
        trial.write(b"0")
        read_scores(path)


def _lock(path: Path) -> FileLock:
    return FileLock(path.with_name(f".{path.name}.lock"))


def add_scores(path: Path, new: list[dict[str, Any]]) -> None:
    """A score takes the place only of one of the same agent on the same frames."""

    def identity(score: dict[str, Any]) -> list[Any]:
        return [score.get(key) for key in _IDENTITY]

    with _lock(path):
        kept = [score for score in read_scores(path) if identity(score) not in map(identity, new)]
        text = json.dumps(
            {"kind": _KIND, "version": FORMAT_VERSION, "scores": kept + new}, indent=1
        )
        with atomic_write(path) as stream:
            stream.write(f"{text}\n".encode())
