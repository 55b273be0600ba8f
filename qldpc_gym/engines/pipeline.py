"""The way of a shot into the search, which `rl-relay`, `QLDPC-Stop-v0` and its trainer share."""

import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym.codes.binary import Bits
from qldpc_gym.engines.bp import LearnedBP
from qldpc_gym.engines.driver import FIRST_COPY, Searcher, plain_network
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.kernels.schedules.episode import SHORT_SWEEPS
from qldpc_gym.kernels.search.advance import Answers, Job
from qldpc_gym.kernels.search.state import Search
from qldpc_gym.policies.legs import LegPolicy, shipped_leg_policy
from qldpc_gym.policies.stop import stopper_for
from qldpc_gym.problems.problem import Problem

FIRST_SWEEPS = 10

OUTSIDE = object()
"""As a leg policy or a stop policy: the search waits for each action."""


class Form(NamedTuple):
    """Which graph of a problem is searched."""

    split: bool = True
    """Into two sides, if it has them."""
    lean: bool = False
    """Without `Problem.absent`."""


class Workspace(NamedTuple):
    """What one thread searches in."""

    first_leg: Any
    search: Search
    jobs: dict[bool, Job]
    """For corrections, and under True for observables."""
    problems: list[Problem]
    """The one whose priors each copy of the search has."""


class Pipeline:
    """A first leg where that pays, and then the search. `options` are those of the first leg.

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
        **options: Any,
    ) -> None:
        self.problem, self._chosen = problem, (effort, seed, leg_policy)
        self.is_outside = leg_policy is not None and type(leg_policy) is not LegPolicy
        self._forms: dict[Form, Pipeline] = {}
        self._lay_out(Form(lean=len(problem.absent) > 0 and not self.is_outside))
        wanted = options.get("policy") is not None or not (
            self.searcher.on_circuit or problem._has_y_checks
        )
        self.first_leg = FirstLeg(problem, **options) if first_leg and wanted else None
        if not self.is_outside and self.searcher.is_strained(problem.priors):
            self._forms[self.form] = copy.copy(self)
            self._lay_out(self.form._replace(split=False), self.searcher.on_circuit)

    def _lay_out(self, form: Form, on_circuit: bool = False) -> None:
        effort, seed, leg_policy = self._chosen
        absent = self.problem.absent if form.lean else None
        self.form, self.searcher = (
            form,
            Searcher(self.problem, on_circuit, split=form.split, absent=absent),
        )
        self.settings = self.searcher.settings(effort, seed)
        self.leg_policy = (
            shipped_leg_policy(self.searcher.family) if leg_policy is None else leg_policy
        )

    def in_form(self, form: Form) -> "Pipeline":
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
        wrong = np.asarray((answers.effects != truths).any(axis=1))
        if self.problem.needs_convergence:
            wrong |= (answers.records["converged"] == 0) & (answers.records["waiting"] == 0)
        return wrong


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
