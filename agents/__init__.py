"""Baseline agents. The deep ones are in `agents.deep`, which needs the `deep` extra."""

from agents.heuristics import FixedOrder, LargestResidual, MostUnsatisfied, RandomOrder
from agents.legs.evolution import LegSettings, train_legs
from agents.skipping import NewsFirst
from agents.stop.training import StopSettings, train_stop
from agents.tabular import TabularQLearner

__all__ = [
    "FixedOrder",
    "LargestResidual",
    "LegSettings",
    "MostUnsatisfied",
    "NewsFirst",
    "RandomOrder",
    "StopSettings",
    "TabularQLearner",
    "train_legs",
    "train_stop",
]
