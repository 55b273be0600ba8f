"""One point of a sweep: which chunk comes next, and which rows a finished chunk adds."""

import math
from collections import deque
from concurrent.futures import Executor, Future
from typing import NamedTuple

from qldpc_gym.evaluation.chunks import (
    DecoderRecipe,
    Tally,
    batched_chunk_end,
    chunk_end,
    run_chunk,
)
from qldpc_gym.evaluation.results import Result, pair_keys
from qldpc_gym.problems.problem import Problem


class Limits(NamedTuple):
    shots: int
    errors: float
    seconds: float

    def reached(self, result: Result) -> bool:
        return any(done >= limit for done, limit in zip(self._of(result), self, strict=True))

    def share(self, result: Result) -> float:
        """How far a result is towards its first limit, from 0 to 1."""
        pairs = zip(self._of(result), self, strict=True)
        return max(min(done / limit, 1) if limit else 1 for done, limit in pairs)

    @staticmethod
    def _of(result: Result) -> tuple[float, ...]:
        return result.frames, result.errors, result.seconds


class _Chunk(NamedTuple):
    start: int
    stop: int
    members: list[int]
    future: Future[Tally]


class Point:
    """Decoders on the same frames of one problem.

    Chunks run ahead on many workers but count strictly in order, and a decoder's stopping rule is
    applied as each counts. So the totals do not depend on the workers.

    A frame is paired in the row of whichever of two decoders reaches it second. For that, a
    decoder that is ahead, from an earlier run, decodes the chunk again without counting it.
    """

    def __init__(
        self,
        problem: Problem,
        recipes: list[DecoderRecipe],
        results: list[Result],
        seed: int,
        limits: Limits,
    ) -> None:
        self.results = results
        self.pending: deque[_Chunk] = deque()
        self._problem = problem
        self._recipes = recipes
        self._seed = seed
        self._limits = limits
        self._submitted = 0

    def submit(self, executor: Executor) -> bool:
        """Start one more chunk, if any decoder may need it."""
        running = [result for result in self.results if not self._limits.reached(result)]
        if not running:
            return False
        start = max(self._submitted, min(result.frames for result in running))
        if start >= self._limits.shots:
            return False
        ahead = [result.frames for result in self.results if result.frames > start]
        self._submitted = stop = min(self._chunk_end(start), self._limits.shots, *ahead)
        members = [
            index
            for index, result in enumerate(self.results)
            if result.frames > start or not self._limits.reached(result)
        ]
        recipes = [self._recipes[index] for index in members]
        future = executor.submit(run_chunk, self._problem, recipes, self._seed, start, stop)
        self.pending.append(_Chunk(start, stop, members, future))
        return True

    def _chunk_end(self, start: int) -> int:
        filling_frames = max(recipe.filling_frames for recipe in self._recipes)
        if not filling_frames:
            return chunk_end(start)
        shots, errors, seconds = self._limits
        may_stop_early = errors < shots or seconds < math.inf
        return batched_chunk_end(start, shots, filling_frames, may_stop_early)

    def drop_unneeded(self) -> None:
        if all(map(self._limits.reached, self.results)):
            while self.pending:
                self.pending.pop().future.cancel()

    def next_rows(self) -> list[tuple[Result, Result]]:
        """Take the oldest chunk, which must be done: each total with the row to add to it."""
        start, stop, members, future = self.pending.popleft()
        tally, totals = future.result(), [self.results[index] for index in members]
        both, alone = tally.both_kept.tolist(), tally.failed_alone.tolist()
        covered = [place for place, total in enumerate(totals) if total.frames >= stop]
        rows = []
        for place, total in enumerate(totals):
            if total.frames != start or self._limits.reached(total):
                continue
            counts, kept = tally.counts[place], both[place][place]
            counts["frame_check"] = stop**2 - start**2
            for other in covered:
                pair = both[place][other], alone[place][other], alone[other][place]
                counts.update(dict(zip(pair_keys(totals[other].strong_id), pair, strict=True)))
            covered.append(place)
            row = Result(total.decoder, total.strong_id, total.metadata, kept, counts=counts)
            row.errors, row.seconds = int(tally.errors[place]), tally.seconds[place]
            row.discards = stop - start - kept
            rows.append((total, row))
        return rows
