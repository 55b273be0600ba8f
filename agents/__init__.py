"""Baseline agents and their trainers. The deep ones are in `agents.deep`.

The agents below need no training, and play `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`. Called with an
observation, each returns an integer action; called with a batch of them, it returns integers of
shape (batch,). Each can stand in for a decoder's name in `make_decoder` and `evaluate`.

- `RandomOrder(seed=0)` picks any remaining node, uniformly. Its `reset(seed)` restarts its random
  numbers from both seeds, and a decoder calls that before each shot.
- `FixedOrder(order=None, seed=0)` follows the same order in every sweep: `order`, or else a random
  one drawn from `seed`. It raises `ValueError` unless `order` lists each node once.
- `MostUnsatisfied(seed=0)` picks the node with the most unsatisfied checks. Ties follow one random
  order, drawn from `seed`.
- `LargestFraction(problem=None)` picks the node with the highest `unsatisfied / degree`.
- `LargestResidual()` is residual belief propagation: it picks the node whose log-likelihood ratio
  would change most. Its environment needs `features=("belief_change",)`.
- `NewsFirst(agent=None)` plays an environment with `skip=True`. It lets `agent`, by default
  `MostUnsatisfied()`, choose among the remaining nodes that have an unsatisfied check, and ends the
  sweep when there are none.

`RelayGuide` plays with `actions="guides"`, and returns a guide in place of an integer.

Example:
    >>> import gymnasium as gym
    >>> env = gym.make("QLDPC-SVNS-v0", code="Steane")
    >>> observation, info = env.reset(options={"error": [0, 0, 0, 0, 0, 0, 1]})
    >>> int(MostUnsatisfied()(observation))
    6
"""

from agents.fraction import LargestFraction
from agents.heuristics import FixedOrder, LargestResidual, MostUnsatisfied, RandomOrder
from agents.legs.evolution import LegSettings, train_legs
from agents.relay_guide import RelayGuide
from agents.skipping import NewsFirst
from agents.stop.training import StopSettings, train_stop
from agents.tabular import TabularQLearner

__all__ = [
    "FixedOrder",
    "LargestFraction",
    "LargestResidual",
    "LegSettings",
    "MostUnsatisfied",
    "NewsFirst",
    "RandomOrder",
    "RelayGuide",
    "StopSettings",
    "TabularQLearner",
    "train_legs",
    "train_stop",
]
