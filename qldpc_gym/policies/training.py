"""A run of Algorithm 1: its settings, its progress and its checkpoints."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.files.checkpoints import check_same_run
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules.learning import Agent, Curve, new_agent, run_episodes
from qldpc_gym.kernels.schedules.simulation import Simulation, new_simulation
from qldpc_gym.policies.shared import SharedPolicy
from qldpc_gym.policies.symmetry import shared_entries
from qldpc_gym.policies.table import CURVE_COLUMNS, QTable, table_shape
from qldpc_gym.problems.problem import Problem

Player = Callable[[Agent, Array, Array, Curve], None]
"""Plays one episode for each seed and epsilon, teaching the agent and filling in the curve."""

_CURVE_BIN = 100
_BATCH_SECONDS = 0.5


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


class _Progress(NamedTuple):
    """All that a run needs to go on. It is replaced whole, so an interrupt cannot tear it."""

    values: Array
    curve: Array
    episodes: int
    run_start: int
    run_end: int


class Training:
    """Episode i is seeded by the settings' seed and i alone, so any stop can be resumed."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        player: Player,
        environment: dict[str, Any],
        states: int | None = None,
        start: SharedPolicy | None = None,
    ) -> None:
        self._problem, self._settings, self._player = problem, settings, player
        self._recorded = asdict(settings) | {"environment": environment}
        self._shape, self._skip = table_shape(problem, states), "skip" in environment
        if (settings.tied or start) and self._shape != table_shape(problem):
            raise ValueError("tied and start need the environment's own local states")
        self._entry = shared_entries(problem) if settings.tied else None
        values = np.zeros(self._shape, np.float32)
        if start is not None:
            values, self._recorded["start"] = start.as_table(problem), start.digest
        self._progress = _Progress(self._own(values), np.zeros((0, len(CURVE_COLUMNS))), 0, 0, 0)

    @property
    def table(self) -> QTable:
        values, curve, episodes, run_start, run_end = self._progress
        full = values if self._entry is None else values[self._entry]
        settings = self._recorded | {"episodes": episodes, "run": [run_start, run_end]}
        if self._problem._twins is not None:
            settings["merge_twins"] = self._problem._bp_merges
        return QTable(full.reshape(self._shape), self._problem, settings=settings, curve=curve)

    def learn(
        self,
        episodes: int,
        *,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 10.0,
        progress: bool | None = None,
    ) -> None:
        episodes = whole_number("episodes", episodes)
        interval = real_number("checkpoint_seconds", checkpoint_seconds, 0, np.inf)
        done, run_start, run_end = self._progress[2:]
        if checkpoint is not None and Path(checkpoint).exists():
            self._resume(checkpoint, episodes)
        if self._progress.episodes == done and (done == run_end or run_end - run_start != episodes):
            self._progress = self._progress._replace(run_start=done, run_end=done + episodes)
        settings, state = self._settings, self._progress
        agent = new_agent(
            state.values.copy(),
            self._entry,
            self._shape[1],
            settings.learning_rate,
            settings.discount,
            self._skip,
        )
        hidden = None if progress is None else not progress
        done = state.episodes - state.run_start
        size, saved = 1, -np.inf
        with tqdm(total=episodes, initial=done, unit="episode", disable=hidden) as bar:
            try:
                while self._progress.episodes < state.run_end:
                    started = time.monotonic()
                    if checkpoint is not None and started - saved >= interval:
                        self.table.save(checkpoint)
                        saved = started
                    played = self._play(agent, size)
                    bar.set_postfix(iterations=f"{played.iterations.mean():.2f}", refresh=False)
                    bar.update(len(played.steps))
                    size *= 2 if time.monotonic() - started < _BATCH_SECONDS / 2 else 1
            finally:
                if checkpoint is not None:
                    self.table.save(checkpoint)

    def _play(self, agent: Agent, size: int) -> Curve:
        settings, state = self._settings, self._progress
        numbers = np.arange(state.episodes, min(state.episodes + size, state.run_end))
        remaining = 1 - (numbers - state.run_start) / max(state.run_end - state.run_start - 1, 1)
        epsilons = np.maximum(settings.epsilon_min, settings.epsilon_start * remaining)
        offset = np.random.SeedSequence(settings.seed).generate_state(1, np.uint64)[0] >> 2
        played = Curve(*np.zeros((4, len(numbers))))
        self._player(agent, int(offset) + numbers, epsilons, played)
        bins = numbers // _CURVE_BIN
        curve = np.pad(state.curve, ((0, bins[-1] + 1 - len(state.curve)), (0, 0)))
        columns = np.ones(len(numbers)), *played, played.steps * played.converged
        np.add.at(curve, bins, np.column_stack(columns))
        self._progress = state._replace(
            values=agent.values.copy(), curve=curve, episodes=int(numbers[-1]) + 1
        )
        return played

    def _resume(self, path: PathLike, episodes: int) -> None:
        saved = QTable.load(path)
        try:
            saved._check_options(self._problem)
        except ValueError as error:
            raise ValueError(f"cannot resume from {path}: {error} with another file") from error
        found: dict[str, Any] = dict(saved.settings)
        found.update(graph=saved.graph.fingerprint, shape=saved.values.shape)
        wanted = self._recorded | {"graph": self._problem.fingerprint, "shape": self._shape}
        check_same_run(path, found, {"start": None} | wanted)
        done, (run_start, run_end) = found["episodes"], found["run"]
        if done <= self._progress.episodes:
            return
        if run_end - run_start != episodes:
            raise ValueError(
                f"the checkpoint {path} is of a run of {run_end - run_start:,} episodes, not "
                f"{episodes:,}; exploration decays over that number, so it cannot change"
            )
        self._progress = _Progress(self._own(saved.values), saved.curve, done, run_start, run_end)

    def _own(self, table: Array) -> Array:
        """The values that the agent keeps of a whole table."""
        if self._entry is None:
            return table.ravel()
        return table.ravel()[np.unique(self._entry, return_index=True)[1]]


def compiled_player(simulation: Simulation) -> Player:
    return partial(run_episodes, *simulation)


def train_table(problem: Problem, episodes: int, seed: int) -> QTable:
    """Train on a problem's own priors, with the paper's other settings."""
    player = compiled_player(new_simulation([problem]))
    training = Training(problem, Settings(seed), player, {"problem": problem.digest()})
    training.learn(episodes, progress=False)
    return training.table
