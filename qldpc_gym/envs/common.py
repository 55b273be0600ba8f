"""Seeds, and what the single environments share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from qldpc_gym.envs.batch import Copies
from qldpc_gym.envs.config import ProblemConfig
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.problem import as_seed

Obs = TypeVar("Obs")
Act = TypeVar("Act")

_ONLY_COPY = np.zeros(1, np.int64)


class Seeds:
    """Gymnasium's seeding, for copies that each keep a random stream from episode to episode."""

    def __init__(self, count: int) -> None:
        self._seeded = np.zeros(count, bool)

    def words(
        self,
        copies: Array,
        seeds: Sequence[int | None],
        generator: Callable[[], np.random.Generator],
    ) -> Array:
        """The seed of each of these copies, or -1 for one that goes on with its stream.

        A copy that has not been marked as seeded takes its seed from `generator()`.
        """
        words = np.array([-1 if seed is None else as_seed(seed) for seed in seeds], np.int64)
        for index in np.flatnonzero((words < 0) & ~self._seeded[copies]):
            words[index] = generator().integers(2**63)
        return words

    def mark(self, copies: Array, seeded: bool = True) -> None:
        self._seeded = self._seeded.copy()  # an unpickled array may be read-only
        self._seeded[copies] = seeded


class SingleEnv(gym.Env[Obs, Act]):
    """An environment that is the only one of its `copies`."""

    copies: Any
    _config_type: type[ProblemConfig]
    _copies_type: type[Copies]

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        self.copies = copies = self._copies_type(
            self._config_type.from_arguments(arguments), 1, render_mode
        )
        self.problem, self.render_mode = copies.problem, render_mode
        self.observation_space, self.action_space = copies.observation_space, copies.action_space
        self._seeds, self._running = Seeds(1), False
        self._generator: np.random.Generator | None = None

    def _start(self, seed: int | None, options: dict[str, Any] | None) -> None:
        super().reset(seed=seed)
        if self._np_random is not self._generator:  # seeded, or given another generator
            self._seeds.mark(_ONLY_COPY, seeded=False)
        seeds = self._seeds.words(_ONLY_COPY, [seed], lambda: self.np_random)
        self.copies.start(_ONLY_COPY, seeds, options or {})
        self._seeds.mark(_ONLY_COPY)
        self._generator, self._running = self._np_random, True

    def render(self) -> Any:
        """Draw the current state.

        Returns:
            Text for `render_mode="ansi"`, uint8 of shape (height, width, 3) for `"rgb_array"`, and
            None without a mode.
        """
        return self.copies.render(0)


class ArrayEnv(SingleEnv[Array, Act]):
    """One whose observation is an array, and whose `copies` step and give their own infos."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds this episode and those after it.
            options: Changes for this episode alone. `error`, of shape (columns,), or `syndrome`, of
                shape (checks,), is decoded in place of a random error. `error_rate`, or `priors` as
                in `Problem.with_priors`, sets both the noise and what the decoder assumes.

        Returns:
            The first observation, a float32 array, and its info, as the class describes them.

        Raises:
            ValueError: If an option is unknown or not valid, or both of a pair are given.
        """
        self._start(seed, options)
        return self.copies.observe(0), self._info(stepped=False)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take one action.

        Args:
            action: An element of `action_space`, as the class describes it.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.

        Raises:
            ValueError: If the action has the wrong shape, or a value that cannot be used.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        reward, terminated, truncated = (
            values[0].item() for values in self.copies.step([action], np.ones(1, bool))
        )
        self._running = not (terminated or truncated)
        return self.copies.observe(0), reward, terminated, truncated, self._info(stepped=True)

    def _info(self, stepped: bool) -> dict[str, Any]:
        return {
            key: values[0].item()
            for key, (values, holders) in self.copies.entries(np.array([stepped])).items()
            if holders is None or holders[0]
        }
