"""Notice observables at the end of each shot, which stim writes under `--append_observables`."""

import warnings
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.missing import existing
from qldpc_gym.files.shots import guess_format, read_shots
from qldpc_gym.files.stim_formats import PTB64_GROUP
from qldpc_gym.jit.compile import Array

_SAMPLE_BYTES = 2**20
_CONVINCING_NATS = 7


class ShotFile(NamedTuple):
    path: PathLike
    format: str | None
    appended: bool


def read_events(file: ShotFile, chances: Array, detectors: int, batch: int) -> Iterator[Bits]:
    """The shots, with a hint or a warning where they seem to end with observables.

    `chances` says how often each detector, and then each observable, is expected to fire.
    """
    path, format = file.path, file.format or guess_format(file.path)
    observables = len(chances) - detectors
    if file.appended or not observables:
        yield from read_shots(path, detectors, format=format, batch=batch, appended=observables)
        return
    hint = appended_hint(detectors, observables)
    try:
        for number, shots in enumerate(read_shots(path, detectors, format=format, batch=batch)):
            if number == 0 and _fits_appended_better(path, format, chances, detectors):
                warnings.warn(f"{path} fits better as shots of {hint}", stacklevel=1)
            yield shots
    except ValueError as error:
        if _reads_as_appended(path, format, detectors, observables):
            raise ValueError(f"{error}. Each shot may hold {hint}") from error
        raise


def appended_hint(detectors: int, observables: int) -> str:
    return (
        f"{detectors} detectors and then {observables} observable{'s' * (observables > 1)}; if so, "
        "pass --appended-observables to a command, or appended_observables=True to learn_priors"
    )


def _reads_as_appended(path: PathLike, format: str, detectors: int, observables: int) -> bool:
    """Whether a whole file is sound as shots with observables. A pipe is never read again."""
    if not observables or not Path(path).is_file():
        return False
    try:
        deque(read_shots(path, detectors, format=format, appended=observables, batch=64), maxlen=0)
    except ValueError:
        return False
    return True


def _fits_appended_better(path: PathLike, format: str, chances: Array, detectors: int) -> bool:
    """Whether the ones of a file that does not record its width lie where observables put them."""
    if format not in ("b8", "ptb64") or not Path(path).is_file() or not chances[:detectors].any():
        return False
    weights = np.maximum(chances, chances[:detectors].mean() / 100)
    plain, appended = (_record(format, part) for part in (weights[:detectors], weights))
    if len(plain) == len(appended) or 8 * existing(path).stat().st_size % len(appended):
        return False
    ones = np.flatnonzero(
        np.unpackbits(np.fromfile(path, np.uint8, _SAMPLE_BYTES), bitorder="little")
    )
    # Only the places of the ones count, so noise stronger than the model's does not mislead.
    with np.errstate(divide="ignore"):
        without, within = (np.log(r[ones % len(r)] / r.mean()).sum() for r in (plain, appended))
    return bool(within > without + _CONVINCING_NATS)


def _record(format: str, weights: Array) -> Array:
    """The weight of each bit in the unit that the file repeats; padding has none."""
    if format == "ptb64":
        return np.repeat(weights, PTB64_GROUP)
    return np.pad(weights, (0, -len(weights) % 8))
