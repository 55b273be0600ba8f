"""Improve one cycle by simulated annealing. The SAT solver makes each change a valid one."""

import math
import time
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cycles.design.hooks import HookPrices, hook_prices
from qldpc_gym.cycles.design.score import Score, Scorer
from qldpc_gym.cycles.design.solver import CycleSolver, building_work
from qldpc_gym.cycles.design.symmetry import Group

_HEAT = 0.3
"""The first temperature, in the score's logarithm, times the number of orbits of checks."""
CONFIRMED = 6
"""The most cycles that a run scores again at its end."""
_PROPOSAL_WORK = 1e-3
_REPAIR_CONFLICTS, _REPAIRS = 100, 40
_MOST_AVOIDED = 16
"""For each orbit of checks."""
_HOOK_MOVES, _WIDE_MOVES = 0.4, 0.1
"""The shares of the changes that remove one hook, and that remove several."""


class Shape(NamedTuple):
    """A set of cycles, as `CycleSolver` takes it, with what is needed to score them."""

    group: Group
    depth: int
    span: int
    scorer: Scorer
    effort: float
    """That of a confirming score. It makes those of different groups cover as many errors."""


class Candidate(NamedTuple):
    log_score: float
    shape: Shape
    steps: Array
    """For each class of gates."""


class Outcome(NamedTuple):
    steps: Array | None
    """For each class of gates. It is None if the solver found no cycle."""
    log_score: float
    scored: int
    work: float
    solver_work: float
    """What it took before that to build the solver and to find a first cycle."""
    seconds: float
    """Of CPU time."""


def anneal(
    shape: Shape, start: Array | None, seed: int, work: float, deadline: float, finding_work: float
) -> Outcome:
    """Try changes, from `start` or else from a new cycle, and confirm the best few.

    `work` is for the changes and `finding_work` for a new cycle, both in the units of
    `Scorer.work`. `deadline` is a `time.time()`.
    """
    began, rng = time.process_time(), np.random.default_rng(seed)
    solver = CycleSolver(shape.scorer.gates, shape.group.gate_class, shape.depth, shape.span)
    solver.lean_to(rng.integers(shape.span, size=solver.classes) if start is None else start)
    if start is None:
        start = solver.find(deadline, finding_work)
    solver_work = solver.work() + building_work(solver.gates, solver.gate_class, shape.span)
    if start is None:
        return Outcome(None, math.inf, 0, 0, solver_work, time.process_time() - began)
    walk = _Walk(shape, solver, start, rng)
    while walk.work < work and time.time() < deadline:
        walk.change(_HEAT / walk.orbits * (1 - walk.work / work))
    finalists = [walk.steps]
    for _, steps in sorted(walk.scored.values(), key=lambda entry: entry[0])[: CONFIRMED - 1]:
        finalists += [steps] * (steps is not walk.steps)
    best = math.inf, start
    for steps in finalists:
        if (confirmed := walk.score(steps, shape.effort).log) < best[0]:
            best = confirmed, steps
        if time.time() > deadline:
            break
    seconds = time.process_time() - began
    return Outcome(best[1], best[0], len(walk.scored), walk.work, solver_work, seconds)


