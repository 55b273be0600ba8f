"""What the commands read: shots, their true observables, and their priors."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym.codes.binary import Bits
from qldpc_gym.files.appended import fits_appended_better, reads_as_appended
from qldpc_gym.files.arrays import map_npy
from qldpc_gym.files.shots import guess_format, read_shots
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.priors import ShotPriors, firing_chances
from qldpc_gym.problems.problem import Problem

_BATCH_BYTES = 2**24


class ShotFile(NamedTuple):
    path: Path
    format: str | None
    appended: bool


class PriorsFile(NamedTuple):
    path: Path
    rows: Array


class Batch(NamedTuple):
    syndromes: Bits
    observables: Bits
    priors: Array | None


def open_priors(path: Path, problem: Problem) -> PriorsFile:
    """Map a file of priors, and check all of it before any time goes into decoding."""
    rows = map_npy(path)
    rows = rows if rows.ndim > 1 else rows.reshape(1, -1)
    try:
        ShotPriors(rows, problem.priors.shape, len(rows))
    except ValueError as error:
        cause = str(error).partition("; for the same row")[0]
        if problem.noise == "circuit" and rows.shape[1] != problem.n:
            cause += "; the columns are those of the model as you gave it, before twins are merged"
        raise ValueError(f"{path}: {cause}") from error
    return PriorsFile(path, rows)


def read_batches(file: ShotFile, problem: Problem, priors: PriorsFile | None) -> Iterator[Batch]:
    detectors, done = problem.h.shape[0], 0
    shot_bytes = max(*problem.h.shape, 1) * (1 if priors is None else 8)
    for shots in _read(file, problem, min(max(_BATCH_BYTES // shot_bytes, 16), 4096)):
        start, done = done, done + len(shots)
        if priors is not None and done > len(priors.rows):
            raise ValueError(
                f"{priors.path} has {len(priors.rows):,} rows, so shot {len(priors.rows)} of "
                f"{file.path} has no priors; give one row for each shot"
            )
        rows = None if priors is None else priors.rows[start:done]
        yield Batch(shots[:, :detectors], shots[:, detectors:], rows)
    if priors is not None and done < len(priors.rows):
        raise ValueError(
            f"{priors.path} has {len(priors.rows):,} rows, but {file.path} has {done:,} shots; "
            "give one row for each shot"
        )


def with_observables(batches: Iterator[Batch], path: Path, count: int) -> Iterator[Batch]:
    """Give each shot its `count` true observables from a file of their own."""
    parts, done = read_shots(path, 0, appended=count), 0
    waiting = np.zeros((0, count), np.uint8)
    for batch in batches:
        shots = len(batch.syndromes)
        while len(waiting) < shots:
            if (more := next(parts, None)) is None:
                raise ValueError(
                    f"{path} ends after {done + len(waiting):,} shots, before the syndromes do; "
                    "give one row of observables for each shot"
                )
            waiting = np.concatenate([waiting, more])
        yield batch._replace(observables=waiting[:shots])
        waiting, done = waiting[shots:], done + shots
    if left := len(waiting) + sum(map(len, parts)):
        raise ValueError(
            f"{path} has {done + left:,} shots, but there are {done:,} syndromes; give one row of "
            "observables for each shot"
        )


def _read(file: ShotFile, problem: Problem, batch: int) -> Iterator[Bits]:
    """The shots, with a hint or a warning where they seem to end with observables."""
    path, format = file.path, file.format or guess_format(file.path)
    detectors = problem.h.shape[0]
    observables = 0 if problem.observables is None else problem.observables.shape[0]
    if file.appended or not observables:
        yield from read_shots(path, detectors, format=format, batch=batch, appended=observables)
        return
    hint = f"{detectors} detectors and then {observables} observable{'s' * (observables > 1)}"
    advice = "if so, pass --appended-observables"
    try:
        for number, shots in enumerate(read_shots(path, detectors, format=format, batch=batch)):
            if number == 0 and fits_appended_better(path, format, _firing(problem), detectors):
                warnings.warn(f"{path} fits better as shots of {hint}; {advice}", stacklevel=1)
            yield shots
    except ValueError as error:
        if reads_as_appended(path, format, detectors, observables):
            raise ValueError(f"{error}. Each shot may hold {hint}; {advice}") from error
        raise


def _firing(problem: Problem) -> Array:
    """The chance that each detector fires, and then each observable, with independent columns."""
    return firing_chances(sparse.vstack([problem.h, problem.observables]), problem.flip_chances)
