"""The entry point for sinter, which can be imported without sinter."""

import os
from pathlib import Path
from typing import Any

from qldpc_gym._checks import whole_number
from qldpc_gym._types import PathLike
from qldpc_gym.decoders.registry import DECODERS


def sinter_decoders(
    *variants: str, episodes: int | None = None, cache: PathLike | None = None
) -> dict[str, Any]:
    """List every decoder for `sinter.collect(custom_decoders=...)`.

    Args:
        *variants: More decoders, each written `name:option=value,...` with the options of
            `make_decoder`. Each also takes `min_confidence`, below which `sinter.collect` discards
            a shot. Sinter's functions that predict cannot discard, so they refuse it.
        episodes: If given, `rl-svns` and `rl-svns-gd` train a table for this many episodes on each
            new error model, once for all workers.
        cache: The folder for those tables. By default it is `$QLDPC_GYM_CACHE`, or else
            `~/.cache/qldpc-gym`.

    Returns:
        A mapping to a `sinter.Decoder` from each decoder's name and each variant's text.

    Raises:
        ValueError: If a variant names an unknown decoder or option.
        TypeError: If a variant is not a string.
        ImportError: If the `stim` extra is not installed.

    Example:
        >>> variant = "bp:max_iter=30,min_confidence=-50"
        >>> sinter_decoders(variant)[variant]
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
