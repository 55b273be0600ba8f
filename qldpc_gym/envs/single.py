"""The base of the single environments."""

from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from qldpc_gym.envs.batch import Batch, Info
from qldpc_gym.envs.config import Config

Obs = TypeVar("Obs")
Act = TypeVar("Act")

NOT_RUNNING = "no episode is running: call reset() before step()"

ONLY_COPY = np.zeros(1, np.int64)


class SingleEnv(gym.Env[Obs, Act]):
    """An environment that is the only copy in its `batch`."""

    batch: Batch
    _config_type: type[Config]
    _batch_type: type[Batch]

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        self.batch = self._batch_type(self._config_type.from_arguments(arguments), 1, render_mode)
        self.problem = self.batch.problem
        self.render_mode = render_mode
        self.observation_space = self.batch.observation_space
        self.action_space = self.batch.action_space
        self._running = False
        self._generator: np.random.Generator | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Obs, Info]:
        """Start an episode.

        Args:
            seed: Seeds this episode and those after it.
            options: Changes for this episode alone. `error`, of shape (columns,), or `syndrome`, of
                shape (checks,), is decoded in place of a random error. `error_rate`, or `priors` as
                in `Problem.with_priors`, sets both the noise and what the decoder assumes.
                `QLDPC-Cycle-v0` has no options.

        Returns:
            The first observation and its info.

        Raises:
            ValueError: If an option is unknown or not valid, or both of a pair are given.
        """
        super().reset(seed=seed)
        if self._np_random is not self._generator:  # seeded, or given another generator
            self.batch.seeded[0] = False
        self.batch.reset(ONLY_COPY, [seed], lambda: self.np_random, options or {})
        self._generator = self._np_random
        self._running = True
        return self.batch.observe(0), self._info(stepped=False)

    def step(self, action: Any) -> tuple[Obs, float, bool, bool, Info]:
        """Take one action.

        Args:
            action: An element of `action_space`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.

        Raises:
            ValueError: If the action has the wrong shape, or a value that cannot be used.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        if not self._running:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        outcome = self.batch.step([action], np.ones(1, bool))
        reward, terminated, truncated = (values.item() for values in outcome)
        self._running = not (terminated or truncated)
        return self.batch.observe(0), reward, terminated, truncated, self._info(stepped=True)

    def render(self) -> Any:
        """Draw the current state.

        Returns:
            Text for `render_mode="ansi"`, uint8 of shape (height, width, 3) for `"rgb_array"`, and
            None without a mode.
        """
        return self.batch.render(0)

    def _info(self, stepped: bool) -> Info:
        entries = self.batch.entries(0, np.True_ if stepped else np.False_)
        return {
            key: value if value.ndim else value.item()
            for key, (value, is_shown) in entries.items()
            if is_shown is None or is_shown
        }
