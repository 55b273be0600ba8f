"""`rl-relay`: relay legs under a leg policy, after a first leg of `rl-svns` where that pays."""

import os
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.agent import agent_fingerprint, prepared_copy
from qldpc_gym.decoders.base import Decoder, Prediction
from qldpc_gym.decoders.scheduled import LearnedDecoder
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.driver import Legs, checked_actions
from qldpc_gym.kernels.legs.plan import CHAINS
from qldpc_gym.kernels.legs.search import Answers
from qldpc_gym.kernels.legs.state import Search
from qldpc_gym.kernels.outcome import Outcome
from qldpc_gym.kernels.schedules.episode import SHORT_SWEEPS
from qldpc_gym.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.policies.choice import Policy
from qldpc_gym.policies.legs import LegPolicy, shipped_leg_policy
from qldpc_gym.problems.problem import Problem, as_seed

_SEARCH_VERSION = 2
"""Raised whenever the search changes, so that its results never merge with older ones."""

_FIRST_SWEEPS = 10
_UNRIVALLED = 40.0
_ONLY_COPY = np.zeros(1, np.int64)


class _Workspace(NamedTuple):
    first_leg: Any
    search: Search
    actor: Any
    """A compiled network, or a copy of the Python agent."""


class RelayDecoder(Decoder):
    """See docs/relay.md. `policy`, `max_iter` and `max_llr` are those of the first leg.

    A circuit has no first leg unless it is given a `policy`. `effort` multiplies the legs allowed,
    divides the sweeps within which the first leg is trusted, and by its square root multiplies the
    votes needed to stop.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        leg_policy: LegPolicy | PathLike | Callable[[Any], Any] | None = None,
        effort: float = 1.0,
        seed: int = 0,
        policy: Policy | PathLike | Callable[..., float] | None = None,
        max_iter: int = _FIRST_SWEEPS,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, {})
        max_iter = whole_number("max_iter", max_iter, 1, 2**31)
        self._legs = Legs(problem)
        self._rules = self._legs.rules(effort, as_seed(seed))
        self._trusted = int((SHORT_SWEEPS + _FIRST_SWEEPS) / effort)
        self._agent = _choose(leg_policy, self._legs.family)
        self.releases_gil = type(self._agent) is LegPolicy
        self._first_leg = None
        if policy is not None or not self._legs.on_circuit:
            self._first_leg = first_leg(problem, policy=policy, max_iter=max_iter, max_llr=max_llr)
            self.settings |= self._first_leg.settings
        self.settings |= {
            "max_iter": max_iter,
            "max_llr": real_number("max_llr", max_llr, 1, 36),
            "effort": float(effort),
            "seed": self._rules.seed,
            "leg_policy": "random" if _is_random(leg_policy) else agent_fingerprint(self._agent),
            "search": _SEARCH_VERSION,
        }

    def _new_workspace(self) -> _Workspace:
        first = self._first_leg and self._first_leg._new_workspace()
        search = self._legs.new_search(observed=0 if self.releases_gil else 1)
        self._legs.set_priors(search, self.problem.priors)
        if self.releases_gil:
            return _Workspace(first, search, self._agent.compiled())
        return _Workspace(first, search, prepared_copy(self._agent, self.problem))

    def _decode(
        self, workspace: _Workspace, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        shots, corrections, _ = self._search(workspace, syndromes, outcome, priors, predict=False)
        outcome.corrections[shots] = corrections

    def _predict(
        self, workspace: _Workspace, syndromes: Bits, prediction: Prediction, priors: Array | None
    ) -> None:
        columns = self.problem.h.shape[1] if self._first_leg else 0
        counts = prediction.iterations, prediction.rounds, prediction.updates
        first = Outcome(
            np.empty((len(syndromes), columns), np.uint8), prediction.converged, *counts
        )
        shots, flips, found = self._search(workspace, syndromes, first, priors, predict=True)
        if self._first_leg:
            prediction.observables[:] = self.problem.predict_observables(first.corrections)
        prediction.observables[shots] = flips
        gaps = np.full(len(syndromes), np.inf)
        gaps[shots] = found
        # A rival may have gone unseen, and is the likelier to exist the longer a shot took.
        ceiling = _UNRIVALLED / np.sqrt(np.maximum(prediction.rounds, 1))
        if self._first_leg:
            ceiling = _UNRIVALLED / np.sqrt(1 + prediction.updates / max(self.problem.n, 1))
        prediction.confidence[:] = np.where(
            prediction.converged, np.minimum(gaps, ceiling), -np.inf
        )

    def _search(
        self,
        workspace: _Workspace,
        syndromes: Bits,
        outcome: Outcome,
        priors: Array | None,
        *,
        predict: bool,
    ) -> tuple[Array, Bits, Array]:
        """Run the first leg and then the others. Return the shots that needed those, and for each
        its correction or its observables, and its gap."""
        shots, given = np.arange(len(syndromes)), dict[str, Any]()
        if self._first_leg:
            self._first_leg._decode(workspace.first_leg, syndromes, outcome, priors)
            shots = np.flatnonzero(~outcome.converged | (outcome.iterations > self._trusted))
            given = {"guessed": outcome.converged[shots], "guesses": outcome.corrections[shots]}
        if not len(shots):
            return shots, np.zeros((0, 1), np.uint8), np.zeros(0)
        if priors is not None:
            given["priors"] = priors if len(shots) == len(priors) else priors[shots]
        if self.releases_gil:
            state = workspace.search, self._rules, workspace.actor
            answers = self._legs.decode(*state, syndromes[shots], predict=predict, **given)
        else:
            answers = self._play(workspace, syndromes[shots], given, predict)
        if priors is not None:
            self._legs.set_priors(workspace.search, self.problem.priors)
        outcome.converged[shots] = answers.converged
        outcome.iterations[shots] += answers.sweeps
        outcome.rounds[shots] = np.maximum(outcome.rounds[shots] + answers.legs, 1)
        outcome.updates[shots] += answers.updates
        return shots, answers.effects, answers.gap

    def _play(
        self, workspace: _Workspace, syndromes: Bits, given: dict[str, Any], predict: bool
    ) -> Answers:
        """Let a Python agent act for each chain, as it does in `QLDPC-Relay-v0`."""
        legs, agent, played = self._legs, workspace.actor, []
        state = workspace.search, self._rules, _ONLY_COPY
        for shot, syndrome in enumerate(syndromes):
            own = {key: rows[shot : shot + 1] for key, rows in given.items()}
            answers = legs.start(*state, syndrome[None], **own)
            if hasattr(agent, "reset"):
                agent.reset(zlib.crc32(syndrome.tobytes()))
            while not answers.ended[0]:
                (seen,) = legs.features(workspace.search, _ONLY_COPY)
                acted = agent(seen) if getattr(agent, "batched", False) else [*map(agent, seen)]
                answers = legs.step(*state, checked_actions(acted, (CHAINS, legs.nodes, 2))[None])
            if predict:
                answers = answers._replace(
                    effects=self.problem.predict_observables(answers.effects)
                )
            played.append(answers)
        return Answers(*map(np.concatenate, zip(*played, strict=True)))


def first_leg(problem: Problem, *, max_iter: int = _FIRST_SWEEPS, **options: Any) -> Decoder:
    """`rl-svns` with its skipping sweeps, and then `max_iter` whole ones."""
    sweeps = min(SHORT_SWEEPS + max_iter, 2**31)
    return LearnedDecoder(problem, skip=True, max_iter=sweeps, **options)


def _choose(given: Any, family: str) -> Any:
    """A `LegPolicy` or a Python agent, from any form of the option `leg_policy`."""
    if given is None:
        return shipped_leg_policy(family)
    if isinstance(given, str | os.PathLike):
        return LegPolicy.random() if _is_random(given) else LegPolicy.load(given)
    if not callable(given):
        raise TypeError(
            "leg_policy must be 'random', a LegPolicy, the path of one, or an agent for "
            f"QLDPC-Relay-v0; got {type(given).__name__}"
        )
    return given


def _is_random(given: Any) -> bool:
    return isinstance(given, str) and given == "random"
