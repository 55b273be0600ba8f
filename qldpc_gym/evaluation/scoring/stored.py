"""The frames of a task for nodes or groups, and what each baseline did on each of them."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import JsonFormat, read_json, write_json
from qldpc_gym._types import Array, PathLike
from qldpc_gym.bp.agent_decoder import AgentDecoder
from qldpc_gym.decoder import Decoder
from qldpc_gym.evaluation.scoring.tasks import SEED
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sampling import Frames
from qldpc_gym.problems.verdict import failed_shots

FORMAT_VERSION = 1
_KIND = "qldpc-gym score task"
_MAX_BYTES = 2**27
_TIMES_FILE = "times.json"
_TIMES_FORMAT = JsonFormat("the baselines' times", 1, kind="qldpc-gym score times", indent=1)
_BLOCK = 512
"""Frames that are drawn or judged at once. The digest packs their bits, so 8 divides it."""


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

    def check_frames(self, problem: Problem) -> None:
        if frames_digest(problem, self.weights) != self.digest:
            raise ValueError(
                f"the frames of {problem} are not those that the stored baselines decoded; "
                "install qldpc-gym again"
            )


def read_times(folder: Path) -> dict[str, dict[str, float]]:
    """The microseconds of each baseline that was timed, by task.

    They differ from run to run, so they are kept apart from the outcomes, which never do.
    """
    path = folder / _TIMES_FILE
    return read_json(path, _TIMES_FORMAT)["microseconds"] if path.exists() else {}


def write_times(folder: Path, times: dict[str, dict[str, float]]) -> None:
    write_json(folder / _TIMES_FILE, _TIMES_FORMAT, {"microseconds": times})


def numbered_frames(problem: Problem, numbers: Array) -> Frames:
    """The frames with these rising numbers."""
    checks, columns = problem.h.shape
    errors = np.empty((len(numbers), columns), np.uint8)
    syndromes = np.empty((len(numbers), checks), np.uint8)
    done = 0
    while done < len(numbers):
        first = int(numbers[done])
        places = numbers[done : np.searchsorted(numbers, first + _BLOCK)] - first
        drawn = problem.sample(int(places[-1]) + 1, seed=SEED, first=first)
        errors[done : done + len(places)] = drawn.errors[places]
        syndromes[done : done + len(places)] = drawn.syndromes[places]
        done += len(places)
    return Frames(errors, syndromes)


def frames_digest(problem: Problem, weights: Array) -> str:
    digest = hashlib.sha256(problem.fingerprint.encode())
    numbers = np.flatnonzero(weights)
    for first in range(0, len(numbers), _BLOCK):
        errors = numbered_frames(problem, numbers[first : first + _BLOCK]).errors
        digest.update(np.packbits(errors).tobytes())
    return digest.hexdigest()[:16]


def play(
    decoder: Decoder, weights: Array, label: str, clock: Callable[[], float] = time.perf_counter
) -> tuple[Outcomes, float]:
    """The outcomes on the frames that have a weight, and the mean microseconds of such a frame.

    The time of an agent is that of its own calls. The decoder sees nothing but syndromes, and only
    one batch of frames is held at a time. `label` is that of the progress bar.
    """
    numbers = np.flatnonzero(weights)
    size = _BLOCK
    if isinstance(decoder, AgentDecoder):
        decoder.keeps_one_shape = True
        decoder.clock = clock
        size = max(size, decoder.filling_frames)
    empty = np.zeros(decoder.problem.h.shape[0], np.uint8)
    decoder.decode(empty)  # so that compiling is not counted
    outcomes = np.zeros((len(Outcomes._fields), len(numbers)), np.int64)
    seconds = 0.0
    with progress_bar(None, desc=label, total=len(numbers), unit="frame", leave=False) as bar:
        for part in np.array_split(np.arange(len(numbers)), max(len(numbers) // size, 1)):
            outcomes[:, part], spent = _play_batch(decoder, numbers[part], clock)
            seconds += spent
            bar.update(len(part))
    return Outcomes(*outcomes), 1e6 * seconds / len(numbers)


def _play_batch(
    decoder: Decoder, numbers: Array, clock: Callable[[], float]
) -> tuple[Outcomes, float]:
    def spent() -> float:
        return decoder.agent_seconds if isinstance(decoder, AgentDecoder) else clock()

    problem = decoder.problem
    errors, syndromes = numbered_frames(problem, numbers)
    before = spent()
    result = decoder.decode_detailed(syndromes)
    seconds = spent() - before
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(numbers), _BLOCK)]
    wrong = [problem.logical_errors(errors[block], result.corrections[block]) for block in blocks]
    failed = failed_shots(problem, np.concatenate(wrong), result.converged)
    return Outcomes(failed, result.iterations, result.updates), seconds


def _smallest(counts: object) -> Array:
    array = np.asarray(counts)
    return array.astype(np.min_scalar_type(array.max()))
