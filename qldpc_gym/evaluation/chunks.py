"""The unit of work: some decoders on one range of frames."""

import inspect
import math
import threading
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.agent_decoder import AgentDecoder
from qldpc_gym.decoder import Decoder, DecodeResult, Prediction
from qldpc_gym.decoders.registry import Agent, make_decoder
from qldpc_gym.evaluation.confidence import histogram
from qldpc_gym.evaluation.results import MEASURES
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.verdict import failed_shots

_BATCH_BYTES = 2**21
_KEPT_DECODERS = 16

_built: OrderedDict[str, Decoder] = OrderedDict()
_building = threading.Lock()


@dataclass
class DecoderRecipe:
    """A decoder. It travels to a worker as its recipe, and is built there once."""

    strong_id: str
    name: str | Agent
    options: dict[str, Any]
    built: Decoder | None
    min_confidence: float = -math.inf
    record_confidence: bool = False

    def __post_init__(self) -> None:
        self._settings = dict(self.built.settings) if self.built else {}
        self.filling_frames = 0
        """The frames of a chunk that keeps a batched agent's rows busy."""
        if isinstance(self.built, AgentDecoder):
            self.built.keeps_one_shape = True
            self.filling_frames = self.built.filling_frames

    def decoder(self, problem: Problem) -> Decoder:
        if self.built is not None:
            return self.built
        with _building:
            if self.strong_id not in _built:
                decoder = make_decoder(self.name, problem, **self.options)
                self._check_is_same(decoder)
                if isinstance(decoder, AgentDecoder):
                    decoder.keeps_one_shape = True
                _built[self.strong_id] = decoder
            _built.move_to_end(self.strong_id)
            if len(_built) > _KEPT_DECODERS:
                _built.popitem(last=False)
            return _built[self.strong_id]

    def _check_is_same(self, rebuilt: Decoder) -> None:
        """One of an agent's two digests may differ for no fault, as where its source is missing."""
        for role in ("agent", "leg_policy", "stop_policy"):
            if not _is_imported(self.options.get(role, self.name)):
                continue
            keys = role, f"{role}_actions"
            if all(rebuilt.settings.get(key) != self._settings.get(key) for key in keys):
                raise ValueError(
                    "the agent acts differently in a worker, which imports its module anew; keep "
                    "its weights in the agent object, or use one worker"
                )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"built": None}


def _is_imported(agent: Any) -> bool:
    """Whether a worker gets its code from a module. Otherwise the code travels with its data."""
    code = agent if inspect.isfunction(agent) else type(agent)
    return code.__module__ != "__main__" and "<" not in code.__qualname__


class Tally(NamedTuple):
    """One entry for each decoder of a chunk."""

    counts: list[Counter[str]]
    seconds: list[float]
    errors: Array
    both_kept: Array
    """Entry (i, j) counts the frames that both i and j kept."""
    failed_alone: Array
    """Entry (i, j) counts those of them on which i failed and j did not."""


def chunk_end(start: int) -> int:
    """The end of the chunk that holds frame `start`.

    Chunks grow with their position, from 128 frames to 32,768, so that a run overshoots its
    stopping rule by an eighth at most and a long run writes few rows.
    """
    size = min(max(1 << start.bit_length() >> 4, 128), 32768)
    return start - start % size + size


def batched_chunk_end(start: int, shots: int, filling_frames: int, may_stop_early: bool) -> int:
    """As `chunk_end`, for a batched agent, whose rows fall idle at the end of each chunk.

    The frames that are left go into equal chunks of at least `filling_frames`. In a run that may
    stop early, chunks first double up to that size, so that it overshoots by a factor of 2 at most.
    """
    if may_stop_early and start < filling_frames:
        return max(1 << start.bit_length(), 128)
    left = shots - start
    return start + left // max(left // filling_frames, 1)


def run_chunk(
    problem: Problem, recipes: list[DecoderRecipe], seed: int, start: int, stop: int
) -> Tally:
    decoders = [recipe.decoder(problem) for recipe in recipes]
    for decoder in decoders:  # so that compiling is not counted as decoding
        _decode(decoder, np.zeros((1, problem.h.shape[0]), np.uint8))
    size = len(decoders)
    pairs = np.zeros((2, size, size), np.int64)
    tally = Tally([Counter() for _ in decoders], [0.0] * size, np.zeros(size, np.int64), *pairs)
    batch = min(max(_BATCH_BYTES // max(problem.h.shape[1], 1), 32), 8192)
    batch = max(batch, *(2 * recipe.filling_frames for recipe in recipes))
    for first in range(start, stop, batch):
        errors, syndromes = problem.sample(min(batch, stop - first), seed=seed, first=first)
        flipped = None if problem.observables is None else problem.predict_observables(errors)
        failed, kept = np.ones((2, size, len(errors)), bool)
        for index, (decoder, recipe) in enumerate(zip(decoders, recipes, strict=True)):
            started = time.perf_counter()
            result = _decode(decoder, syndromes)
            tally.seconds[index] += time.perf_counter() - started
            if isinstance(result, Prediction):
                wrong = (result.observables != flipped).any(axis=1)
                kept[index] = ~(result.confidence < recipe.min_confidence)
            else:
                wrong = problem.logical_errors(errors, result.corrections)
            failed[index] = failed_shots(problem, wrong, result.converged)
            tally.counts[index].update(_sums(result, wrong, kept[index]))
            if recipe.record_confidence and isinstance(result, Prediction):
                tally.counts[index].update(histogram(result.confidence, failed[index]))
        failures, successes = (kept & failed).astype(np.int64), (kept & ~failed).astype(np.int64)
        tally.errors[:] += failures.sum(axis=1)
        tally.both_kept[:] += (failures + successes) @ (failures + successes).T
        tally.failed_alone[:] += failures @ successes.T
    return tally


def _decode(decoder: Decoder, syndromes: Array) -> Prediction | DecodeResult:
    """With no observables to predict, the correction itself is judged."""
    if decoder.problem.observables is None:
        return decoder.decode_detailed(syndromes)
    return decoder.predict(syndromes)


def _sums(result: Prediction | DecodeResult, wrong: Array, kept: Array) -> dict[str, int]:
    sums = {
        "not_converged": int(np.count_nonzero(kept & ~result.converged)),
        "logical_errors": int(np.count_nonzero(kept & wrong & result.converged)),
    }
    for measure in MEASURES:
        values = getattr(result, measure)
        sums[measure] = int(values.sum())
        sums[f"{measure}_squared"] = int(np.square(values, dtype=float).sum())
    return sums
