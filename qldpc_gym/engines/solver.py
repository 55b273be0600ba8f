"""`rl-relay` on one graph: the trellis if it is small, and else the search that suits a shot."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.engines.driver import FIRST_COPY, checked_actions, checked_stops, new_answers
from qldpc_gym.engines.pipeline import Form, Pipeline, Workspace
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.kernels.search.advance import FOR_LEG, IMPOSSIBLE, STRAINED, Answers, Job
from qldpc_gym.kernels.search.graph.plan import CHAINS
from qldpc_gym.kernels.trellis import Tables, build_trellis, decode_exactly, new_tables


class SolverWorkspace(NamedTuple):
    """What one thread decodes in."""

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


class Solver:
    """With `exact`, the search gets only the shots that a small problem's priors rule out."""

    def __init__(self, pipeline: Pipeline, stop_policy: Any, *, exact: bool) -> None:
        self.pipeline = pipeline
        self.problem = problem = pipeline.problem
        self._stop = stop_policy
        self._trellis = None
        if exact:
            nodes = np.delete(np.arange(problem.n), problem.absent)
            self._trellis = build_trellis(problem.h, problem.observables, problem.sides, nodes)

    def new_workspace(self, leg_agent: Any, stop_agent: Any) -> SolverWorkspace:
        tables = self._trellis and new_tables(self._trellis)
        return SolverWorkspace({}, set(), tables, leg_agent, stop_agent)

    def solve(self, thread: Any, syndromes: Bits, priors: Array | None, predict: bool) -> Answers:
        """The effects are the observables if it is to `predict`, and otherwise the columns."""
        shots = _Shots(syndromes, priors)
        if self._trellis is None or thread.tables is None:
            return self._search(thread, shots, predict)
        rows = self.problem.priors[None] if priors is None else priors
        found, confidence = decode_exactly(self._trellis, thread.tables, syndromes, rows)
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

    def _search(self, thread: SolverWorkspace, shots: _Shots, predict: bool) -> Answers:
        pipeline, form = self.pipeline, self.pipeline.form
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

    def _search_in(
        self, thread: SolverWorkspace, form: Form, shots: _Shots, predict: bool
    ) -> Answers:
        """The split into sides is a shortcut. Where it fails, the whole graph is searched."""
        pipeline, workspace = self.pipeline.in_form(form), self._workspace_for(thread, form)
        may_give_way = pipeline.searcher.is_split and not pipeline.is_outside
        job = workspace.jobs[predict]
        if may_give_way and shots.priors is not None:
            job = job._replace(settings=job.settings._replace(gives_way=True))
        if shots.priors is not None:
            thread.borrowed.add(form)
        elif form in thread.borrowed:
            pipeline.searcher.set_priors(workspace.search, self.problem.priors)
            thread.borrowed.remove(form)
        if thread.stop_agent is None or not len(shots.syndromes):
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

    def _workspace_for(self, thread: SolverWorkspace, form: Form) -> Workspace:
        if form not in thread.searches:
            thread.searches[form] = self.pipeline.in_form(form).new_workspace(self._stop)
        return thread.searches[form]

    def _job(self, thread: SolverWorkspace, form: Form, predict: bool) -> Job:
        return self._workspace_for(thread, form).jobs[predict]


def _replace(answers: Answers, rows: Array, others: Answers) -> None:
    answers.records[rows], answers.effects[rows] = others.records, others.effects


def _play(
    thread: SolverWorkspace, pipeline: Pipeline, workspace: Workspace, job: Job, shot: _Shots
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
