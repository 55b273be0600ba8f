"""A design with a fixed, small amount of work, for a code that is given no cycle.

Work is counted in about CPU seconds, from sizes and counters that are the same on every run.
"""

import math
from itertools import product

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cycles.cycle import SyndromeCycle, cycle_from_steps, reference_steps
from qldpc_gym.cycles.design.annealing import CONFIRMED, Candidate, Shape, anneal
from qldpc_gym.cycles.design.score import Score, Scorers, scoring_work
from qldpc_gym.cycles.design.shapes import group_tiers, lowest_depth, spans
from qldpc_gym.cycles.design.solver import building_work
from qldpc_gym.cycles.design.symmetry import Group, find_groups, parallel_gates
from qldpc_gym.cycles.gates import Gates

_ERROR_RATE = 0.002
_WORK_A_SQUARED_GATE, _WORK_A_QUBIT = 1.2e-4, 0.025
_LEAST_WORK, _SMALL_CODE_WORK, _MOST_WORK = 0.1, 3, 25
_FEWEST_SCORES = 15
"""A code is not designed if the work does not pay for so many scores."""
_GROUPS = 3
_SMALL_CODE_GATES = 400
_SYMMETRY_SHARE, _FINDING_SHARE = 0.1, 0.5
"""Of the work: for the graph's symmetries, and for the first valid cycles."""
_BUILDING_SHARE, _FIRST_RUN_SHARE = 0.1, 0.015
"""Of the work, for one shape: the most to build its solver, and to anneal its first cycle."""
_DEPTHS_TRIED = 4
"""The solver may spend one part in so many of a tier's work on one depth."""
_SURVIVORS = 4, 2, 2, 1
"""The candidates that go on in each generation."""
_LEAST_GAIN = 1.05
"""A smaller one may be the noise of the score."""


def design_briefly(gates: Gates) -> SyndromeCycle | None:
    """A cycle that scores better than the generic one in both bases, if one is found."""
    cap = min(max(_WORK_A_QUBIT * gates.code.n, _SMALL_CODE_WORK), _MOST_WORK)
    work = min(_LEAST_WORK + _WORK_A_SQUARED_GATE * gates.count**2, cap)
    if _FEWEST_SCORES * scoring_work(gates) > work:
        return None
    search = _BriefSearch(gates, work)
    search.find_cycles()
    search.improve()
    return search.result()


