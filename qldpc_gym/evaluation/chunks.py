"""The unit of work: some decoders on one range of frames."""

import threading
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.decoders.base import Decoder
from qldpc_gym.decoders.registry import Agent, make_decoder
from qldpc_gym.evaluation.results import MEASURES
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.problem import Problem

_BATCH_BYTES = 2**21
_KEPT_DECODERS = 16

_built: OrderedDict[str, Decoder] = OrderedDict()
_building = threading.Lock()


@dataclass
class Contender:
    """A decoder. It travels to a worker as its recipe, and is built there once."""

    strong_id: str
    name: str | Agent
    options: dict[str, Any]
    built: Decoder | None

    def decoder(self, problem: Problem) -> Decoder:
        if self.built is not None:
            return self.built
        with _building:
            if self.strong_id not in _built:
                _built[self.strong_id] = make_decoder(self.name, problem, **self.options)
            _built.move_to_end(self.strong_id)
            if len(_built) > _KEPT_DECODERS:
                _built.popitem(last=False)
            return _built[self.strong_id]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"built": None}


class Tally(NamedTuple):
    """One entry for each decoder of a chunk."""

    counts: list[Counter[str]]
    seconds: list[float]
    failed_together: Array
    """Entry (i, j) counts the frames on which both i and j failed."""


def chunk_end(start: int) -> int:
    """The end of the chunk that holds frame `start`.

    Chunks grow with their position, from 128 frames to 32,768, so that a run overshoots its
    stopping rule by an eighth at most and a long run writes few rows.
    """
    size = min(max(1 << start.bit_length() >> 4, 128), 32768)
    return start - start % size + size


def run_chunk(
    problem: Problem, contenders: list[Contender], seed: int, start: int, stop: int
) -> Tally:
    decoders = [contender.decoder(problem) for contender in contenders]
    for decoder in decoders:  # so that compiling is not counted as decoding
        decoder.decode(np.zeros(problem.h.shape[0], np.uint8))
    size = len(decoders)
    tally = Tally([Counter() for _ in decoders], [0.0] * size, np.zeros((size, size), np.int64))
    batch = min(max(_BATCH_BYTES // max(problem.h.shape[1], 1), 32), 8192)
    for first in range(start, stop, batch):
        errors, syndromes = problem.sample(min(batch, stop - first), seed=seed, first=first)
        failed = np.empty((size, len(errors)), np.int64)
        for index, decoder in enumerate(decoders):
            started = time.perf_counter()
            result = decoder.decode_detailed(syndromes)
            tally.seconds[index] += time.perf_counter() - started
            wrong = problem.logical_errors(errors, result.corrections)
            failed[index] = wrong | ~result.converged if problem.needs_convergence else wrong
            counts = tally.counts[index]
            counts["not_converged"] += int(np.count_nonzero(~result.converged))
            counts["logical_errors"] += int(np.count_nonzero(wrong & result.converged))
            for measure in MEASURES:
                values = getattr(result, measure)
                counts[measure] += int(values.sum())
                counts[f"{measure}_squared"] += int(np.square(values, dtype=float).sum())
        tally.failed_together[:] += failed @ failed.T
    return tally
