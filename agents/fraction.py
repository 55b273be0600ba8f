"""The strongest schedule that needs neither learning nor BP's beliefs."""

from typing import Any

import numpy as np

from agents.heuristics import Observation
from qldpc_gym import Problem
from qldpc_gym.bp.policies.shared import tie_order


class LargestFraction:
    """Pick the remaining node with the highest `unsatisfied / degree`.

    Under Pauli noise that is summed over the node's two columns. Ties follow one random order. It
    acts exactly as `rl-svns` does with `policy="fraction"`, which is far faster.

    Args:
        problem: The problem that it will play, whose degrees it needs. Leave it out for
            `make_decoder` and `evaluate`, which call `prepare`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("QLDPC-SVNS-v0", code="Steane")
        >>> observation, info = env.reset(options={"error": [1, 0, 0, 0, 0, 0, 0]})
        >>> int(LargestFraction(env.unwrapped.problem)(observation))
        0
    """

    batched = True
    fingerprint = "fraction"

    def __init__(self, problem: Problem | None = None) -> None:
        self._degrees: Any = None
        if problem is not None:
            self.prepare(problem)

    def prepare(self, problem: Problem) -> None:
        """Read the degrees of the problem that it is to play."""
        self._degrees = np.maximum(problem.column_degrees, 1).reshape(problem.sides, problem.n)
        self._width = problem.max_degree
        self._order = tie_order(problem.n)

    def __call__(self, observation: Observation) -> Any:
        """The node for an observation, or one for each observation of a batch."""
        states = observation["local_state"]
        if self._degrees is None or states.shape[-1] != len(self._order):
            raise ValueError("give LargestFraction the problem that it plays, or call prepare")
        scores = np.bitwise_count(states & 2**self._width - 1) / self._degrees[-1]
        if len(self._degrees) == 2:
            scores += np.bitwise_count(states >> self._width) / self._degrees[0]
        allowed = observation["action_mask"][..., : len(self._order)]
        ranked = np.where(allowed, scores.astype(np.float32), -1)[..., self._order]
        return self._order[ranked.argmax(axis=-1)]