class _Walk:
    def __init__(
        self, shape: Shape, solver: CycleSolver, steps: Array, rng: np.random.Generator
    ) -> None:
        self.shape, self.solver, self.rng = shape, solver, rng
        gates, group = solver.gates, shape.group
        self.lowest_image = group.images[:, gates.code.n :].min(axis=0).astype(int) - gates.code.n
        self.orbits = len(np.unique(self.lowest_image))
        self.check_of = np.empty(solver.classes, np.int64)
        self.check_of[group.gate_class] = self.lowest_image[gates.check]
        self.class_of = {literal: c for c, own in enumerate(solver.at.tolist()) for literal in own}
        self.pairs = np.array(list(solver.before), np.int64).reshape(-1, 2)
        self.scored: dict[bytes, tuple[float, Array]] = {}
        self._own_work = -solver.work()
        self._settle(steps)

    @property
    def work(self) -> float:
        return self._own_work + self.solver.work()

    def score(self, steps: Array, effort: float = 1) -> Score:
        self._own_work += self.shape.scorer.work(effort)
        every = steps[self.shape.group.gate_class]
        return self.shape.scorer(every, self.solver.gates.least_depth(every), self.rng, effort)

    def change(self, temperature: float) -> None:
        self._own_work += _PROPOSAL_WORK
        if (steps := self._propose()) is None:
            return
        key = (steps - steps.min()).tobytes()
        if key not in self.scored:
            self.scored[key] = self.score(steps).log, steps
        if self.scored[key][0] < self.log_score + temperature * self.rng.exponential():
            self._settle(steps)

    def _settle(self, steps: Array) -> None:
        """It is scored afresh, so that a lucky draw does not hold the walk in place."""
        score = self.score(steps)
        self.steps, self.log_score = steps, score.log
        self.scored[(steps - steps.min()).tobytes()] = score.log, steps
        prices = []
        for basis, found in zip(self.shape.scorer.bases, score, strict=True):
            first = basis.side.first_spreading
            lowest = self.lowest_image[first : first + len(basis.side.weights)] - first
            prices.append(hook_prices(basis.side, found, lowest, score.log))
        self.basis_of_hook = np.repeat([0, 1], [len(own.price) for own in prices])
        self.hooks = HookPrices(*map(np.concatenate, zip(*prices, strict=True)))

    def _avoiding(self, hook: int) -> int:
        side = self.shape.scorer.bases[self.basis_of_hook[hook]].side
        check, pattern = int(self.hooks.check[hook]), int(self.hooks.pattern[hook])
        classes = self.shape.group.gate_class[side.spreading[check, : side.weights[check]]].tolist()
        part = {one for place, one in enumerate(classes) if pattern >> place & 1}
        return self.solver.avoiding(part, set(classes) - part)

    def _propose(self) -> Array | None:
        """Demand one change, or wish several hooks away, and wish for no hook that is worse."""
        rng, hooks, steps = self.rng, self.hooks, self.steps
        present, kind = np.flatnonzero(hooks.is_present), rng.random()
        owner = 2 * hooks.check + self.basis_of_hook
        worst = np.zeros(owner.max(initial=0) + 1)
        np.maximum.at(worst, owner[present], hooks.price[present])
        wished = ~hooks.is_present & (hooks.price > worst[owner] * math.exp(rng.normal()))
        demands = []
        if len(present) and kind < _HOOK_MOVES + _WIDE_MOVES:
            drawn = present[np.argsort(rng.exponential(size=len(present)) / hooks.price[present])]
            if kind < _HOOK_MOVES:
                demands = [self._avoiding(drawn[0])]
            else:
                wished[drawn[: round(len(drawn) ** rng.random())]] = True
        elif len(self.pairs) and rng.random() < 0.5:
            gaps = steps[self.pairs[:, 0]] - steps[self.pairs[:, 1]]
            first, second = rng.choice(self.pairs[(gaps > 0) & (gaps <= gaps[gaps > 0].min() + 1)])
            demands = [self.solver.before[first, second]]
        else:
            one = rng.integers(len(steps))
            step = (steps[one] + rng.choice([-2, -1, 1, 2])) % self.shape.span
            demands = [int(self.solver.at[one, step])]
        chosen = np.flatnonzero(wished)
        chosen = chosen[np.argsort(-hooks.price[chosen])][: _MOST_AVOIDED * self.orbits]
        return self._repair(demands, [self._avoiding(hook) for hook in chosen.tolist()])

    def _repair(self, demands: list[int], wishes: list[int]) -> Array | None:
        """Hold every gate in its step, and let go of those that the solver finds in the way.

        If none is in the way, give up the last wish that is. If it is too hard, give up most.
        """
        solver, order = self.solver, self.rng.permutation(len(self.steps))
        held, literals = np.ones(len(order), bool), solver.at[order, self.steps[order]]
        patience = self.rng.integers(4)
        for attempt in range(_REPAIRS):
            kept = literals[held[order]].tolist()
            answer = solver.solve([*demands, *wishes, *kept], _REPAIR_CONFLICTS)
            if answer:
                return solver.steps()
            if answer is None:
                if not wishes:
                    break
                wishes = wishes[: len(wishes) // 3]
                continue
            core = set(solver.core())
            if freed := [self.class_of[literal] for literal in core if literal in self.class_of]:
                held[freed] = False
                if attempt >= patience:
                    held[np.isin(self.check_of, self.check_of[freed])] = False
            elif blamed := [wish for wish in wishes if wish in core]:
                wishes.remove(blamed[-1])
            else:
                break
        return None