class _BriefSearch:
    def __init__(self, gates: Gates, budget: float) -> None:
        self.gates = gates
        self.budget = budget
        self.rng = np.random.default_rng(0)
        self.groups = find_groups(gates, self.rng, _SYMMETRY_SHARE * budget)
        self.scorers = Scorers(gates, _ERROR_RATE, budget)
        self.generic_steps, self.generic_depth = reference_steps(gates)
        self.candidates: list[Candidate] = []
        self.work = 0.0
        self._weigh_bases()

    def _weigh_bases(self) -> None:
        """Where the code's two distances differ, the sum of both bases would ignore one of them."""
        scorer = self.scorers.of(self.groups[-1])
        if len({basis.code_distance for basis in scorer.bases}) > 1:
            generic = scorer(self.generic_steps, self.generic_depth, self.rng, self.scorers.effort)
            self.scorers.set_units(generic.z.log_score, generic.x.log_score)

    def find_cycles(self) -> None:
        """Tied gates are the easiest to place. Each freer tier then tries for a lower depth."""
        tiers = self._tiers()
        depth = self.generic_depth
        for index, groups in enumerate(tiers):
            left = _FINDING_SHARE * self.budget - self.work
            share = 1 if index == len(tiers) - 1 else 2 / 3
            depth = self._lower_depth(groups, depth, self.work + share * left)
        if self.candidates:
            shape = self.candidates[0].shape
            self._start(shape._replace(depth=depth + 1, span=depth), _FIRST_RUN_SHARE * self.budget)
        else:
            self._anneal_generic()

    def improve(self) -> None:
        """Each generation gets an equal part of the work that is left."""
        for index, count in enumerate(_SURVIVORS):
            survivors = self.candidates[:count]
            part = (self.budget - self.work) / (len(_SURVIVORS) - index)
            for candidate in survivors:
                _, shape, steps = self._untied(candidate) if index else candidate
                self._run(shape, steps, part / len(survivors) - self._overhead(shape), 0)

    def result(self) -> SyndromeCycle | None:
        """The two cycles are scored alike, with no symmetry, as the generic one has none."""
        scorer = self.scorers.of(self.groups[-1])
        effort = 2 * self.scorers.effort
        generic = scorer(self.generic_steps, self.generic_depth, self.rng, effort)
        for _, shape, class_steps in self.candidates[: _SURVIVORS[0]]:
            steps = class_steps[shape.group.gate_class]
            if _is_better(scorer(steps, self.gates.least_depth(steps), self.rng, effort), generic):
                return cycle_from_steps(self.gates, steps)
        return None

    def _anneal_generic(self) -> None:
        """Heavy checks leave the work for one solver, which can still move the worst hooks."""
        shape = self._shape(self.groups[-1], 1, self.generic_depth, self.generic_depth - 1)
        if self._overhead(shape) <= self.budget:
            work = max(self.budget - self.work - self._overhead(shape), self.budget / 3)
            self._run(shape, self.generic_steps, work, 0)

    def _tiers(self) -> list[list[Group]]:
        tiers = group_tiers(self.groups, _GROUPS)
        if (parallel := parallel_gates(self.gates)) is not None:
            tiers.append([parallel])
        return sorted(tiers, key=lambda groups: groups[0].gate_class.max())

    def _lower_depth(self, groups: list[Group], best_depth: int, allowed: float) -> int:
        """Go up from the lowest depth, in strides that the work pays for. Return the best now."""
        deeper = self.candidates
        self.candidates = []
        depth = lowest_depth(self.gates)
        while depth < best_depth and self.work < allowed:
            before = self.work
            tasks = list(product(groups, spans(self.gates, depth)))
            finding_work = (allowed - before) / len(tasks) / min(best_depth - depth, _DEPTHS_TRIED)
            for group, span in tasks:
                if self.work < allowed and self._can_build(group, span):
                    shape = self._shape(group, len(groups[0].images), depth, span)
                    self._start(shape, finding_work)
            if self.candidates:
                return depth
            depths_paid_for = (allowed - self.work) / max(self.work - before, 1e-9)
            depth += max(int((best_depth - depth) / max(depths_paid_for + 1, 2)), 1)
        self.candidates = deeper
        return best_depth

    def _untied(self, candidate: Candidate) -> Candidate:
        """Parallel gates are tied only to help the solver, and on a small code it needs no help."""
        log_score, shape, steps = candidate
        if len(shape.group.images) > 1 or self.gates.count > _SMALL_CODE_GATES:
            return candidate
        free = self._shape(self.groups[-1], 1, shape.depth, shape.span)
        return Candidate(log_score, free, steps[shape.group.gate_class])

    def _shape(self, group: Group, order: int, depth: int, span: int) -> Shape:
        effort = self.scorers.effort * order / len(group.images)
        return Shape(group, depth, span, self.scorers.of(group), effort)

    def _can_build(self, group: Group, span: int) -> bool:
        return building_work(self.gates, group.gate_class, span) <= _BUILDING_SHARE * self.budget

    def _start(self, shape: Shape, finding_work: float) -> None:
        if self._can_build(shape.group, shape.span):
            self._run(shape, None, _FIRST_RUN_SHARE * self.budget, finding_work)

    def _run(self, shape: Shape, steps: Array | None, work: float, finding_work: float) -> None:
        if work <= 0:
            return
        seed = int(self.rng.integers(2**63))
        outcome = anneal(shape, steps, seed, work, math.inf, finding_work)
        self.work += outcome.work + outcome.solver_work
        if outcome.steps is not None:
            self.candidates.append(Candidate(outcome.log_score, shape, outcome.steps))
            self.candidates.sort(key=lambda one: one.log_score)

    def _overhead(self, shape: Shape) -> float:
        confirming = shape.scorer.work(CONFIRMED * shape.effort)
        return confirming + building_work(self.gates, shape.group.gate_class, shape.span)


def _is_better(own: Score, generic: Score) -> bool:
    if own.log > generic.log - math.log(_LEAST_GAIN):
        return False
    if min(own.z.distance, own.x.distance) < min(generic.z.distance, generic.x.distance):
        return False
    return own.z.log_score <= generic.z.log_score and own.x.log_score <= generic.x.log_score
