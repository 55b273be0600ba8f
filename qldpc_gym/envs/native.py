"""Gymnasium's rules for many copies, apart from what the copies play."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qldpc_gym._checks import from_text, real_number, whole_number
from qldpc_gym.envs.batch import Copies
from qldpc_gym.envs.common import Seeds
from qldpc_gym.envs.config import ProblemConfig
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.jit.compile import Array

Info: TypeAlias = dict[str, Any]
Observation: TypeAlias = dict[str, Array]

Entries: TypeAlias = dict[str, tuple[Array, Array | None]]
"""For each info key, a new array with a row for each copy, and which copies have the key; None
for all."""


class NativeVectorEnv(VectorEnv[Observation, Array, Array], ABC):
    """Copies that step in one call, and behave as `SyncVectorEnv` over `gym.make` does.

    A subclass names its `Copies` and gives the dynamics in four methods. This class seeds, resets,
    limits time and lays out the infos.
    """

    copies: Any
    _config_type: type[ProblemConfig]
    _copies_type: type[Copies]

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
        """`render_mode` may end in `_list`: see `drawn_as`."""
        config, num_envs = (
            self._config_type.from_arguments(arguments),
            whole_number("num_envs", num_envs, 1),
        )
        self.copies = copies = self._copies_type(config, num_envs, drawn_as(render_mode))
        self.problem, self.num_envs, self.render_mode = copies.problem, num_envs, render_mode
        observation_space, action_space = copies.observation_space, copies.action_space
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 30,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, num_envs)
        self.action_space = batch_space(action_space, num_envs)
        self._limit = None
        if max_episode_steps not in (None, -1):
            self._limit = whole_number("max_episode_steps", max_episode_steps, 1)
        self._seeds = Seeds(num_envs)
        # These three are replaced and never written to, as an unpickled array may be read-only.
        self._started, self._ended = np.zeros((2, num_envs), bool)
        self._steps = np.zeros(num_envs, np.int64)
        collects = render_mode != drawn_as(render_mode)
        self._films: list[list[Any]] | None = [[] for _ in range(num_envs)] if collects else None

    @abstractmethod
    def _start(self, copies: Array, seeds: Array, options: Info) -> None:
        """Start an episode in the copies with these numbers. `seeds` is from `Seeds.words`."""

    @abstractmethod
    def _advance(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        """Check the actions, and then step the copies where `running` is true.

        Return new arrays of rewards, terminations and truncations, zero for the other copies.
        """

    @abstractmethod
    def _observe(self, copies: int | slice) -> Observation:
        """An observation that shares no memory with any other."""

    @abstractmethod
    def _entries(self, stepped: Array) -> Entries:
        """The info of each copy's last step, or of its start where `stepped` is false."""

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode in every copy, or in some.

        Args:
            seed: One number, which gives copy i the seed `seed + i`, or a list with one for each.
            options: Those of the single environment, for all copies alike. `error_rate` may also
                have shape (num_envs,), to give each copy its own. `reset_mask`, booleans of that
                shape, picks the copies to reset.

        Returns:
            The observations, stacked along a first axis, and the info. That has an array for each
            key, and under `_key` a mask of the copies that have it.

        Raises:
            ValueError: If an option is unknown or not valid, or the number of seeds or of error
                rates is wrong.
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
        return self._observe(slice(None)), self._info(chosen)

    def step(self, actions: Any) -> tuple[Observation, Array, Array, Array, Info]:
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
        restart, running = self._ended, ~self._ended
        if not self._started.all() or (
            self.autoreset_mode == AutoresetMode.DISABLED and restart.any()
        ):
            idle = np.flatnonzero(restart | ~self._started).tolist()
            raise gym.error.ResetNeeded(f"no episode is running in copies {idle}: reset them")
        rewards, terminated, truncated = self._advance(actions, running)
        self._film(running)
        self._steps = self._steps + 1
        if self._limit is not None:
            truncated |= running & (self._steps >= self._limit)
        self._ended = terminated | truncated
        info: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._ended.any():
            restart, final = self._ended, np.full(self.num_envs, None, object)
            for index in np.flatnonzero(restart).tolist():
                final[index] = self._observe(index)
            info = {"final_obs": final, "_final_obs": restart.copy()}
            info |= {"final_info": self._info(restart), "_final_info": restart.copy()}
        if restart.any():
            self._restart(restart, [None] * int(restart.sum()), {})
        return self._observe(slice(None)), rewards, terminated, truncated, info | self._info(None)

    def render(self) -> Any:
        """Draw every copy.

        Returns:
            A tuple of what each single environment would draw. If `render_mode` ends in `_list`,
            each item lists that copy's pictures since its last reset or the last call.
        """
        if self._films is None:
            return tuple(map(self.copies.render, range(self.num_envs)))
        films, self._films = self._films, [[] for _ in self._films]
        return tuple(films)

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
        copies = np.flatnonzero(chosen)
        self._start(copies, self._seeds.words(copies, seeds, lambda: self.np_random), options)
        self._seeds.mark(copies)
        self._started, self._ended = self._started | chosen, self._ended & ~chosen
        self._steps = self._steps * ~chosen
        self._film(chosen, anew=True)

    def _film(self, chosen: Array, anew: bool = False) -> None:
        if self._films is not None:
            for index in np.flatnonzero(chosen).tolist():
                if anew:
                    self._films[index].clear()
                self._films[index].append(self.copies.render(index))

    def _info(self, chosen: Array | None) -> Info:
        """Gymnasium's form: `_key` says which copies have `key`, and the others hold zero."""
        info: Info = {}
        for key, (values, holders) in self._entries(self._steps > 0).items():
            if holders is None:
                holders = chosen
            elif chosen is not None:
                holders = holders & chosen
            if holders is None:
                info[key], info[f"_{key}"] = values, self._started.copy()
            elif holders.any():
                values[~holders] = 0
                info[key], info[f"_{key}"] = values, holders.copy()
        return info


class ArrayVectorEnv(NativeVectorEnv):
    """The vector version of an `ArrayEnv`."""

    def _start(self, copies: Array, seeds: Array, options: Info) -> None:
        self.copies.start(copies, seeds, options)

    def _advance(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        stepped: tuple[Array, Array, Array] = self.copies.step(actions, running)
        return stepped

    def _observe(self, copies: int | slice) -> Any:
        return self.copies.observe(copies)

    def _entries(self, stepped: Array) -> Entries:
        entries: Entries = self.copies.entries(stepped)
        return entries


def drawn_as(render_mode: str | None) -> str | None:
    """The mode of one frame. `gym.make` lets a mode end in `_list`, to collect the frames."""
    if render_mode == "human":
        raise ValueError(
            "for a window, make the copies with render_mode='rgb_array' and wrap them in "
            "gymnasium.wrappers.vector.HumanRendering"
        )
    return render_mode.removesuffix("_list") if isinstance(render_mode, str) else render_mode
