"""What the trainers' checkpoints share."""

from typing import Any

from qldpc_gym.files.atomic import PathLike


def check_same_run(path: PathLike, header: dict[str, Any], run: dict[str, Any]) -> None:
    for name, value in run.items():
        if header.get(name) != value:
            raise ValueError(
                f"the checkpoint {path} is of another run: its {name} is {header.get(name)}, "
                f"not {value}. Use the same settings, or another file"
            )
