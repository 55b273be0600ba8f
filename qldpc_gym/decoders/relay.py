"""`rl-relay`: a search under a leg policy and a stop policy."""

import copy
import os
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._frozen import own_memory
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.agent import agent_fingerprint, prepared_copy
from qldpc_gym.decoders.base import Decoder, Prediction
from qldpc_gym.engines.driver import FIRST_COPY, checked_actions, checked_stops, new_answers
from qldpc_gym.engines.pipeline import FIRST_SWEEPS, Form, Pipeline, Workspace
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.missing import existing
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.kernels.bp.state import DEFAULT_MAX_LLR
from qldpc_gym.kernels.search.advance import FOR_LEG, IMPOSSIBLE, STRAINED, SURPRISING, Answers, Job
from qldpc_gym.kernels.search.graph.plan import CHAINS
from qldpc_gym.kernels.trellis import Tables, build_trellis, decode_exactly, new_tables
from qldpc_gym.policies.choice import Policy, choose_policy, choose_stop
from qldpc_gym.policies.legs import LegPolicy
from qldpc_gym.policies.stop import StopPolicy
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem, as_seed

_SEARCH_VERSION = 6
"""Raised whenever the search changes, so that its results never merge with older ones."""

_REASONS = {
    IMPOSSIBLE: "it found no explanation of a shot without an error whose prior is 0, so the "
    "priors may not be those of the shots",
    STRAINED: "errors that flip detectors of both bases are far likelier than their X and Z parts, "
    "and a leg policy that runs in Python needs the graph split into those parts; export it as a "
    "LegPolicy",
    SURPRISING: "a shot holds far more faults than the priors expect, so they may be too low",
}


class _Thread(NamedTuple):
    searches: dict[Form, Workspace]
    """Each is made when it is first needed."""
    borrowed: set[Form]
    """Those that hold some shot's priors, and not the problem's."""
    tables: Tables | None
    leg_agent: Any
    stop_agent: Any
    """Copies of the policies, if either is played in Python."""


