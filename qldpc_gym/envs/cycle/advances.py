"""Rewards on account: what each choice is likely to cost, before the whole cycle can be scored."""

import numpy as np

from qldpc_gym.cycles.design.hooks import hook_prices
from qldpc_gym.cycles.design.score import Score, Scorer
from qldpc_gym.envs.cycle.draft import Draft

_DELAY = 1.0
"""The logarithm of the score rises by about this much if the gates are a step later on average."""


class Advances:
    """It knows the light logical errors of one cycle, and so which hooks would lie along them."""

    def __init__(self, scorer: Scorer, reference: Score, error_rate: float) -> None:
        self._hook_costs: dict[tuple[int, frozenset[int]], float] = {}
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

    def reward(self, draft: Draft, step: int) -> float:
        """How much less this step for the draft's next gate costs than a random allowed one."""
        taken = draft.taken
        costs = {one: self._cost(draft, taken, one) for one in np.flatnonzero(draft.mask).tolist()}
        return sum(costs.values()) / len(costs) - costs[step]

    def _cost(self, draft: Draft, taken: list[int], step: int) -> float:
        """A late gate deepens the cycle, and one far from its check's others idles the ancilla.

        Delay past the early steps is left out, as the environment charges for that outright.
        """
        waits = max(step - max(taken), min(taken) - step, 0) if taken else 0
        cost: float = _DELAY * (min(step, draft.early - 1) + waits) / draft.gates.count
        check = draft.gates.check[draft.gate]
        own = draft.gates.of_check(check)
        if draft.gate == own.stop - 1:
            order = (own.start + np.argsort([*taken, step])).tolist()
            for size in range(2, len(order) - 1):
                cost += self._hook_costs.get((check, frozenset(order[:size])), 0.0)
        return cost
