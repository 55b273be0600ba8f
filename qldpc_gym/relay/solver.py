"""`rl-relay` on one problem, as its decoder, its environments and its trainers run it."""

import copy
import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Bits, Outcome
from qldpc_gym.bp.engine import LearnedBP
from qldpc_gym.bp.schedules.episode import SHORT_SWEEPS
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.verdict import failed_shots
from qldpc_gym.relay.agents import actions_for_batch
from qldpc_gym.relay.policies.legs import LegPolicy, shipped_leg_policy
from qldpc_gym.relay.policies.stop import stopper_for
from qldpc_gym.relay.search.advance import FOR_LEG, IMPOSSIBLE, LINKS_TOO_LIKELY, Answers, Job
from qldpc_gym.relay.search.graph.plan import CHAINS
from qldpc_gym.relay.search.state import Search
from qldpc_gym.relay.searcher import (
    FIRST_COPY,
    Searcher,
    checked_actions,
    checked_stops,
    new_answers,
    plain_network,
)
from qldpc_gym.relay.trellis import Tables, build_trellis, decode_exactly, new_tables

FIRST_SWEEPS = 10

OUTSIDE = object()
"""As a leg policy or a stop policy: the search waits for each action."""


class Form(NamedTuple):
    """Which graph of a problem is searched."""

    split: bool = True
    """Into two sides, if it has them."""
    without_absent: bool = False
    """Without `Problem.absent`."""


class Workspace(NamedTuple):
    """What one thread searches in."""

    first_leg: Any
    search: Search
    jobs: dict[bool, Job]
    """For corrections, and under True for observables."""
    problems: list[Problem]
    """The one whose priors each copy of the search has."""


