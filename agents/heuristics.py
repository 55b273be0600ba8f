"""Schedules that need no learning. Each maps an observation, or a batch of them, to actions."""

from typing import Any

import numpy as np

Observation = dict[str, Any]


class RandomOrder:
    """Any remaining node, uniformly."""

    batched = True

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self.reset(0)

    def reset(self, seed: int) -> None:
        self._generator = np.random.default_rng([self._seed, seed])

    def __call__(self, observation: Observation) -> Any:
        shape = observation["action_mask"].shape
        return _best(self._generator.random(shape, np.float32), observation)


class FixedOrder:
    """The same order every sweep: `order`, or a random one from `seed`."""

    batched = True

    def __init__(self, order: Any = None, seed: int = 0) -> None:
        self._seed = seed
        self._scores = None if order is None else _falling(order)

    def __call__(self, observation: Observation) -> Any:
        if self._scores is None:
            self._scores = _falling(_shuffled(observation, self._seed))
        return _best(self._scores, observation)


class MostUnsatisfied:
    """The node with the most unsatisfied checks. Ties follow one random order."""

    batched = True

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self._ties: Any = None

    def __call__(self, observation: Observation) -> Any:
        if self._ties is None:
            order = _shuffled(observation, self._seed)
            self._ties = _falling(order) / (len(order) + 1)
        return _best(np.bitwise_count(observation["local_state"]) + self._ties, observation)


class LargestResidual:
    """Residual BP: the node whose belief would move furthest."""

    batched = True
    features = ("belief_change",)

    def __call__(self, observation: Observation) -> Any:
        *batch, nodes = observation["action_mask"].shape
        change = np.abs(observation["belief_change"]).reshape(*batch, -1, nodes)
        return _best(change.sum(axis=-2), observation)


def _best(scores: Any, observation: Observation) -> Any:
    """The remaining node with the highest score; no score is negative."""
    return ((scores + 1) * observation["action_mask"]).argmax(axis=-1)


def _shuffled(observation: Observation, seed: int) -> Any:
    return np.random.default_rng(seed).permutation(observation["action_mask"].shape[-1])


def _falling(order: Any) -> Any:
    if sorted(order) != list(range(len(order))):
        raise ValueError(f"order must hold each of the nodes 0 to {len(order) - 1} once")
    return (len(order) - np.argsort(order)).astype(np.float32)