class _Shots(NamedTuple):
    """One row a shot."""

    syndromes: Bits
    priors: Array | None
    first: Outcome | None = None

    def take(self, rows: Array | slice) -> "_Shots":
        priors = None if self.priors is None else self.priors[rows]
        first = self.first and Outcome(*(field[rows] for field in self.first))
        return _Shots(self.syndromes[rows], priors, first)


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
        if policy is not None:  # a table may be edited afterwards, and a file may go
            policy = choose_policy(policy, problem)
            policy = copy.deepcopy(policy) if isinstance(policy, QTable) else policy
        first: dict[str, Any] = {"policy": policy, "max_iter": max_iter, "max_llr": max_llr}
        self._pipeline = Pipeline(problem, effort, as_seed(seed), _choose_legs(leg_policy), **first)
        legs = self._pipeline.leg_policy
        self.releases_gil = type(legs) is LegPolicy and type(stop) in (str, StopPolicy)
        self._warned: set[int] = set()
        self._trellis = None
        if leg_policy is None and stop_policy is None and policy is None:
            nodes = np.delete(np.arange(problem.n), problem.absent)
            self._trellis = build_trellis(problem.h, problem.observables, problem.sides, nodes)
        if self._pipeline.first_leg:
            self.settings |= self._pipeline.first_leg.settings
        self.settings |= {
            "max_iter": max_iter,
            "max_llr": real_number("max_llr", max_llr, 1, 36),
            "effort": float(effort),
            "seed": self._pipeline.settings.seed,
            "leg_policy": "random" if _is(leg_policy, "random") else agent_fingerprint(legs),
            "stop_policy": stop if isinstance(stop, str) else agent_fingerprint(stop),
            "search": _SEARCH_VERSION,
        }
        self._options = first | {
            "effort": effort,
            "seed": self.settings["seed"],
            "leg_policy": leg_policy if leg_policy is None or _is(leg_policy, "random") else legs,
            "stop_policy": None if stop_policy is None else stop,
        }
        self._derived = {*vars(self), "_derived", "_sealed"} - {"problem", "_options"}

    def __getstate__(self) -> dict[str, Any]:
        """The problem, the options and what a subclass added. The search is built anew."""
        return {name: value for name, value in vars(self).items() if name not in self._derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = own_memory(state)
        RelayDecoder.__init__(self, state["problem"], **state["_options"])
        vars(self._seal()).update(state)

    def _new_workspace(self) -> _Thread:
        tables = self._trellis and new_tables(self._trellis)
        if self.releases_gil:
            return _Thread({}, set(), tables, None, None)
        agents = self._pipeline.leg_policy, self._stop
        return _Thread({}, set(), tables, *(prepared_copy(agent, self.problem) for agent in agents))

    def _decode(
        self, thread: _Thread, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        answers = self._solve(thread, _Shots(syndromes, priors), predict=False)
        outcome.corrections[:] = answers.effects
        _fill_in(outcome, answers.records)

    def _predict(
        self, thread: _Thread, syndromes: Bits, prediction: Prediction, priors: Array | None
    ) -> None:
        records, effects, _ = self._solve(thread, _Shots(syndromes, priors), predict=True)
        prediction.observables[:], prediction.confidence[:] = effects, records["confidence"]
        _fill_in(prediction, records)
        if np.count_nonzero(records["doubts"]):
            self._warn(int(np.bitwise_or.reduce(records["doubts"])))

    def _warn(self, doubts: int) -> None:
        """Give each reason once."""
        for doubt, reason in _REASONS.items():
            if doubts & doubt and doubt not in self._warned:
                self._warned.add(doubt)
                message = f"rl-relay cannot vouch for its confidence on {self.problem}: {reason}"
                warnings.warn(message, stacklevel=2)

    def _solve(self, thread: _Thread, shots: _Shots, predict: bool) -> Answers:
        """Decode a small problem exactly, and leave to the search what its priors rule out."""
        if self._trellis is None or thread.tables is None:
            return self._search(thread, shots, predict)
        priors = self.problem.priors[None] if shots.priors is None else shots.priors
        found, confidence = decode_exactly(self._trellis, thread.tables, shots.syndromes, priors)
        effects = self.problem.predict_observables(found) if predict else found
        answers = new_answers(len(found), effects.shape[1])
        records, answers.effects[:] = answers.records, effects
        records["converged"], records["confidence"], records["legs"] = 1, confidence, 1
        records["sweeps"] = shots.syndromes.any(axis=1)
        records["updates"] = records["sweeps"] * len(self._trellis.node)
        if len(left := np.flatnonzero(np.isnan(confidence) | self._revives(shots))):
            _replace(answers, left, self._search(thread, shots.take(left), predict))
        return answers

    def _revives(self, shots: _Shots) -> Array:
        """For each shot, whether its priors allow a column that the problem lacks."""
        if shots.priors is None:
            return np.zeros(len(shots.syndromes), bool)
        return np.asarray(shots.priors[:, self.problem.absent, 1].any(axis=1))

    def _search(self, thread: _Thread, shots: _Shots, predict: bool) -> Answers:
        pipeline, form = self._pipeline, self._pipeline.form
        first = pipeline.run_first_leg(self._workspace_for(thread, form), *shots[:2])
        shots = shots._replace(first=first)
        if shots.priors is not None:
            form = form._replace(split=True)
        if form.lean and len(rows := np.flatnonzero(self._revives(shots))):
            others = np.delete(np.arange(len(shots.syndromes)), rows)
            answers = new_answers(len(shots.syndromes), self._job(thread, form, predict).width)
            for own, lean in ((others, True), (rows, False)):
                found = self._search_in(thread, Form(lean=lean), shots.take(own), predict)
                _replace(answers, own, found)
        else:
            answers = self._search_in(thread, form, shots, predict)
        if first is not None:
            answers.records["sweeps"] += first.iterations
            answers.records["updates"] += first.updates
            answers.records["legs"] += 1
        return answers

    def _search_in(self, thread: _Thread, form: Form, shots: _Shots, predict: bool) -> Answers:
        """The split into sides is a shortcut. Where it fails, the whole graph is searched."""
        pipeline, workspace = self._pipeline.in_form(form), self._workspace_for(thread, form)
        may_give_way = pipeline.searcher.is_split and not pipeline.is_outside
        job = workspace.jobs[predict]
        if may_give_way and shots.priors is not None:
            job = job._replace(settings=job.settings._replace(gives_way=True))
        if shots.priors is not None:
            thread.borrowed.add(form)
        elif form in thread.borrowed:
            pipeline.searcher.set_priors(workspace.search, self.problem.priors)
            thread.borrowed.remove(form)
        if self.releases_gil or not len(shots.syndromes):
            answers = pipeline.start(
                workspace, job, shots.syndromes, shots.first, priors=shots.priors
            )
        else:
            each = (shots.take(slice(shot, shot + 1)) for shot in range(len(shots.syndromes)))
            played = [_play(thread, pipeline, workspace, job, shot) for shot in each]
            answers = Answers(*map(np.concatenate, zip(*played, strict=True)))
        if may_give_way and np.count_nonzero(answers.records["doubts"]):
            rows = np.flatnonzero(answers.records["doubts"] & (STRAINED | IMPOSSIBLE))
            if len(rows):
                whole = form._replace(split=False)
                _replace(answers, rows, self._search_in(thread, whole, shots.take(rows), predict))
        return answers

    def _workspace_for(self, thread: _Thread, form: Form) -> Workspace:
        if form not in thread.searches:
            thread.searches[form] = self._pipeline.in_form(form).new_workspace(self._stop)
        return thread.searches[form]

    def _job(self, thread: _Thread, form: Form, predict: bool) -> Job:
        return self._workspace_for(thread, form).jobs[predict]


def _fill_in(result: Outcome | Prediction, records: Array) -> None:
    """What the two kinds of result have in common."""
    result.converged[:], result.iterations[:] = records["converged"], records["sweeps"]
    result.updates[:] = records["updates"]
    np.maximum(records["legs"], 1, out=result.rounds)


def _replace(answers: Answers, rows: Array, others: Answers) -> None:
    answers.records[rows], answers.effects[rows] = others.records, others.effects


def _play(
    thread: _Thread, pipeline: Pipeline, workspace: Workspace, job: Job, shot: _Shots
) -> Answers:
    """Let Python agents take each step that the search waits for, as in their environments."""
    for agent in (thread.leg_agent, thread.stop_agent):
        if hasattr(agent, "reset"):
            agent.reset(zlib.crc32(shot.syndromes.tobytes()))
    answers = pipeline.start(
        workspace, job, shot.syndromes, shot.first, priors=shot.priors, stop_features=True
    )
    searcher, state = pipeline.searcher, (job, workspace.search, FIRST_COPY)
    while waiting := answers.records["waiting"][0]:
        if waiting == FOR_LEG:
            acted = _ask(thread.leg_agent, searcher.features(*state[1:])[0])
            answers = searcher.run_legs(
                *state, checked_actions(acted, (CHAINS, searcher.nodes, 2))[None]
            )
        else:
            stops = checked_stops(_ask(thread.stop_agent, answers.stop_features), 1)
            answers = searcher.resume(*state, stops)
    return answers


def _ask(agent: Any, observations: Array) -> Any:
    return agent(observations) if getattr(agent, "batched", False) else [*map(agent, observations)]


def _choose_legs(given: Any) -> Any:
    """A `LegPolicy` or a Python agent, from any form of the option; None for the shipped one."""
    if isinstance(given, str | os.PathLike):
        if _is(given, "random"):
            return LegPolicy.random()
        return LegPolicy.load(existing(given, ["random"]))
    if given is not None and not callable(given):
        raise TypeError(
            "leg_policy must be 'random', a LegPolicy, the path of one, or an agent for "
            f"QLDPC-Relay-v0; got {type(given).__name__}"
        )
    return given


def _is(given: Any, name: str) -> bool:
    return isinstance(given, str) and given == name
