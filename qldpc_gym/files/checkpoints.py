"""What the trainers' checkpoints share."""

from pathlib import Path
from typing import Any

from qldpc_gym.files.atomic import PathLike


def checkpoint_for(out: Path) -> Path:
    """Where a command keeps its run until it has written `out`."""
    return out.with_name(f"{out.name}.checkpoint")


def check_same_run(path: PathLike, header: dict[str, Any], run: dict[str, Any]) -> None:
    for name, value in run.items():
        if header.get(name) != value:
            raise ValueError(
                f"the checkpoint {path} is of another run: its {name} is {header.get(name)}, "
                f"not {value}. Use the same settings, or another file"
            )
