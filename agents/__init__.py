"""Baseline agents. The deep ones are in `agents.deep`, which needs the `deep` extra."""

from agents.heuristics import FixedOrder, LargestResidual, MostUnsatisfied, RandomOrder
from agents.skipping import NewsFirst
from agents.tabular import TabularQLearner

__all__ = [
    "FixedOrder",
    "LargestResidual",
    "MostUnsatisfied",
    "NewsFirst",
    "RandomOrder",
    "TabularQLearner",
]
