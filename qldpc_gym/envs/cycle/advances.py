"""Rewards on account: what each choice is likely to cost, before the whole cycle can be scored."""

import numpy as np

from qldpc_gym.design.hooks import hook_prices
from qldpc_gym.design.score import Score, Scorer
from qldpc_gym.envs.cycle.draft import Draft

_WAIT = 3.0
"""The logarithm of the score rises by about this much if there is one wait for each gate."""


class Advances:
    """It knows the light logical errors of one cycle, and so which hooks would lie along them."""

    def __init__(self, scorer: Scorer, reference: Score, error_rate: float) -> None:
        self._hook_costs: dict[tuple[int, frozenset[int]], float] = {}
        self._wait = _WAIT / scorer.gates.count
        for basis, found in zip(scorer.bases, reference, strict=True):
            side = basis.side
            hooks = hook_prices(side, found, np.arange(len(side.weights)), reference.log)
            costs = np.log1p(hooks.price * np.sqrt(error_rate))
            for check, pattern, cost in zip(
                hooks.check, hooks.pattern, costs.tolist(), strict=True
            ):
                own = side.spreading[check, : side.weights[check]]
                covered = (pattern >> np.arange(len(own)) & 1).astype(bool)
                for part in (own[covered], own[~covered]):
                    self._hook_costs[side.first_spreading + check, frozenset(part.tolist())] = cost

    def cost(self, draft: Draft, step: int) -> float:
        """Of placing the draft's next gate: the waits that it adds, and its check's hooks."""
        check = draft.gates.check[draft.gate]
        cost = self._wait * (_added_waits(draft.taken, step) + _added_waits(draft.busy, step))
        own = draft.gates.of_check(check)
        if draft.gate == own.stop - 1:
            order = (own.start + np.argsort([*draft.taken, step])).tolist()
            for size in range(2, len(order) - 1):
                cost += self._hook_costs.get((check, frozenset(order[:size])), 0.0)
        return cost


def _added_waits(steps: list[int], step: int) -> int:
    """The idle steps that a new gate adds between the first and last gate of a qubit or ancilla."""
    return max(step - max(steps), min(steps) - step, 0) - 1 if steps else 0
