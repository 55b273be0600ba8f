"""The search as Python sees it: arrays in, one compiled call, arrays out."""

import math
from typing import Any

import numpy as np

from qldpc_gym._types import Array, Outcome
from qldpc_gym.codes import gf2
from qldpc_gym.jit.compile import compiled_for
from qldpc_gym.jit.records import record_dtype
from qldpc_gym.policies.network import new_dense
from qldpc_gym.policies.observations import COUNT, WIDTH
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms
from qldpc_gym.relay.search.advance import (
    ACCEPT,
    RUN_LEG,
    SEARCH_ON,
    SET_ODDS,
    START,
    Answer,
    Answers,
    Job,
    Shots,
    advance,
)
from qldpc_gym.relay.search.chains.policy import INPUTS, LegNetwork, new_network
from qldpc_gym.relay.search.graph.distance import measured
from qldpc_gym.relay.search.graph.kind import graph_kind
from qldpc_gym.relay.search.graph.plan import CHAINS, build_plan, column_lists
from qldpc_gym.relay.search.settings import MOST_LINK_SHARE, ON_CODES, SearchSettings, settings_for
from qldpc_gym.relay.search.state import Search, new_search
from qldpc_gym.relay.search.stop.decision import BY_VOTES, Stopper

_NO_BITS, _NO_NUMBERS = np.zeros((0, 0), np.uint8), np.zeros((0, 0), np.float32)
_NO_COUNTS = np.zeros(0, np.int64)
_ANSWER = record_dtype(Answer)
FIRST_COPY = np.zeros(1, np.int64)
_START = np.array([START])
_IDLE = Stopper(BY_VOTES, 0.0, *[new_dense([(np.zeros((COUNT, 1)), np.zeros(1))])] * 2)
_compiled: list[Any] = []
"""`advance` without numba's dispatch, which outlasts an easy shot. Its types never vary."""


def plain_network(*, outside: bool = False) -> LegNetwork:
    """The policy of no memory and no offsets, or the stand-in for an agent `outside` the kernel."""
    return new_network(np.zeros((INPUTS, 0)), np.zeros((INPUTS, 4)))._replace(outside=outside)


class Searcher:
    """Searches on one graph. Nodes are in the order of `mechanisms.sides`.

    A search keeps its priors from shot to shot, and has none at first.
    """

    def __init__(self, problem: Problem, on_circuit: bool = False, **form: Any) -> None:
        """`form` is any of the keywords of `find_mechanisms`."""
        self.mechanisms = find_mechanisms(problem, **form)
        plan, self._number = build_plan(self.mechanisms)
        self.plan, self.nodes = measured(plan), plan.nodes
        self.is_split, self.on_circuit, self.family = graph_kind(problem, plan, on_circuit)
        effects = [self.mechanisms.columns]
        if problem.observables is not None:
            effects.append(gf2.product(problem.observables, self.mechanisms.columns))
        self._effects = [(column_lists(matrix), matrix.shape[0]) for matrix in effects]

    def settings(self, effort: float, seed: int = 0) -> SearchSettings:
        settings = settings_for(self._usual_settings(), effort, seed)
        return settings if self.is_split else settings._replace(turns=0)

    def _usual_settings(self) -> SearchSettings:
        return SearchSettings() if self.on_circuit else ON_CODES

    def needs_whole_graph(self, priors: Array) -> bool:
        """Whether the graph is split, and these priors do not suit that."""
        if not self.is_split:
            return False
        search = self.new_search()
        self.set_priors(search, priors)
        return bool(search.odds.channel["link_share"][0, 0] > MOST_LINK_SHARE)

    def job(
        self,
        settings: SearchSettings,
        network: LegNetwork,
        stopper: Stopper,
        *,
        predict: bool = False,
    ) -> Job:
        """With `predict` the effects are the observables, and else the problem's columns."""
        effects, width = self._effects[predict]
        return Job(self.plan, settings, network, stopper, effects, width)

    def new_search(self, copies: int = 1, *, observed: bool = False) -> Search:
        """`observed` is for a leg policy outside the kernel."""
        return new_search(self.plan, WIDTH, COUNT, copies, observed=observed)

    def set_priors(self, search: Search, priors: Array, copy: int = 0) -> None:
        """`priors` is as `Problem.priors`."""
        job, copies = self.job(self._usual_settings(), plain_network(), _IDLE), np.array([copy])
        _advance(
            job, search, np.array([SET_ODDS]), copies, 1, odds=self.mechanisms.as_odds(priors[None])
        )

    def start(
        self,
        job: Job,
        search: Search,
        syndromes: Array,
        copies: Array = FIRST_COPY,
        *,
        priors: Array | None = None,
        first: Outcome | None = None,
        stop_features: bool = False,
    ) -> Answers:
        """Run each shot until it ends or waits, from what its `first` leg found.

        `priors` has a row for each shot. With `stop_features`, the answers have the last ones read.
        """
        given: dict[str, Any] = {"stop_features": stop_features}
        if priors is not None:
            given["odds"] = self.mechanisms.as_odds(priors)
        if first is not None:
            given["guessed"] = first.iterations * first.converged
            given["guesses"] = self.mechanisms.as_guesses(first.corrections)
        if job.network.outside:
            search.features[copies] = 0
        return _advance(job, search, _START, copies, len(syndromes), syndromes=syndromes, **given)

    def run_legs(self, job: Job, search: Search, copies: Array, actions: Array) -> Answers:
        """Go on in these copies. `actions` is (copies, chains, nodes, 2)."""
        rows = search.actions["values"].reshape(-1, self.nodes, 2, CHAINS)
        rows[copies[:, None], self._number] = np.moveaxis(actions, 1, 3)
        return self.resume(job, search, copies, np.array([RUN_LEG]))

    def resume(self, job: Job, search: Search, copies: Array, tasks: Array) -> Answers:
        """Go on in these copies, with one task for all or one for each."""
        if job.network.outside:
            search.features[copies] = 0
        return _advance(job, search, tasks, copies, len(copies), stop_features=True)

    def features(self, search: Search, copies: Array) -> Array:
        """A new array of shape (copies, chains, nodes, features)."""
        rows = search.features["values"].reshape(-1, self.nodes, WIDTH, CHAINS)
        return np.ascontiguousarray(np.moveaxis(rows[copies[:, None], self._number], 3, 1))

    def decisions(self, search: Search, copy: int) -> Array:
        """The nodes that the first chain flips, with those that stay outside its region."""
        place = search.awake.place[copy, self._number]
        flips = np.append(np.uint8(0), search.chains.decision[copy] & 1)[place]
        return np.asarray(flips ^ search.best.backdrop[copy, self._number])

    def residual(self, search: Search, copy: int) -> Array:
        """The checks that the first chain leaves unsatisfied."""
        number = self.plan.check_number
        own, untouched = (
            search.chains.residual[copy, number] & 1,
            search.best.syndrome[copy, number],
        )
        return np.asarray(np.where(search.awake.touched[copy, number], own, untouched))

    def awake(self, search: Search, copy: int) -> Array:
        return np.asarray(search.awake.place[copy, self._number] > 0)

    def faults(self, search: Search, copy: int) -> Array:
        """The nodes that the best correction flips."""
        return np.asarray(search.best.flipped[copy, self._number])


