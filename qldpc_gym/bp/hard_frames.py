"""Frames on which the order of updates matters, drawn by importance sampling.

Every frame is decoded in several orders, and is kept with a chance that rises with their work. No
chance is zero, and a kept frame weighs one over its chance. So weighted sums are those over all
frames for any agent; a poor guess at what is hard for it costs precision alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array, Bits, Outcome
from qldpc_gym.bp.engine import LearnedBP, ScheduledBP
from qldpc_gym.bp.schedules.lanes import FixedOrder
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sampling import Frames
from qldpc_gym.problems.verdict import failed_shots

HEAVIEST = 256
"""The weight of the easiest frames."""

_POLICIES = None, "counting", "fraction"
_POLICY_SWEEPS = 100
_ORDERS = 8
"""On B2, four lose a third of the precision, and twelve add less than a tenth."""
_ORDER_SWEEPS = 16
_ORDER_SEED = 2**62 + 2

_FIRST_BATCH = 8
_LARGEST_BATCH = 256
_BATCH_BYTES = 2**18


class _FixedOrders(ScheduledBP):
    _lanes = 4

    def _new_schedule(self) -> Any:
        generator = np.random.default_rng(_ORDER_SEED)
        return [FixedOrder(generator.permutation(self._graph.active)) for _ in range(_ORDERS)]


class Screen:
    """It judges the frames of any problem with this one's graph."""

    def __init__(self, problem: Problem, max_iter: int, max_llr: float) -> None:
        self._orders = _FixedOrders(problem, max_iter=min(max_iter, _ORDER_SWEEPS), max_llr=max_llr)
        self._policies = [
            LearnedBP(problem, policy=name, max_iter=min(max_iter, _POLICY_SWEEPS), max_llr=max_llr)
            for name in _POLICIES
        ]
        self._frame, self._schedules = self._orders._new_workspace()

    def weights(self, source: Problem, frames: Frames) -> Array:
        """One over each frame's chance of being kept: a power of two, as an integer.

        The best chance is in proportion to the root of the risk of failure. On B2 with bit flips,
        that root grows about as the power 1.5 of the work beyond the first sweep.
        """
        in_order = self._orders._under(source)
        runs = [_run(in_order, (self._frame, order), frames) for order in self._schedules]
        for policy in self._policies:
            runs.append(_run(policy._under(source), policy._new_workspace(), frames))
        sweeps, failed = map(np.array, zip(*runs, strict=True))
        chance = np.clip((np.maximum(sweeps.mean(axis=0) - 1, 0) / 8) ** 1.5, 1 / HEAVIEST, 1)
        chance[failed[_ORDERS:].any(axis=0)] = 1
        return np.asarray(2 ** np.round(-np.log2(chance)), np.int64)


def _run(engine: ScheduledBP, workspace: Any, frames: Frames) -> tuple[Array, Array]:
    """Each frame's updates in sweeps, which are the most that count if it fails; and if it did."""
    problem = engine.problem
    count = len(frames.errors)
    counts = np.zeros((3, count), np.int64)
    outcome = Outcome(np.empty_like(frames.errors), np.empty(count, bool), *counts)
    engine._decode(workspace, frames.syndromes, outcome, None)
    wrong = problem.logical_errors(frames.errors, outcome.corrections)
    sweeps = np.minimum(outcome.updates / np.count_nonzero(problem.degrees), _ORDER_SWEEPS)
    sweeps[wrong | ~outcome.converged] = _ORDER_SWEEPS
    return sweeps, failed_shots(problem, wrong, outcome.converged)


class HardFrame(NamedTuple):
    source: int
    """The place of its problem among those that are drawn from."""
    error: Bits
    syndrome: Bits
    weight: int
    draws: int
    """1 for itself, plus the frames that were dropped just before it."""


class HardFrames:
    """An endless, seeded sequence of kept frames, each from one of `sources`.

    They are independent, so sums over them are right wherever the sequence is cut. That holds for
    each source and for the even mixture of all: a source comes up as often as it has a kept frame
    in the mixture, and `draws` counts frames of that source alone.
    """

    def __init__(self, sources: Sequence[Problem], seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self._mixture = _Stream(sources)
        self._streams = [_Stream([source]) for source in sources]

    def next(self, screen: Screen) -> HardFrame:
        source = self._mixture.next(screen, self.generator).source if len(self._streams) > 1 else 0
        return self._streams[source].next(screen, self.generator)._replace(source=source)

    def position(self) -> Any:
        """Where the sequence stands, in numbers, bytes, lists and dicts."""
        streams = [stream.position() for stream in (self._mixture, *self._streams)]
        return self.generator.bit_generator.state, streams

    def go_to(self, position: Any) -> None:
        self.generator.bit_generator.state, streams = position
        for stream, own in zip((self._mixture, *self._streams), streams, strict=True):
            stream.go_to(own)


class _Stream:
    """Its batches start small, as the next reset may have a seed, and throw the queue away."""

    def __init__(self, sources: Sequence[Problem]) -> None:
        self._sources = sources
        self._batch = _FIRST_BATCH
        self._dropped = 0
        self._queue: list[HardFrame] = []

    def next(self, screen: Screen, generator: np.random.Generator) -> HardFrame:
        while not self._queue:
            self._refill(screen, generator)
        return self._queue.pop(0)

    def position(self) -> Any:
        queue = [
            (source, error.tobytes(), syndrome.tobytes(), *counts)
            for source, error, syndrome, *counts in self._queue
        ]
        return self._batch, self._dropped, queue

    def go_to(self, position: Any) -> None:
        self._batch, self._dropped, queue = position
        self._queue = [
            HardFrame(
                source, np.frombuffer(error, np.uint8), np.frombuffer(syndrome, np.uint8), *rest
            )
            for source, error, syndrome, *rest in queue
        ]

    def _refill(self, screen: Screen, generator: np.random.Generator) -> None:
        drawn = generator.integers(len(self._sources), size=self._batch)
        kept = {}
        for number, source in enumerate(self._sources):
            if len(places := np.flatnonzero(drawn == number)):
                frames = source.sample(len(places), seed=int(generator.integers(2**63)))
                weights = screen.weights(source, frames)
                for index in np.flatnonzero(generator.integers(weights) == 0):
                    error, syndrome = (rows[index].copy() for rows in frames)
                    kept[int(places[index])] = number, error, syndrome, int(weights[index])
        last = -1 - self._dropped
        for place in sorted(kept):
            self._queue.append(HardFrame(*kept[place], draws=place - last))
            last = place
        self._dropped = self._batch - 1 - last
        if self._batch < min(_LARGEST_BATCH, _BATCH_BYTES // self._sources[0].h.shape[1]):
            self._batch *= 2
