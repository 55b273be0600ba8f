"""The entry point for sinter, which can be imported without sinter."""

import os
from pathlib import Path
from typing import Any

from qldpc_gym._checks import whole_number
from qldpc_gym.decoders.registry import DECODERS
from qldpc_gym.files.atomic import PathLike


def sinter_decoders(*, episodes: int = 5000, cache: PathLike | None = None) -> dict[str, Any]:
    """Every decoder by name, for `sinter.collect(custom_decoders=...)`.

    A learned decoder trains a table for `episodes` on each new error model, once for all workers,
    and keeps it in `cache`: by default `$QLDPC_GYM_CACHE`, or else `~/.cache/qldpc-gym`.
    """
    from qldpc_gym.decoders.sinter_adapter import SinterDecoder

    folder = _default_cache() if cache is None else Path(cache)
    episodes = whole_number("episodes", episodes, 1)
    return {name: SinterDecoder(name, episodes, folder) for name in DECODERS}


def _default_cache() -> Path:
    if "QLDPC_GYM_CACHE" in os.environ:
        return Path(os.environ["QLDPC_GYM_CACHE"])
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qldpc-gym"
