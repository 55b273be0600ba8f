"""A cycle that is built gate by gate, and the steps that keep it possible to finish.

The Z gates come first, and keep to the early steps. Whatever they take, the late steps then have
room for all X gates. An X gate may run earlier if the rest of its check can still be placed so that
it commutes with every Z check.
"""

from collections.abc import Iterator

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cycles.gates import Gates

_MOST_PARITIES, _MOST_TRIES = 1024, 300
"""They bound the work on heavy checks. Past them a step is masked, which is always safe."""


def greedy_steps(checks: Array, qubits: Array) -> int:
    """So many steps have one that is free at both ends of a gate, wherever the others are."""
    return int(np.bincount(checks).max() + np.bincount(qubits).max() - 1) if len(checks) else 0


class Draft:
    def __init__(self, gates: Gates) -> None:
        self.gates = gates
        z = gates.z_count
        self.early = greedy_steps(gates.check[:z], gates.qubit[:z])
        self.span = self.early + greedy_steps(gates.check[z:], gates.qubit[z:])
        self.steps = np.full(gates.count, -1)
        self.gate = 0
        """The one to place next."""
        self._on_qubit: list[dict[int, int]] = [{} for _ in range(gates.code.n)]
        self._options: list[dict[int, int]] = []
        """For each gate of the X check: its free steps, each with a bit for each later Z check."""
        self._closable: list[set[int]] = []
        """For each such gate: the parities so far that it and those after it can make even."""
        self._plans: dict[int, list[int]] = {}
        """For each allowed step, steps that then finish the X check."""
        self._parity = 0
        self.mask = self._find_mask([])

    @property
    def is_done(self) -> bool:
        return bool(self.gate == self.gates.count)

    @property
    def taken(self) -> list[int]:
        """The steps of the gates that the present check has so far."""
        first = self.gate if self.is_done else self.gates.start[self.gates.check[self.gate]]
        return list(self.steps[first : self.gate].tolist())

    @property
    def busy(self) -> list[int]:
        """The steps in which the present qubit has gates."""
        return [] if self.is_done else list(self._on_qubit[self.gates.qubit[self.gate]])

    def place(self, step: int) -> None:
        """The step must be one that the mask allows."""
        plan = []
        if self.gate >= self.gates.z_count:
            self._parity ^= self._options[len(self.taken)][step]
            plan = self._plans[step]
        self.steps[self.gate] = step
        self._on_qubit[self.gates.qubit[self.gate]][step] = int(self.gates.check[self.gate])
        self.gate += 1
        self.mask = self._find_mask(plan)

    def _find_mask(self, plan: list[int]) -> Array:
        mask = np.zeros(self.span, bool)
        taken = self.taken
        if self.gate < self.gates.z_count:
            mask[: self.early] = True
            mask[[*taken, *self.busy]] = False
        elif not self.is_done:
            plan = plan or self._begin_check()
            self._plans = {plan[0]: plan[1:]}
            for step, flips in self._options[len(taken)].items():
                if step not in taken and step not in self._plans:
                    tries = iter(range(_MOST_TRIES))
                    rest = self._finish([*taken, step], self._parity ^ flips, tries)
                    if rest is not None:
                        self._plans[step] = rest
            mask[list(self._plans)] = True
        return mask

    def _begin_check(self) -> list[int]:
        """List an X check's options, and return a plan for it in the late steps."""
        gates = self.gates
        plan: list[int] = []
        self._options = []
        for qubit in gates.qubit[gates.of_check(gates.check[self.gate])]:
            busy = self._on_qubit[qubit]
            z_gates = [(step, check) for step, check in busy.items() if check < gates.z_checks]
            free = [step for step in range(self.span - 1, -1, -1) if step not in busy]
            self._options.append(
                {step: sum(1 << check for at, check in z_gates if at > step) for step in free}
            )
            plan.append(next(step for step in free if step not in plan))
        self._closable = [{0}]
        for place in range(len(plan) - 1, -1, -1):
            met = 0
            for options in self._options[:place]:
                met |= options[min(options)]
            own = set(self._options[place].values())
            reached = {after ^ flips for after in self._closable[0] for flips in own}
            possible = sorted(parity for parity in reached if not parity & ~met)
            self._closable.insert(0, set(possible[:_MOST_PARITIES]))
        return plan

    def _finish(self, taken: list[int], parity: int, tries: Iterator[int]) -> list[int] | None:
        if parity not in self._closable[len(taken)] or next(tries, None) is None:
            return None
        if len(taken) == len(self._options):
            return []
        for step, flips in self._options[len(taken)].items():
            rest = None if step in taken else self._finish([*taken, step], parity ^ flips, tries)
            if rest is not None:
                return [step, *rest]
        return None
