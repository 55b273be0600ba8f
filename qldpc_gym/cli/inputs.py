"""What the commands read: shots, their true observables, and their priors."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.files.appended import ShotFile, read_events
from qldpc_gym.files.arrays import map_npy
from qldpc_gym.files.shots import read_shots
from qldpc_gym.problems.priors import ShotPriors, shot_chances
from qldpc_gym.problems.problem import Problem

_BATCH_BYTES = 2**24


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
    detectors = problem.h.shape[0]
    done = 0
    shot_bytes = max(*problem.h.shape, 1) * (1 if priors is None else 8)
    chances = shot_chances(problem.h, problem.observables, problem.flip_chances)
    size = min(max(_BATCH_BYTES // shot_bytes, 16), 4096)
    for shots in read_events(file, chances, detectors, size):
        start = done
        done = done + len(shots)
        if priors is not None and done > len(priors.rows):
            raise ValueError(
                f"{priors.path} has {len(priors.rows):,} rows, so shot {len(priors.rows)} of "
                f"{file.path} has no priors; give one row for each shot"
            )
        rows = None if priors is None else priors.rows[start:done]
        yield Batch(shots[:, :detectors], shots[:, detectors:], rows)
    if not done:
        raise ValueError(f"{file.path} has no shots, so there is nothing to decode")
    if priors is not None and done < len(priors.rows):
        raise ValueError(
            f"{priors.path} has {len(priors.rows):,} rows, but {file.path} has {done:,} shots; "
            "give one row for each shot"
        )


def with_observables(batches: Iterator[Batch], path: Path, count: int) -> Iterator[Batch]:
    """Give each shot its `count` true observables from a file of their own."""
    parts = read_shots(path, 0, appended=count)
    done = 0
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
        waiting = waiting[shots:]
        done = done + shots
    if left := len(waiting) + sum(map(len, parts)):
        raise ValueError(
            f"{path} has {done + left:,} shots, but there are {done:,} syndromes; give one row of "
            "observables for each shot"
        )
