"""The frames that a leg policy is scored on, and its score."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from qldpc_gym import LegPolicy, Problem, StopPolicy
from qldpc_gym._types import Array
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.relay.search.graph.plan import CHAINS
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.searcher import FIRST_COPY, plain_network
from qldpc_gym.relay.solver import FirstLeg, Solver, Workspace

_BATCH_BYTES = 2**20
_BATCHES_AT_ONCE = 4


class HardFrames(NamedTuple):
    syndromes: Array
    truths: Array
    """The observables that each error flips; the error itself where there are none."""

    def take(self, chosen: Array | slice) -> "HardFrames":
        return HardFrames(self.syndromes[chosen], self.truths[chosen])


class Score(NamedTuple):
    """One value a frame."""

    failed: Array
    work: Array
    """In updates of a node in all chains: time, without a clock's noise."""
    legs: Array
    weight: Array
    """Minus the log of the odds of the correction."""


class Comparison(NamedTuple):
    """Some policies on the same frames."""

    drawn: int
    frames: HardFrames
    """Those of the frames drawn that needed legs."""
    scores: list[Score]


class Evaluator(Solver):
    """Scores leg policies on one problem. Any number of threads may use it."""

    def __init__(self, problem: Problem, effort: float) -> None:
        super().__init__(problem, effort)
        self._local = threading.local()
        self._batch = min(max(_BATCH_BYTES // max(problem.h.shape[1], 1), 16), 256)

    def compare(
        self,
        policies: list[LegPolicy],
        settings: SearchSettings,
        seed: int,
        work: float,
        pool: Executor,
    ) -> Comparison:
        """Draw and decode frames until this much work is spent."""

        def run(batch: int) -> tuple[HardFrames, list[Score]]:
            frames = self._sample(seed, batch)
            return frames, [self.score(policy, frames, settings) for policy in policies]

        batches: list[tuple[HardFrames, list[Score]]] = []
        while work > 0:
            for frames, scores in pool.map(
                run, range(len(batches), len(batches) + _BATCHES_AT_ONCE)
            ):
                work -= sum(score.work.sum() for score in scores) + 3 * self._batch * self.problem.n
                batches.append((frames, scores))
        all_frames, by_batch = zip(*batches, strict=True)
        joined = [Score(*_joined(own)) for own in zip(*by_batch, strict=True)]
        return Comparison(self._batch * len(batches), HardFrames(*_joined(all_frames)), joined)

    def score(self, policy: LegPolicy, frames: HardFrames, settings: SearchSettings) -> Score:
        workspace = self._workspace()
        job = workspace.jobs[False]._replace(settings=settings, network=policy.compiled())
        records, effects, _ = answers = self.start(workspace, job, frames.syndromes, None)
        failed = self.is_wrong(answers._replace(effects=self.truths(effects)), frames.truths)
        converged = records["converged"]
        weight = np.where(converged, -log_odds(effects, self.problem.priors[None]), np.inf)
        return Score(failed, records["work"], records["legs"], weight)

    def features(self, policy: LegPolicy, frames: HardFrames, legs: int) -> Iterator[Array]:
        """What the policy sees of some live nodes in the first legs of these frames."""
        search = self.searcher.new_search(observed=True)
        job = self._workspace().jobs[False]._replace(network=plain_network(outside=True))
        self.searcher.set_priors(search, self.problem.priors)
        for syndrome in frames.syndromes:
            (record,) = self.searcher.start(job, search, syndrome[None]).records
            while record["waiting"] and record["legs"] < legs:
                observation = self.searcher.features(search, FIRST_COPY)
                live = observation[0, 0][observation[0, 0, :, 0] > 0]
                yield live[:: len(live) // 256 + 1]
                actions = policy(observation).reshape(1, CHAINS, -1, 2)
                (record,) = self.searcher.run_legs(job, search, FIRST_COPY, actions).records

    def _sample(self, seed: int, batch: int) -> HardFrames:
        errors, syndromes = self.problem.sample(self._batch, seed=seed, first=batch * self._batch)
        kept = np.asarray(syndromes.any(axis=1))
        if self.first_leg:
            kept = ~self.first_leg.run(syndromes).converged
        return HardFrames(syndromes, self.truths(errors)).take(kept)

    def _workspace(self) -> Workspace:
        """This thread's own."""
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self.new_workspace(StopPolicy.shipped())
        workspace: Workspace = self._local.workspace
        return workspace


def training_problems(problem: Problem, error_rates: list[float]) -> list[Problem]:
    """The problem at each rate; with none given, at the lowest where a tenth of frames stall."""
    if error_rates:
        return [problem.with_error_rate(rate) for rate in error_rates]
    if problem.error_rate is None:
        return [problem]
    for percent in range(1, 21):
        noisy = problem.with_error_rate(percent / 100)
        syndromes = noisy.sample(200, seed=0).syndromes
        if FirstLeg(noisy).run(syndromes).converged.mean() < 0.9:
            break
    return [noisy]


def _joined(parts: tuple[tuple[Array, ...], ...]) -> Iterator[Array]:
    return map(np.concatenate, zip(*parts, strict=True))