class SolverWorkspace(NamedTuple):
    """What one thread decodes in."""

    searches: dict[Form, Workspace]
    """Each is made when it is first needed."""
    borrowed: set[Form]
    """Those that hold some shot's priors, and not the problem's."""
    tables: Tables | None
    stop_policy: Any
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
    """A first leg where that pays, and then the search. `options` are those of the first leg.

    `solve` decodes shots to their end, each on the graph that suits it, and with `exact` on a
    trellis where the problem is small. `start` and `resume` are for a policy outside the kernel.

    Attributes:
        form: That which suits the problem's own priors. A leg policy outside the kernel always gets
            the graph of `QLDPC-Relay-v0`, as its actions have that graph's shape.
        leg_policy: A `LegPolicy` runs compiled. For any other agent, the search waits.
    """

    def __init__(
        self,
        problem: Problem,
        effort: float = 1.0,
        seed: int = 0,
        leg_policy: Any = None,
        *,
        first_leg: bool = True,
        exact: bool = False,
        **options: Any,
    ) -> None:
        self.problem, self._chosen = problem, (effort, seed, leg_policy)
        self.is_outside = leg_policy is not None and type(leg_policy) is not LegPolicy
        self._forms: dict[Form, Solver] = {}
        self._lay_out(Form(without_absent=len(problem.absent) > 0 and not self.is_outside))
        wanted = options.get("policy") is not None or not (
            self.searcher.on_circuit or problem._has_y_checks
        )
        self.first_leg = FirstLeg(problem, **options) if first_leg and wanted else None
        if not self.is_outside and self.searcher.needs_whole_graph(problem.priors):
            self._forms[self.form] = copy.copy(self)
            self._lay_out(self.form._replace(split=False), self.searcher.on_circuit)
        self._trellis = None
        if exact:
            nodes = np.delete(np.arange(problem.n), problem.absent)
            self._trellis = build_trellis(problem.h, problem.observables, problem.sides, nodes)

    def _lay_out(self, form: Form, on_circuit: bool = False) -> None:
        effort, seed, leg_policy = self._chosen
        absent = self.problem.absent if form.without_absent else None
        self.form, self.searcher = (
            form,
            Searcher(self.problem, on_circuit, split=form.split, absent=absent),
        )
        self.settings = self.searcher.settings(effort, seed)
        self.leg_policy = (
            shipped_leg_policy(self.searcher.family) if leg_policy is None else leg_policy
        )

    def in_form(self, form: Form) -> "Solver":
        """The same on another graph of the problem, which is laid out when it is first needed."""
        if form == self.form:
            return self
        if form not in self._forms:
            other = copy.copy(self)
            other._lay_out(form, self.searcher.on_circuit)
            self._forms[form] = other
        return self._forms[form]

    def new_workspace(self, stop_policy: Any, copies: int = 1) -> Workspace:
        """`stop_policy` is as `stopper_for` takes it."""
        outside = self.is_outside
        network = plain_network(outside=True) if outside else self.leg_policy.compiled()
        search, stopper = (
            self.searcher.new_search(copies, observed=outside),
            stopper_for(stop_policy),
        )
        for number in range(copies):
            self.searcher.set_priors(search, self.problem.priors, number)
        kinds = (False,) if self.problem.observables is None else (False, True)
        jobs = {
            kind: self.searcher.job(self.settings, network, stopper, predict=kind) for kind in kinds
        }
        first = self.first_leg and self.first_leg._new_workspace()
        return Workspace(first, search, jobs, [self.problem] * copies)

    def use(self, workspace: Workspace, problem: Problem, copy: int = 0) -> None:
        """Let a copy decode by the priors of another problem on the same graph."""
        if problem is not workspace.problems[copy]:
            self.searcher.set_priors(workspace.search, problem.priors, copy)
            workspace.problems[copy] = problem

    def run_first_leg(
        self, workspace: Workspace, syndromes: Bits, priors: Array | None
    ) -> Outcome | None:
        return (
            self.first_leg.run(syndromes, priors, workspace.first_leg) if self.first_leg else None
        )

    def start(
        self,
        workspace: Workspace,
        job: Job,
        syndromes: Bits,
        first: Outcome | None,
        copy: Array = FIRST_COPY,
        **given: Any,
    ) -> Answers:
        """Run each shot on from its `first` leg until it ends or waits: see `Searcher.start`."""
        return self.searcher.start(job, workspace.search, syndromes, copy, first=first, **given)

    def truths(self, errors: Bits) -> Bits:
        """The observables that each error flips; the error itself where there are none."""
        observables = self.problem.observables
        if observables is None:
            return errors
        flips = np.divmod(np.flatnonzero(errors.view(bool)), max(errors.shape[1], 1))
        sparse_errors = sparse.csr_matrix((np.ones(len(flips[0]), np.uint8), flips), errors.shape)
        return np.asarray((sparse_errors @ observables.T).toarray() & 1)

    def is_wrong(self, answers: Answers, truths: Bits) -> Array:
        """A search that waits has not failed to converge."""
        wrong = (answers.effects != truths).any(axis=1)
        converged = (answers.records["converged"] != 0) | (answers.records["waiting"] != 0)
        return failed_shots(self.problem, wrong, converged)

    def resume(self, workspace: Workspace, job: Job, copies: Array, tasks: Array) -> Answers:
        """Go on in these copies, after the choice of a stop policy outside the kernel."""
        return self.searcher.resume(job, workspace.search, copies, tasks)

    def new_thread(self, stop_policy: Any, leg_agent: Any, stop_agent: Any) -> SolverWorkspace:
        tables = self._trellis and new_tables(self._trellis)
        return SolverWorkspace({}, set(), tables, stop_policy, leg_agent, stop_agent)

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
        form = self.form
        first = self.run_first_leg(self._workspace_for(thread, form), *shots[:2])
        shots = shots._replace(first=first)
        if shots.priors is not None:
            form = form._replace(split=True)
        if form.without_absent and len(rows := np.flatnonzero(self._revives(shots))):
            others = np.delete(np.arange(len(shots.syndromes)), rows)
            answers = new_answers(len(shots.syndromes), self._job(thread, form, predict).width)
            for own, without_absent in ((others, True), (rows, False)):
                found = self._search_in(
                    thread, Form(without_absent=without_absent), shots.take(own), predict
                )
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
        solver = self.in_form(form)
        workspace = self._workspace_for(thread, form)
        may_give_way = solver.searcher.is_split and not solver.is_outside
        job = workspace.jobs[predict]
        if may_give_way and shots.priors is not None:
            job = job._replace(settings=job.settings._replace(gives_way=True))
        if shots.priors is not None:
            thread.borrowed.add(form)
        elif form in thread.borrowed:
            solver.searcher.set_priors(workspace.search, self.problem.priors)
            thread.borrowed.remove(form)
        if thread.stop_agent is None or not len(shots.syndromes):
            answers = solver.start(
                workspace, job, shots.syndromes, shots.first, priors=shots.priors
            )
        else:
            each = (shots.take(slice(shot, shot + 1)) for shot in range(len(shots.syndromes)))
            played = [_play(thread, solver, workspace, job, shot) for shot in each]
            answers = Answers(*map(np.concatenate, zip(*played, strict=True)))
        if may_give_way and np.count_nonzero(answers.records["doubts"]):
            rows = np.flatnonzero(answers.records["doubts"] & (LINKS_TOO_LIKELY | IMPOSSIBLE))
            if len(rows):
                whole = form._replace(split=False)
                _replace(answers, rows, self._search_in(thread, whole, shots.take(rows), predict))
        return answers

    def _workspace_for(self, thread: SolverWorkspace, form: Form) -> Workspace:
        if form not in thread.searches:
            thread.searches[form] = self.in_form(form).new_workspace(thread.stop_policy)
        return thread.searches[form]

    def _job(self, thread: SolverWorkspace, form: Form, predict: bool) -> Job:
        return self._workspace_for(thread, form).jobs[predict]


