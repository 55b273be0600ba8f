"""The valid cycles of one depth and symmetry, as a SAT problem.

A *class* is an orbit of gates. `from_step[c][t]` says that class c runs in step t or later, and
`before[a, b]` that a runs before b, for classes that share a qubit or an ancilla.
"""

import math
import time
from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np

from qldpc_gym._checks import require
from qldpc_gym._types import Array
from qldpc_gym.cycles.gates import Gates, pairs_within

_TRUE = 1
_PROPAGATION_SECONDS = 1e-7
_CLAUSE_SECONDS = 1e-6
_ATTEMPTS, _CONFLICTS = 6, 2000


def solver_module() -> Any:
    return require("pysat.solvers", "stim")


def building_work(gates: Gates, gate_class: Array, span: int) -> float:
    """About the CPU seconds that it takes to build a `CycleSolver`."""
    degrees = np.append(np.diff(gates.start), np.bincount(gates.qubit))
    pairs = (degrees * (degrees - 1) // 2).sum()
    tied = (gate_class.max() + 1) / gates.count
    return float(_CLAUSE_SECONDS * pairs * (3 + 3.5 * span * tied))


class CycleSolver:
    """The gates run within `span` steps. Past `depth - 2` of them, the rounds overlap."""

    def __init__(self, gates: Gates, gate_class: Array, depth: int, span: int) -> None:
        self.gates, self.gate_class, self.span = gates, gate_class, span
        self._solver = solver_module().Solver(name="glucose4")
        self._add, self._fresh = self._solver.add_clause, count(_TRUE + 1)
        self.classes = int(gate_class.max()) + 1
        self._add([_TRUE])
        self._from_step = [
            [_TRUE, *(next(self._fresh) for _ in range(span - 1)), -_TRUE]
            for _ in range(self.classes)
        ]
        self.at = np.array([self._steps_of(own) for own in self._from_step])
        self.before: dict[tuple[int, int], int] = {}
        for owner, room in ((gates.check, depth - 2), (gates.qubit, depth)):
            pairs = np.sort(gate_class[np.column_stack(pairs_within(owner))], axis=1)
            for first, second in np.unique(pairs, axis=0).tolist():
                self._keep_apart(first, second, room)
        self._commute()
        self._avoiding: dict[tuple[frozenset[int], frozenset[int]], int] = {}

    def find(self, deadline: float, work: float = math.inf) -> Array | None:
        """The steps of some cycle, unless there is none or it takes too long to find.

        The solver takes turns on the whole problem and on an easier part of it.
        """
        turns = [[], self._z_first()]
        for attempt in range(_ATTEMPTS):
            assumptions = turns[attempt % len(turns)]
            if math.isfinite(work):
                self._solver.prop_budget(math.ceil(work / 2 / _PROPAGATION_SECONDS))
            answer = self.solve(assumptions, _CONFLICTS)
            self._solver.prop_budget(-1)
            if answer:
                return self.steps()
            is_spent = time.time() > deadline or self.work() >= work
            if is_spent or (answer is False and not assumptions):
                break
            turns = turns[:1] if answer is False else turns
        return None

    def solve(self, assumptions: Sequence[int], conflicts: int) -> bool | None:
        """Whether there is such a cycle; None if that takes more conflicts to find out."""
        self._solver.conf_budget(conflicts)
        # This form releases the GIL, and leaves Python's handling of Ctrl-C alone.
        answer: bool | None = self._solver.solve_limited(assumptions, expect_interrupt=True)
        return answer

    def work(self) -> float:
        """About the CPU seconds spent so far, from a count that is the same on every machine."""
        return float(self._solver.accum_stats()["propagations"] * _PROPAGATION_SECONDS)

    def steps(self) -> Array:
        """The step of each class in the last solution."""
        model = np.array(self._solver.get_model()[: self.at.max()])
        return np.asarray((model[self.at - 1] > 0).argmax(axis=1))

    def core(self) -> list[int]:
        """Assumptions of the last call that cannot all hold."""
        return list(self._solver.get_core() or ())

    def lean_to(self, steps: Array) -> None:
        """Where it is free to choose, let the solver try these steps of the classes first."""
        later = np.arange(1, self.span) <= steps[:, None]
        ladder = np.array(self._from_step)[:, 1:-1] * np.where(later, 1, -1)
        exact = self.at * np.where(np.arange(self.span) == steps[:, None], 1, -1)
        orders = [literal for (a, b), literal in self.before.items() if steps[a] < steps[b]]
        self._solver.set_phases([*ladder.ravel().tolist(), *exact.ravel().tolist(), *orders])

    def avoiding(self, part: Iterable[int], rest: Iterable[int]) -> int:
        """An assumption under which neither of two sets of one check's gates runs wholly first."""
        key = frozenset(part), frozenset(rest)
        if key not in self._avoiding:
            self._avoiding[key] = literal = next(self._fresh)
            orders = [self.before[a, b] for a in sorted(key[0]) for b in sorted(key[1])]
            self._add([-literal, *orders])
            self._add([-literal, *(-order for order in orders)])
        return self._avoiding[key]

    def _z_first(self) -> list[int]:
        """Assumptions that put each qubit's Z gates before its X gates, which always commutes."""
        x, z, _ = self.gates.meetings
        pairs = zip(self.gate_class[z].tolist(), self.gate_class[x].tolist(), strict=True)
        return sorted({self.before[pair] for pair in pairs})

    def _steps_of(self, from_step: list[int]) -> list[int]:
        exact = [next(self._fresh) for _ in range(self.span)]
        for now, (here, later) in zip(exact, pairwise(from_step), strict=True):
            for clause in ([-later, here], [-now, here], [-now, -later], [now, -here, later]):
                self._add(clause)
        return exact

    def _keep_apart(self, first: int, second: int, room: int) -> None:
        """Two classes run in different steps, which are less than `room` apart."""
        order = next(self._fresh)
        for a, b, literal in ((first, second, order), (second, first, -order)):
            self.before[a, b] = literal
            early, late = self._from_step[a], self._from_step[b]
            for step in range(self.span):
                self._add([-literal, -early[step], late[step + 1]])
            for step in range(room, self.span):
                self._add([-late[step], early[step - room + 1]])
        for one, other in zip(self.at[first].tolist(), self.at[second].tolist(), strict=True):
            self._add([-one, -other])

    def _commute(self) -> None:
        """Each X check comes before each Z check on an even number of qubits."""
        x, z, pair = self.gates.meetings
        odd: dict[int, set[int]] = {}
        for a, b, key in np.column_stack([self.gate_class[x], self.gate_class[z], pair]).tolist():
            odd.setdefault(key, set()).symmetric_difference_update({self.before[a, b]})
        for parity, *others in sorted({tuple(sorted(terms)) for terms in odd.values() if terms}):
            for term in others:
                total = next(self._fresh)
                for one, other in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                    self._add([one * parity, other * term, -one * other * total])
                parity = total
            self._add([-parity])
