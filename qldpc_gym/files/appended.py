"""Notice observables at the end of each shot, which stim writes under `--append_observables`."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from qldpc_gym._types import Array, Bits, PathLike
from qldpc_gym.files.shots import guess_format, read_shots
from qldpc_gym.files.stim_formats import PTB64_GROUP

_WITHOUT_WIDTH = ("b8", "ptb64")
_SAMPLE_BITS = 2**23
_CONVINCING_NATS = 9
_TRUST_IN_RATES = (0.1, 1, 10, 100, 1000)
"""How many ones on each bit the expected rates count for. Each of these is tried."""


class ShotFile(NamedTuple):
    path: PathLike
    format: str | None
    appended: bool


def read_events(file: ShotFile, chances: Array, detectors: int, batch: int) -> Iterator[Bits]:
    """The shots. They are refused if they end with observables that were not declared.

    `chances` says how often each detector, and then each observable, is expected to fire.
    """
    path = file.path
    format = file.format or guess_format(path)
    observables = len(chances) - detectors
    if file.appended or not observables:
        yield from read_shots(path, detectors, format=format, batch=batch, appended=observables)
        return
    batches = _read_with_hint(path, format, detectors, observables, batch)
    if format in _WITHOUT_WIDTH and detectors:
        # The first batches are held back and not read twice, as the file may be a pipe.
        wanted = _SAMPLE_BITS // (batch * detectors) + 1
        first = list(islice(batches, wanted))
        is_whole = sum(map(len, first)) < wanted * batch
        if first and _fits_appended_better(np.concatenate(first), format, chances, is_whole):
            hint = appended_hint(detectors, observables)
            raise ValueError(f"{path} fits better as shots of {hint}")
        yield from first
    yield from batches


def appended_hint(detectors: int, observables: int) -> str:
    return (
        f"{detectors} detectors and then {observables} observable{'s' * (observables > 1)}; if so, "
        "pass --appended-observables to a command, or appended_observables=True to learn_priors"
    )


def _read_with_hint(
    path: PathLike, format: str, detectors: int, observables: int, batch: int
) -> Iterator[Bits]:
    try:
        yield from read_shots(path, detectors, format=format, batch=batch)
    except ValueError as error:
        if not _may_be_appended(path, format, detectors, observables):
            raise
        hint = appended_hint(detectors, observables)
        raise ValueError(f"{error}. Each shot may hold {hint}") from error


def _may_be_appended(path: PathLike, format: str, detectors: int, observables: int) -> bool:
    """Whether a whole file is sound as shots with observables. A pipe cannot be read again."""
    if not Path(path).is_file():
        return format not in ("npy", "dets")
    try:
        deque(read_shots(path, detectors, format=format, appended=observables, batch=64), maxlen=0)
    except ValueError:
        return False
    return True


def _fits_appended_better(shots: Bits, format: str, chances: Array, is_whole: bool) -> bool:
    """Whether the ones repeat with the period of shots with observables, and not with their own.

    `shots` were read as detectors alone, and `is_whole` says that they are all of the file.
    """
    detectors = shots.shape[1]
    weights = np.maximum(chances, chances[:detectors].mean() / 100 or 1)
    plain = weights[:detectors]
    if format == "b8":
        ones = _pad(shots, 8).ravel()
        plain = _pad(plain, 8)
        weights = _pad(weights, 8)
    else:
        groups = shots[: len(shots) - len(shots) % PTB64_GROUP].reshape(-1, PTB64_GROUP, detectors)
        ones = groups.sum(axis=1).ravel()
    if len(plain) == len(weights) or (is_whole and len(ones) % len(weights)):
        return False
    return _evidence(ones, weights) > _evidence(ones, plain) + _CONVINCING_NATS


def _evidence(ones: Array, weights: Array) -> float:
    """The log-likelihood that the ones follow a pattern like `weights`, against lying anywhere.

    Only the places of the ones count, and the pattern is learned from them under a Dirichlet
    prior. So neither stronger noise than the model's nor a stuck detector misleads.
    """
    counts = _pad(ones, len(weights)).reshape(-1, len(weights)).sum(axis=0, dtype=np.int64)
    used = weights > 0
    if counts[~used].any():
        return -np.inf
    patterns = [weights[used] / weights[used].mean(), np.ones(used.sum())]
    priors = np.array([trust * pattern for trust in _TRUST_IN_RATES for pattern in patterns])
    totals = priors.sum(axis=1)
    likelihoods = (gammaln(priors + counts[used]) - gammaln(priors)).sum(axis=1)
    likelihoods -= gammaln(totals + counts.sum()) - gammaln(totals)
    return float(likelihoods.max() + counts.sum() * np.log(len(weights)))


def _pad(array: Array, multiple: int) -> Array:
    """Zeros at the end of the last axis, up to a multiple."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % multiple)])
