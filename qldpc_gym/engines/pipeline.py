"""The way of a shot into the search, which `rl-relay`, `QLDPC-Stop-v0` and its trainer share."""

import copy
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.engines.bp import LearnedBP
from qldpc_gym.engines.driver import FIRST_COPY, Legs, plain_network
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.kernels.schedules.episode import SHORT_SWEEPS
from qldpc_gym.kernels.search.advance import Answers, Job
from qldpc_gym.kernels.search.state import Search
from qldpc_gym.policies.legs import LegPolicy, shipped_leg_policy
from qldpc_gym.policies.stop import stopper_for
from qldpc_gym.problems.problem import Problem

FIRST_SWEEPS = 10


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
        **options: Any,
    ) -> None:
        self.problem, self._chosen = problem, (effort, seed, leg_policy)
        self.is_outside = leg_policy is not None and type(leg_policy) is not LegPolicy
        self._forms: dict[Form, Pipeline] = {}
        self._lay_out(Form(lean=len(problem.absent) > 0 and not self.is_outside))
        wanted = options.get("policy") is not None or not self.legs.on_circuit
        self.first_leg = FirstLeg(problem, **options) if wanted else None
        if not self.is_outside and self.legs.is_strained(problem.priors):
            self._forms[self.form] = copy.copy(self)
            self._lay_out(self.form._replace(split=False), self.legs.on_circuit)

    def _lay_out(self, form: Form, on_circuit: bool = False) -> None:
        effort, seed, leg_policy = self._chosen
        absent = self.problem.absent if form.lean else None
        self.form, self.legs = form, Legs(self.problem, on_circuit, split=form.split, absent=absent)
        self.rules = self.legs.rules(effort, seed)
        self.leg_policy = shipped_leg_policy(self.legs.family) if leg_policy is None else leg_policy

    def in_form(self, form: Form) -> "Pipeline":
        """The same on another graph of the problem, which is laid out when it is first needed."""
        if form == self.form:
            return self
        if form not in self._forms:
            other = copy.copy(self)
            other._lay_out(form, self.legs.on_circuit)
            self._forms[form] = other
        return self._forms[form]

    def new_workspace(self, stop_policy: Any, copies: int = 1) -> Workspace:
        """`stop_policy` is as `stopper_for` takes it."""
        outside = self.is_outside
        network = plain_network(outside=True) if outside else self.leg_policy.compiled()
        search, stopper = self.legs.new_search(copies, observed=outside), stopper_for(stop_policy)
        for number in range(copies):
            self.legs.set_priors(search, self.problem.priors, number)
        kinds = (False,) if self.problem.observables is None else (False, True)
        jobs = {kind: self.legs.job(self.rules, network, stopper, predict=kind) for kind in kinds}
        return Workspace(self.first_leg and self.first_leg._new_workspace(), search, jobs)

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
        """Run each shot on from its `first` leg until it ends or waits, as `Legs.start` does."""
        return self.legs.start(job, workspace.search, syndromes, copy, first=first, **given)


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