def new_answers(count: int, width: int, stop_features: bool = False) -> Answers:
    seen = np.zeros((count, COUNT), np.float32) if stop_features else _NO_NUMBERS
    return Answers(np.zeros(count, _ANSWER), np.zeros((count, width), np.uint8), seen)


def _advance(
    job: Job,
    search: Search,
    tasks: Array,
    copies: Array,
    count: int,
    *,
    syndromes: Array = _NO_BITS,
    odds: tuple[Array, Array] = (_NO_NUMBERS, _NO_BITS),
    guessed: Array = _NO_COUNTS,
    guesses: Array = _NO_BITS,
    stop_features: bool = False,
) -> Answers:
    tasks, copies = np.ascontiguousarray(tasks, np.int64), np.ascontiguousarray(copies, np.int64)
    syndromes = np.ascontiguousarray(syndromes, np.uint8)
    shots = Shots(tasks, copies, syndromes, *odds, guessed, guesses)
    answers = new_answers(count, job.width, stop_features)
    if not _compiled:
        _compiled.append(compiled_for(advance, job, search, shots, answers))
    _compiled[0](job, search, shots, answers)
    return answers


def checked_actions(given: Any, shape: tuple[int, ...]) -> Array:
    """One action for each of `shape[0]` agents, as float32 of `shape`, clipped to [-1, 1].

    `shape` ends in (nodes, 2). An action may be flat, or in that shape.
    """
    try:
        actions = np.asarray(given, np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"an action must be an array of numbers: {error}") from error
    size = math.prod(shape[1:])
    if actions.shape[:1] != shape[:1]:
        raise ValueError(f"expected {shape[0]} actions, got an array of shape {actions.shape}")
    if actions.size != shape[0] * size or actions.shape[-1] not in (2, 2 * shape[-2], size):
        raise ValueError(
            f"an action is {size} numbers, a strength and an offset for each node in turn; "
            f"got shape {actions.shape[1:]}"
        )
    actions = actions.reshape(shape)
    if np.isnan(actions).any():
        raise ValueError(f"the action of node {np.argwhere(np.isnan(actions))[0][-2]} is NaN")
    return np.asarray(np.clip(actions, -1, 1))


def checked_stops(given: Any, count: int) -> Array:
    """The task for each of `count` actions of a stop policy."""
    try:
        actions = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):
        actions = np.zeros(0)
    is_whole = actions.shape == (count,) and actions.dtype.kind in "biu"
    if not is_whole or actions.min() < 0 or actions.max() > 1:
        shown = given[0] if count == 1 and isinstance(given, list) and len(given) == 1 else given
        number = "" if count == 1 else f"each of {count} actions of "
        raise ValueError(
            f"{number}a stop policy must give the integer 0 to accept or 1 to search on, "
            f"got {shown!r}"
        )
    return np.where(actions, SEARCH_ON, ACCEPT)
