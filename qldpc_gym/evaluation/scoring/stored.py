"""The frames of a task for nodes or groups, and what each baseline did on each of them."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qldpc_gym._progress import progress_bar
from qldpc_gym._types import Array, PathLike
from qldpc_gym.decoder import Decoder
from qldpc_gym.evaluation.scoring.tasks import SEED
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sampling import Frames
from qldpc_gym.problems.verdict import failed_shots

FORMAT_VERSION = 1
_KIND = "qldpc-gym score task"
_MAX_BYTES = 2**27
_BATCH, _DRAWN_AT_ONCE = 2000, 10_000


class Outcomes(NamedTuple):
    """One entry for each frame that is played."""

    failed: Array
    sweeps: Array
    updates: Array


class StoredTask(NamedTuple):
    weights: Array
    """For each frame of `problem.sample(seed=SEED)`, how many it stands for; 0 if it is dropped."""
    digest: str
    """Of the problem and the errors that are played."""
    baselines: dict[str, Outcomes]

    def save(self, path: PathLike) -> None:
        header = {"digest": self.digest, "baselines": list(self.baselines)}
        fields = zip(Outcomes._fields, zip(*self.baselines.values(), strict=True), strict=True)
        arrays = {name: _smallest(rows) for name, rows in fields}
        write_archive(
            path, _KIND, FORMAT_VERSION, header, weights=_smallest(self.weights), **arrays
        )

    @classmethod
    def load(cls, path: PathLike) -> "StoredTask":
        with read_archive(path, _KIND, FORMAT_VERSION, max_bytes=_MAX_BYTES) as (header, arrays):
            rows = zip(*(arrays[name].astype(np.int64) for name in Outcomes._fields), strict=True)
            baselines = dict(zip(header["baselines"], map(Outcomes._make, rows), strict=True))
            return cls(arrays["weights"].astype(np.int64), header["digest"], baselines)

    def frames(self, problem: Problem) -> Frames:
        """Those that are played, which must be the ones that the baselines met."""
        frames = kept_frames(problem, self.weights)
        if frames_digest(problem, frames) != self.digest:
            raise ValueError(
                f"the frames of {problem} are not those that the stored baselines decoded; "
                "install qldpc-gym again"
            )
        return frames


def all_frames(problem: Problem, count: int) -> Iterator[tuple[slice, Frames]]:
    for first in range(0, count, _DRAWN_AT_ONCE):
        size = min(_DRAWN_AT_ONCE, count - first)
        yield slice(first, first + size), problem.sample(size, seed=SEED, first=first)


def kept_frames(problem: Problem, weights: Array) -> Frames:
    parts = all_frames(problem, len(weights))
    kept = [[rows[weights[part] > 0] for rows in frames] for part, frames in parts]
    return Frames(*map(np.concatenate, zip(*kept, strict=True)))


def frames_digest(problem: Problem, frames: Frames) -> str:
    digest = hashlib.sha256(problem.fingerprint.encode() + np.packbits(frames.errors).tobytes())
    return digest.hexdigest()[:16]


def play(decoder: Decoder, frames: Frames, label: str) -> Outcomes:
    """`label` is that of the progress bar, which is shown on a terminal."""
    parts = []
    count = len(frames.errors)
    with progress_bar(None, desc=label, total=count, unit="frame", leave=False) as bar:
        for first in range(0, count, _BATCH):
            errors, syndromes = (rows[first : first + _BATCH] for rows in frames)
            result = decoder.decode_detailed(syndromes)
            wrong = decoder.problem.logical_errors(errors, result.corrections)
            failed = failed_shots(decoder.problem, wrong, result.converged)
            parts.append((failed, result.iterations, result.updates))
            bar.update(len(errors))
    return Outcomes(*(np.concatenate(field).astype(np.int64) for field in zip(*parts, strict=True)))


def _smallest(counts: object) -> Array:
    array = np.asarray(counts)
    return array.astype(np.min_scalar_type(array.max()))
