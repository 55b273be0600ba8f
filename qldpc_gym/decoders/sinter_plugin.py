"""The entry point for sinter, which can be imported without sinter."""

import os
from pathlib import Path
from typing import Any

from qldpc_gym._checks import whole_number
from qldpc_gym.decoders.registry import DECODERS
from qldpc_gym.files.atomic import PathLike


def sinter_decoders(
    *variants: str, episodes: int | None = None, cache: PathLike | None = None
) -> dict[str, Any]:
    """Every decoder by name, for `sinter.collect(custom_decoders=...)`.

    Args:
        variants: More decoders, each written `name:option=value,...` and listed under that text,
            so that sinter keeps their counts apart. Beside its own options, each takes
            `min_confidence`, below which `sinter.collect` discards a shot. Sinter's `predict_`
            functions cannot discard, so they refuse it.
        episodes: If given, `rl-svns` and `rl-svns-gd` train a table for this long on each new
            error model, once for all workers.
        cache: Where those tables are kept: by default `$QLDPC_GYM_CACHE`, or else
            `~/.cache/qldpc-gym`.

    >>> sinter_decoders("bp:max_iter=30,min_confidence=-50")["bp:max_iter=30,min_confidence=-50"]
    <SinterDecoder bp {'max_iter': 30}>
    """
    from qldpc_gym.decoders.sinter_adapter import SinterDecoder

    for variant in variants:
        if not isinstance(variant, str):
            raise TypeError(f"give each decoder as text such as 'bp:max_iter=30', got {variant!r}")
    folder = _default_cache() if cache is None else Path(cache)
    episodes = None if episodes is None else whole_number("episodes", episodes, 1)
    return {text: SinterDecoder(text, episodes, folder) for text in (*DECODERS, *variants)}


def _default_cache() -> Path:
    if "QLDPC_GYM_CACHE" in os.environ:
        return Path(os.environ["QLDPC_GYM_CACHE"])
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qldpc-gym"
