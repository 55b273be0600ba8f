"""The progress bar of every long run."""

from typing import Any

from tqdm.auto import tqdm


def progress_bar(progress: bool | None, **appearance: Any) -> "tqdm[Any]":
    """A bar with tqdm's keywords. If `progress` is None, it is shown only on a terminal."""
    hidden = None if progress is None else not progress
    return tqdm(disable=hidden, **appearance)
