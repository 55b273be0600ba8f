"""`rl-relay`: a search under a leg policy and a stop policy."""

import os
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.agent import agent_fingerprint, prepared_copy
from qldpc_gym.decoders.base import Decoder, Prediction
from qldpc_gym.decoders.pipeline import FIRST_SWEEPS, Pipeline, Room
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.driver import FIRST_COPY, checked_actions, checked_stops
from qldpc_gym.kernels.legs.plan import CHAINS
from qldpc_gym.kernels.legs.search import FOR_LEG, Answers, Job
from qldpc_gym.kernels.outcome import Outcome
from qldpc_gym.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.policies.choice import Policy, choose_stop
from qldpc_gym.policies.legs import LegPolicy
from qldpc_gym.policies.stop import StopPolicy
from qldpc_gym.problems.problem import Problem, as_seed

_SEARCH_VERSION = 5
"""Raised whenever the search changes, so that its results never merge with older ones."""


class _Workspace(NamedTuple):
    room: Room
    leg_agent: Any
    stop_agent: Any
    """Copies of the policies, if either is played in Python."""


class RelayDecoder(Decoder):
    """See docs/relay.md. `policy`, `max_iter` and `max_llr` are those of the first leg.

    A circuit has no first leg unless it is given a `policy`. `effort` multiplies the legs allowed,
    and the work that the stop policy will spend to save a failure.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        leg_policy: LegPolicy | PathLike | Callable[[Any], Any] | None = None,
        stop_policy: Any = None,
        effort: float = 1.0,
        seed: int = 0,
        policy: Policy | PathLike | Callable[..., float] | None = None,
        max_iter: int = FIRST_SWEEPS,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, {})
        max_iter = whole_number("max_iter", max_iter, 1, 2**31)
        self._stop = stop = choose_stop(stop_policy)
        first = {"policy": policy, "max_iter": max_iter, "max_llr": max_llr}
        self._pipeline = Pipeline(problem, effort, as_seed(seed), _choose_legs(leg_policy), **first)
        legs = self._pipeline.leg_policy
        self.releases_gil = type(legs) is LegPolicy and type(stop) in (str, StopPolicy)
        if self._pipeline.first_leg:
            self.settings |= self._pipeline.first_leg.settings
        self.settings |= {
            "max_iter": max_iter,
            "max_llr": real_number("max_llr", max_llr, 1, 36),
            "effort": float(effort),
            "seed": self._pipeline.rules.seed,
            "leg_policy": "random" if _is(leg_policy, "random") else agent_fingerprint(legs),
            "stop_policy": stop if isinstance(stop, str) else agent_fingerprint(stop),
            "search": _SEARCH_VERSION,
        }

    def _new_workspace(self) -> _Workspace:
        room = self._pipeline.new_room(self._stop)
        if self.releases_gil:
            return _Workspace(room, None, None)
        agents = self._pipeline.leg_policy, self._stop
        return _Workspace(room, *(prepared_copy(agent, self.problem) for agent in agents))

    def _decode(
        self, workspace: _Workspace, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        answers = self._search(workspace, workspace.room.jobs[False], syndromes, priors, outcome)
        outcome.corrections[:] = answers.effects

    def _predict(
        self, workspace: _Workspace, syndromes: Bits, prediction: Prediction, priors: Array | None
    ) -> None:
        answers = self._search(workspace, workspace.room.jobs[True], syndromes, priors, prediction)
        prediction.observables[:] = answers.effects
        prediction.confidence[:] = answers.records["confidence"]

    def _search(
        self,
        workspace: _Workspace,
        job: Job,
        syndromes: Bits,
        priors: Array | None,
        result: Outcome | Prediction,
    ) -> Answers:
        """Fill in what the two kinds of result have in common."""
        pipeline, room = self._pipeline, workspace.room
        first = pipeline.run_first_leg(room, syndromes, priors)
        if self.releases_gil:
            answers = pipeline.start(room, job, syndromes, first, priors=priors)
        else:
            played = [
                self._play(workspace, job, syndromes, first, priors, s)
                for s in range(len(syndromes))
            ]
            answers = Answers(*map(np.concatenate, zip(*played, strict=True)))
        if priors is not None:
            pipeline.legs.set_priors(room.search, self.problem.priors)
        records = answers.records
        result.converged[:], result.iterations[:] = records["converged"], records["sweeps"]
        result.updates[:], legs = records["updates"], records["legs"]
        if first is None:
            np.maximum(legs, 1, out=result.rounds)
        else:
            result.iterations[:] += first.iterations
            result.updates[:] += first.updates
            np.add(legs, 1, out=result.rounds)
        return answers

    def _play(
        self,
        workspace: _Workspace,
        job: Job,
        syndromes: Bits,
        first: Outcome | None,
        priors: Array | None,
        shot: int,
    ) -> Answers:
        only = slice(shot, shot + 1)
        for agent in workspace[1:]:
            if hasattr(agent, "reset"):
                agent.reset(zlib.crc32(syndromes[shot].tobytes()))
        given = syndromes[only], first and Outcome(*(field[only] for field in first))
        own = None if priors is None else priors[only]
        answers = self._pipeline.start(workspace.room, job, *given, priors=own, signs=True)
        while answers.records["waiting"][0]:
            answers = self._act(workspace, job, answers)
        return answers

    def _act(self, workspace: _Workspace, job: Job, answers: Answers) -> Answers:
        """Let a Python agent take the step that the search waits for, as in its environment."""
        legs, state = self._pipeline.legs, (job, workspace.room.search, FIRST_COPY)
        if answers.records["waiting"][0] == FOR_LEG:
            acted = _ask(workspace.leg_agent, legs.features(*state[1:])[0])
            return legs.run_legs(*state, checked_actions(acted, (CHAINS, legs.nodes, 2))[None])
        return legs.resume(*state, checked_stops(_ask(workspace.stop_agent, answers.signs), 1))


def _ask(agent: Any, observations: Array) -> Any:
    return agent(observations) if getattr(agent, "batched", False) else [*map(agent, observations)]


def _choose_legs(given: Any) -> Any:
    """A `LegPolicy` or a Python agent, from any form of the option; None for the shipped one."""
    if isinstance(given, str | os.PathLike):
        return LegPolicy.random() if _is(given, "random") else LegPolicy.load(given)
    if given is not None and not callable(given):
        raise TypeError(
            "leg_policy must be 'random', a LegPolicy, the path of one, or an agent for "
            f"QLDPC-Relay-v0; got {type(given).__name__}"
        )
    return given


def _is(given: Any, name: str) -> bool:
    return isinstance(given, str) and given == name