def _replace(answers: Answers, rows: Array, others: Answers) -> None:
    answers.records[rows], answers.effects[rows] = others.records, others.effects


def _play(
    thread: SolverWorkspace, solver: Solver, workspace: Workspace, job: Job, shot: _Shots
) -> Answers:
    """Let Python agents take each step that the search waits for, as in their environments."""
    for agent in (thread.leg_agent, thread.stop_agent):
        if hasattr(agent, "reset"):
            agent.reset(zlib.crc32(shot.syndromes.tobytes()))
    answers = solver.start(
        workspace, job, shot.syndromes, shot.first, priors=shot.priors, stop_features=True
    )
    searcher, state = solver.searcher, (job, workspace.search, FIRST_COPY)
    while waiting := answers.records["waiting"][0]:
        if waiting == FOR_LEG:
            acted = actions_for_batch(thread.leg_agent, searcher.features(*state[1:])[0])
            answers = searcher.run_legs(
                *state, checked_actions(acted, (CHAINS, searcher.nodes, 2))[None]
            )
        else:
            stops = checked_stops(actions_for_batch(thread.stop_agent, answers.stop_features), 1)
            answers = searcher.resume(*state, stops)
    return answers


class FirstLeg(LearnedBP):
    """`rl-svns` with its skipping sweeps, and then `max_iter` whole ones."""

    def __init__(self, problem: Problem, *, max_iter: int = FIRST_SWEEPS, **options: Any) -> None:
        super().__init__(
            problem, skip=True, max_iter=min(SHORT_SWEEPS + max_iter, 2**31), **options
        )

    def run(self, syndromes: Bits, priors: Array | None = None, workspace: Any = None) -> Outcome:
        shots, columns = len(syndromes), self.problem.h.shape[1]
        guesses, counts = np.empty((shots, columns), np.uint8), np.zeros((3, shots), np.int64)
        first = Outcome(guesses, np.empty(shots, bool), *counts)
        self._decode(workspace or self._new_workspace(), syndromes, first, priors)
        return first
