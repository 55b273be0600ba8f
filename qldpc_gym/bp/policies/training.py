"""What a trained Q-table records, and the plain run that trains one for sinter.

`agents/tabular.py` holds the whole of Algorithm 1, and a test holds its table equal to this one.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym._types import Array
from qldpc_gym.bp.policies.table import CURVE_COLUMNS, QTable, table_shape
from qldpc_gym.bp.schedules.learning import Agent, Curve, new_agent, run_episodes
from qldpc_gym.bp.schedules.simulation import Simulation, new_simulation
from qldpc_gym.problems.problem import Problem

Player = Callable[[Agent, Array, Array, Curve], None]
"""Plays one episode for each seed and epsilon, teaching the agent and filling in the curve."""

_EPISODES_A_CURVE_ROW = 100
_EPISODES_A_CALL = 10
"""Few, as Ctrl-C has to wait for the compiled loop."""


@dataclass(frozen=True)
class Settings:
    """The paper's values are the defaults."""

    seed: int
    learning_rate: float = 0.1
    discount: float = 0.9
    epsilon_start: float = 0.6
    epsilon_min: float = 0.05
    tied: bool = False

    def __post_init__(self) -> None:
        for name in ("learning_rate", "discount", "epsilon_start", "epsilon_min"):
            object.__setattr__(self, name, real_number(name, getattr(self, name), 0, 1))

    def episode_seeds(self, numbers: Array) -> Array:
        """An episode depends on the seed and its own number alone, so any stop can be resumed."""
        offset = np.random.SeedSequence(self.seed).generate_state(1, np.uint64)[0] >> 2
        return int(offset) + numbers


def empty_curve() -> Array:
    return np.zeros((0, len(CURVE_COLUMNS)))


def extended_curve(curve: Array, numbers: Array, played: Curve) -> Array:
    """A new learning curve, which also counts the episodes with these numbers."""
    rows = numbers // _EPISODES_A_CURVE_ROW
    curve = np.pad(curve, ((0, rows[-1] + 1 - len(curve)), (0, 0)))
    columns = [np.ones(len(numbers)), *played, played.steps * played.converged]
    np.add.at(curve, rows, np.column_stack(columns))
    return curve


def trained_table(values: Array, problem: Problem, record: dict[str, Any], curve: Array) -> QTable:
    """A table that also records how twins were treated, if the problem has any."""
    if problem._twins is not None:
        record = record | {"merge_twins": problem._bp_merges}
    return QTable(values, problem, settings=record, curve=curve)


def compiled_player(simulation: Simulation) -> Player:
    return partial(run_episodes, *simulation)


def train_table(problem: Problem, episodes: int, seed: int) -> QTable:
    """Train on a problem's own priors, with the paper's other settings."""
    settings = Settings(seed)
    play = compiled_player(new_simulation([problem]))
    values = np.zeros(table_shape(problem), np.float32)
    agent = new_agent(values.ravel(), None, problem.n, settings.learning_rate, settings.discount)
    curve = empty_curve()
    for first in range(0, episodes, _EPISODES_A_CALL):
        numbers = np.arange(first, min(first + _EPISODES_A_CALL, episodes))
        share_left = 1 - numbers / max(episodes - 1, 1)
        epsilons = np.maximum(settings.epsilon_min, settings.epsilon_start * share_left)
        played = Curve(*np.zeros((4, len(numbers))))
        play(agent, settings.episode_seeds(numbers), epsilons, played)
        curve = extended_curve(curve, numbers, played)
    record = asdict(settings) | {
        "environment": {"problem": problem.digest()},
        "episodes": episodes,
        "run": [0, episodes],
    }
    return trained_table(values, problem, record, curve)
