"""The dynamics of an environment for many copies, which its single and vector versions step."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import cloudpickle
import gymnasium as gym
import numpy as np

from qldpc_gym._checks import one_of
from qldpc_gym._types import Array
from qldpc_gym.envs.config import Config
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.problems.problem import as_seed

Info: TypeAlias = dict[str, Any]
Observation: TypeAlias = dict[str, Array]

Entries: TypeAlias = dict[str, tuple[Any, Any]]
"""For each info key, new NumPy values, and which copies have the key; None for all."""


class Batch(ABC):
    """It holds every array that kernels write to, and must not refer to itself.

    joblib and pickle's protocol 5 hand arrays over read-only, or shared with the original, and
    kernels check neither. Packed in bytes, the arrays come back private and writable, and two
    names for one array stay so.
    """

    observation_space: gym.Space[Any]
    action_space: gym.Space[Any]

    def __init__(self, config: Config, count: int, render_mode: str | None) -> None:
        self.config = config
        self.count = count
        self.problems = config.problems()
        self.problem: Any = self.problems[0] if self.problems else None
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self.seeded = np.zeros(count, bool)
        """Whether each copy has a random stream, which runs on from episode to episode."""

    def reset(
        self,
        copies: Array,
        seeds: Sequence[int | None],
        generator: Callable[[], np.random.Generator],
        options: Info,
    ) -> None:
        """Start these copies. One with no seed and no stream takes a seed from `generator()`."""
        numbers = np.array([-1 if seed is None else as_seed(seed) for seed in seeds], np.int64)
        for index in np.flatnonzero((numbers < 0) & ~self.seeded[copies]):
            numbers[index] = generator().integers(2**63)
        self._start(copies, numbers, options)
        self.seeded[copies] = True

    @abstractmethod
    def _start(self, copies: Array, seeds: Array, options: Info) -> None:
        """Start an episode in these copies. One whose seed is -1 goes on with its stream."""

    @abstractmethod
    def step(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        """Check the actions, and then step the copies where `running` is true.

        Return new arrays of rewards, terminations and truncations, zero for the other copies.
        """

    @abstractmethod
    def observe(self, copies: int | slice) -> Any:
        """The observation of one copy or of many, which shares no memory with any other."""

    @abstractmethod
    def entries(self, copies: int | slice, stepped: Any) -> Entries:
        """The info of their last step, or of their start where `stepped` is false."""

    def render(self, copy: int) -> Any:
        return self._draw_state(copy, self.render_mode) if self.render_mode else None

    @abstractmethod
    def _draw_state(self, copy: int, mode: str) -> Any:
        """Text or a picture, for one of `RENDER_MODES`."""

    def __getstate__(self) -> Any:
        return bytes(cloudpickle.dumps(vars(self), protocol=4))

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state))
