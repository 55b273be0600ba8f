"""`rl-relay` on a cleaned graph: without its redundant checks, and each part apart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.graphs.parts import Parts, find_parts
from qldpc_gym.relay.graphs.redundancy import Redundancy, find_redundancy
from qldpc_gym.relay.search.advance import Answers
from qldpc_gym.relay.searcher import new_answers
from qldpc_gym.relay.solver import Solver, SolverWorkspace
from qldpc_gym.relay.trellis import MOST_CONFIDENCE


class PartsSolver:
    """As `Solver`. Parts that are the same problem share one, and are its shots."""

    def __init__(
        self,
        problem: Problem,
        redundancy: Redundancy | None,
        kinds: list[Parts],
        build: Callable[[Problem], Solver],
    ) -> None:
        self._problem = problem
        self._redundancy = redundancy
        self._kinds = kinds
        self.solvers = [build(kind.problem) for kind in kinds]

    def new_thread(
        self, stop_policy: Any, leg_agent: Any, stop_agent: Any
    ) -> list[SolverWorkspace]:
        return [solver.new_thread(stop_policy, leg_agent, stop_agent) for solver in self.solvers]

    def solve(
        self, workspace: Any, syndromes: Bits, priors: Array | None, predict: bool
    ) -> Answers:
        shots = len(syndromes)
        observables: Any = self._problem.observables
        answers = new_answers(shots, observables.shape[0] if predict else self._problem.h.shape[1])
        records = answers.records
        converged = np.ones(shots, bool)
        if self._redundancy is not None:
            converged = ~self._redundancy.is_broken(syndromes)
        surprise = np.zeros(shots)  # minus the log of the chance that every part is right
        for kind, solver, own in zip(self._kinds, self.solvers, workspace, strict=True):
            copies = len(kind.checks)
            found = solver.solve(
                own,
                _as_shots(syndromes, kind.checks),
                None if priors is None else _as_shots(priors, kind.nodes),
                predict,
            )
            effects = found.effects.reshape(shots, copies * found.effects.shape[1])
            if predict:
                _add_flips(answers.effects, kind.observables.ravel(), effects)
            else:
                answers.effects[:, kind.columns.ravel()] = effects
            each = found.records.reshape(shots, copies)
            converged &= each["converged"].all(axis=1)
            records["doubts"] |= np.bitwise_or.reduce(each["doubts"], axis=1)
            records["legs"] = np.maximum(records["legs"], each["legs"].max(axis=1))
            records["sweeps"] = np.maximum(records["sweeps"], each["sweeps"].max(axis=1))
            records["updates"] += each["updates"].sum(axis=1)
            records["work"] += each["work"].sum(axis=1)
            if kind.observables.size:
                surprise += np.logaddexp(0, -each["confidence"]).sum(axis=1)
        with np.errstate(divide="ignore"):
            confidence = np.minimum(-surprise - np.log(-np.expm1(-surprise)), MOST_CONFIDENCE)
        records["converged"] = converged
        records["confidence"] = np.where(converged, confidence, -np.inf)
        return answers


def cleaned_solver(problem: Problem, build: Callable[[Problem], Solver]) -> Solver | PartsSolver:
    """`build` itself, if there is nothing to drop and only one part."""
    redundancy = find_redundancy(problem.h)
    checks = np.arange(problem.h.shape[0]) if redundancy is None else redundancy.kept
    kinds = find_parts(problem, checks)
    return PartsSolver(problem, redundancy, kinds, build) if kinds else build(problem)


def _as_shots(rows: Array, places: Array) -> Array:
    """A row for each shot and copy, from those of the whole problem."""
    taken = rows.take(places, axis=1)
    return taken.reshape(len(rows) * len(places), *taken.shape[2:])


def _add_flips(flips: Bits, observables: Array, more: Bits) -> None:
    """Several copies may flip one observable."""
    shots, places = np.nonzero(more)
    np.bitwise_xor.at(flips, (shots, observables[places]), 1)
