"""BP on whole syndromes, which the paper's decoders and the first leg of the search run."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from qldpc_gym._checks import as_flag, whole_number
from qldpc_gym._types import Array, Bits, Outcome, PathLike
from qldpc_gym.bp.kernels.state import (
    DEFAULT_MAX_LLR,
    BPState,
    Channel,
    build_channel,
    build_graph,
    choose_layout,
    new_bp_state,
)
from qldpc_gym.bp.policies.choice import Policy, choose_policy, ends_sweeps
from qldpc_gym.bp.policies.rules import ScoringRule
from qldpc_gym.bp.policies.scorer import Scorer
from qldpc_gym.bp.policies.shared import CountPolicy, counting_graph
from qldpc_gym.bp.policies.table import QTable, reachable_states
from qldpc_gym.bp.schedules.batch import decode_in_turn
from qldpc_gym.bp.schedules.decimation import Decimation
from qldpc_gym.bp.schedules.lanes import decode_side_by_side
from qldpc_gym.bp.schedules.ranked import new_queue, rank_pairs
from qldpc_gym.bp.schedules.scored import EVERY, NOT_NEGATIVE, WITH_NEWS, Scored, new_scored
from qldpc_gym.bp.schedules.skipping import new_skipping
from qldpc_gym.decoder import Engine
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
from qldpc_gym.problems.problem import Problem

_NO_PRIORS = np.zeros((0, 0, 0))


class ScheduledBP(Engine):
    """A subclass gives the schedule."""

    _lanes = 1
    _decimates = False

    def __init__(
        self, problem: Problem, *, max_iter: int = 100, max_llr: float = DEFAULT_MAX_LLR
    ) -> None:
        self._max_iter = whole_number("max_iter", max_iter, 1, 2**31)
        super().__init__(problem, {"max_iter": self._max_iter})
        self._layout = choose_layout(problem, self._lanes)
        self._graph = build_graph(problem, self._layout, max_llr)
        self._channel = build_channel([problem], self._graph, self._layout)
        self.settings["max_llr"] = float(max_llr)

    def _under(self, problem: Problem) -> Self:
        """The same engine for a problem that differs in its priors alone."""
        if problem is self.problem:
            return self
        other = copy.copy(self)
        other.problem, other._channel = problem, build_channel([problem], self._graph, self._layout)
        return other

    def _new_schedule(self) -> Any:
        raise NotImplementedError

    def _new_workspace(self) -> tuple[BPState, Any]:
        schedule = self._new_schedule()
        beliefs = self._decimates or isinstance(schedule, Scored)
        return new_bp_state(self._graph, self._layout, beliefs=beliefs), schedule

    def _decode(
        self,
        workspace: tuple[BPState, Any],
        syndromes: Bits,
        outcome: Outcome,
        priors: Array | None,
    ) -> None:
        decimation = None
        if self._decimates:
            decimation = Decimation(np.zeros((self._graph.nodes, self._lanes), np.int32))
        channel, (frame, schedule) = self._channel, workspace
        if priors is not None:
            priors = self.problem._bp_priors(priors)
            channel = Channel(*(field.copy() for field in channel))
            lanes = block_dtype(1, self._lanes)
            frame = frame._replace(prior=aligned_zeros(frame.prior.shape, lanes))
        shots = syndromes, _NO_PRIORS if priors is None else priors, outcome
        shared = self._graph, channel, frame, schedule, decimation, self._max_iter
        if self._lanes == 1:
            decode_in_turn(*shared, *shots)
        else:
            decode_side_by_side(*shared, *shots, np.zeros(self._lanes, np.int64))
        if isinstance(schedule, Scored) and schedule.unscored[0]:
            node = schedule.unscored[0] - 1
            raise ValueError(f"the policy raised an error or gave NaN when it scored node {node}")


class LearnedBP(ScheduledBP):
    """The schedule of `rl-svns`."""

    def __init__(
        self,
        problem: Problem,
        *,
        policy: Policy | PathLike | Callable[..., float] | None = None,
        skip: bool = False,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, max_iter=max_iter, max_llr=max_llr)
        problem._check_has_local_states()
        chosen, self._takes = choose_policy(policy, problem), EVERY
        self.settings["policy"] = chosen.digest
        if as_flag("skip", skip):
            self._takes = NOT_NEGATIVE if ends_sweeps(chosen) else WITH_NEWS
            self.settings["skip"] = "learned" if ends_sweeps(chosen) else True
        self._scorer = chosen if isinstance(chosen, Scorer | ScoringRule) else None
        if isinstance(chosen, CountPolicy):
            self._graph = counting_graph(self._graph, problem)
            self._rank(*chosen.by_counts(problem))
        elif isinstance(chosen, QTable):
            self._rank(chosen.values, reachable_states(problem))

    def _rank(self, values: Array, reachable: Array) -> None:
        self._rankings = [rank_pairs(values, reachable, self._graph.active)]
        if self._takes != EVERY:
            quiet = np.arange(len(values))[:, None] == 0
            skipped = quiet if self._takes == WITH_NEWS else values < 0
            self._rankings.insert(0, rank_pairs(values, reachable, self._graph.active, skipped))

    def _new_schedule(self) -> Any:
        if self._scorer is None:
            build: Any = new_queue if self._takes == EVERY else new_skipping
            return build(*self._rankings)
        compiled, ties = self._scorer.compiled(self._graph.nodes)
        features = self._scorer.features
        return new_scored(compiled, features, ties, self._takes, self._graph, self._layout)
