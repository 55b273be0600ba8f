"""Gymnasium's rules for many copies, apart from what the copies play."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qldpc_gym._checks import from_text, real_number, whole_number
from qldpc_gym._types import Array
from qldpc_gym.envs.batch import Batch, Info
from qldpc_gym.envs.config import Config
from qldpc_gym.envs.rendering import RENDER_MODES


class NativeVectorEnv(VectorEnv[Any, Array, Array]):
    """Copies that step in one call, and behave as `SyncVectorEnv` over `gym.make` does.

    A subclass names its `Batch`. This class seeds, resets, limits time and lays out the infos.
    """

    batch: Batch
    _config_type: type[Config]
    _batch_type: type[Batch]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        config = self._config_type.from_arguments(arguments)
        self.num_envs = num_envs = whole_number("num_envs", num_envs, 1)
        self.batch = self._batch_type(config, num_envs, _mode_of_one_picture(render_mode))
        self.problem = self.batch.problem
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 30,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._limit = None
        if max_episode_steps not in (None, -1):
            self._limit = whole_number("max_episode_steps", max_episode_steps, 1)
        # These three are replaced and never written to, as an unpickled array may be read-only.
        self._started = np.zeros(num_envs, bool)
        self._ended = np.zeros(num_envs, bool)
        self._steps = np.zeros(num_envs, np.int64)
        self._pictures: list[list[Any]] | None = None
        if render_mode != self.batch.render_mode:
            self._pictures = [[] for _ in range(num_envs)]

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        """Start an episode in every copy, or in some.

        Args:
            seed: One number, which gives copy i the seed `seed + i`, or a list with one for each.
            options: Those of the single environment, for all copies alike. To give each copy its
                own, `error` and `syndrome` may have a row for each, and `error_rate` a number.
                `reset_mask`, booleans of shape (num_envs,), picks the copies to reset.

        Returns:
            The observations, stacked along a first axis, and the info. That has an array for each
            key, and under `_key` a mask of the copies that have it.

        Raises:
            ValueError: If an option is unknown or not valid, or the number of seeds, rows or
                error rates is wrong.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {chosen!r}")
        if seed is None:
            seeds: list[int | None] = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = [int(seed) + index for index in range(self.num_envs)]
        elif len(seeds := list(seed)) != self.num_envs:
            raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} environments")
        for alike, own_options in self._by_error_rate(chosen, options):
            self._restart(alike, [seeds[index] for index in np.flatnonzero(alike)], own_options)
        return self.batch.observe(slice(None)), self._info(chosen)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, Info]:
        """Step every copy. `autoreset_mode` says when one whose episode has ended starts anew.

        Args:
            actions: One action for each copy, stacked along a first axis.

        Returns:
            The observations, the rewards, `terminated`, `truncated` and the info. The middle three
            have shape (num_envs,), and the others are laid out as in `reset`.

        Raises:
            ValueError: If the actions have the wrong shape, or a single environment would refuse
                one.
            gymnasium.error.ResetNeeded: If a copy needs a `reset` first.
        """
        restart = self._ended
        running = ~self._ended
        if not self._started.all() or (
            self.autoreset_mode == AutoresetMode.DISABLED and restart.any()
        ):
            idle = np.flatnonzero(restart | ~self._started).tolist()
            raise gym.error.ResetNeeded(f"no episode is running in copies {idle}: reset them")
        rewards, terminated, truncated = self.batch.step(actions, running)
        self._collect_pictures(running)
        self._steps = self._steps + 1
        if self._limit is not None:
            truncated |= running & (self._steps >= self._limit)
        self._ended = terminated | truncated
        info: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._ended.any():
            restart = self._ended
            final = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(restart).tolist():
                final[index] = self.batch.observe(index)
            info = {"final_obs": final, "_final_obs": restart.copy()}
            info |= {"final_info": self._info(restart), "_final_info": restart.copy()}
        if restart.any():
            self._restart(restart, [None] * int(restart.sum()), {})
        info |= self._info(None)
        return self.batch.observe(slice(None)), rewards, terminated, truncated, info

    def render(self) -> Any:
        """Draw every copy.

        Returns:
            A tuple of what each single environment would draw. If `render_mode` ends in `_list`,
            each item lists that copy's pictures since its last reset or the last call.
        """
        if self._pictures is None:
            return tuple(map(self.batch.render, range(self.num_envs)))
        collected = tuple(self._pictures)
        self._pictures = [[] for _ in collected]
        return collected

    def _by_error_rate(self, chosen: Array, options: Info) -> list[tuple[Array, Info]]:
        """The chosen copies in sets that share an error rate, each with its options."""
        given: Any = options.get("error_rate")
        is_drawn_from = isinstance(given, list | tuple) and len(given) != self.num_envs
        if is_drawn_from or np.size(given) == 1:
            return [(chosen, options)]
        if np.shape(given) != (self.num_envs,):
            raise ValueError(
                f"error_rate must be one number, or one for each of the {self.num_envs} copies, "
                f"got shape {np.shape(given)}"
            )
        rates = np.array([real_number("error_rate", from_text(rate), 0, 1) for rate in given])
        return [
            (chosen & (rates == rate), options | {"error_rate": rate})
            for rate in np.unique(rates[chosen]).tolist()
        ]

    def _restart(self, chosen: Array, seeds: list[int | None], options: Info) -> None:
        self.batch.reset(np.flatnonzero(chosen), seeds, lambda: self.np_random, options)
        self._started = self._started | chosen
        self._ended = self._ended & ~chosen
        self._steps = self._steps * ~chosen
        self._collect_pictures(chosen, anew=True)

    def _collect_pictures(self, chosen: Array, anew: bool = False) -> None:
        if self._pictures is not None:
            for index in np.flatnonzero(chosen).tolist():
                if anew:
                    self._pictures[index].clear()
                self._pictures[index].append(self.batch.render(index))

    def _info(self, chosen: Array | None) -> Info:
        """Gymnasium's form: `_key` says which copies have `key`, and the others hold zero."""
        info: Info = {}
        for key, (values, holders) in self.batch.entries(slice(None), self._steps > 0).items():
            if holders is None:
                holders = chosen
            elif chosen is not None:
                holders = holders & chosen
            if holders is None:
                info[key] = values
                info[f"_{key}"] = self._started.copy()
            elif holders.any():
                values[~holders] = 0
                info[key] = values
                info[f"_{key}"] = holders.copy()
        return info


def _mode_of_one_picture(render_mode: str | None) -> str | None:
    """`gym.make` lets a mode end in `_list`, to collect the pictures."""
    if render_mode == "human":
        raise ValueError(
            "for a window, make the copies with render_mode='rgb_array' and wrap them in "
            "gymnasium.wrappers.vector.HumanRendering"
        )
    return render_mode.removesuffix("_list") if isinstance(render_mode, str) else render_mode
