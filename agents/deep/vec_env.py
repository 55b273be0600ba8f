"""The native vector environment, in the form that stable-baselines3 takes."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from qldpc_gym.envs.svns.vector import SVNSVectorEnv

_BATCHED_METHODS = "action_masks", "render"
_STACKED_ATTRIBUTES = {
    "correction": "correction",
    "answer": "_answers",
    "true_error": "true_error",
    "cycle": "cycles",
}
"""For each attribute in which copies differ, where the vector environment has it for them all."""


class _Copy:
    """One copy, with the attributes and the methods of a single environment."""

    def __init__(self, owner: "NativeVecEnv", index: int) -> None:
        self._owner = owner
        self._index = index

    @property
    def unwrapped(self) -> "_Copy":
        return self

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self._owner._reset_one(self._index, seed, options or {})
        if isinstance(observations, dict):
            return {key: rows[self._index] for key, rows in observations.items()}, info
        return observations[self._index], info

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("step", "batch", "np_random", "np_random_seed", "get_state", "set_state"):
            raise AttributeError(f"the copies step together, so none has its own {name}")
        native = self._owner.native
        if name == "error" and isinstance(native, SVNSVectorEnv):
            return native.batch.errors(self._index)
        if name in _STACKED_ATTRIBUTES and hasattr(native, _STACKED_ATTRIBUTES[name]):
            return getattr(native, _STACKED_ATTRIBUTES[name])[self._index]
        if name in _BATCHED_METHODS:
            method = getattr(native, name)
            return lambda: method()[self._index]
        if name in ("problem", "render_mode"):
            return getattr(native, name)
        return self._owner._single.get_wrapper_attr(name)


class NativeVecEnv(VecEnv):
    """A stable-baselines3 `VecEnv` whose copies all step in one compiled call.

    It gives `MaskablePPO` its action masks. The copies cannot be wrapped one by one.

    Args:
        env_id: The id of any environment of this package.
        num_envs: The number of copies.
        **arguments: The environment's own arguments, such as `code`.

    Example:
        >>> NativeVecEnv("QLDPC-SVNS-v0", 4, code="BB72").reset()["action_mask"].shape
        (4, 72)
    """

    def __init__(self, env_id: str = "QLDPC-SVNS-v0", num_envs: int = 64, **arguments: Any) -> None:
        self.native: Any = gym.make_vec(
            env_id,
            num_envs,
            "vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **arguments,
        )
        self._make_single = partial(gym.make, env_id, **arguments)
        self._copies = [_Copy(self, index) for index in range(num_envs)]
        super().__init__(
            num_envs, self.native.single_observation_space, self.native.single_action_space
        )
        self._actions = np.zeros(num_envs, np.int64)

    def reset(self) -> Any:
        """Start an episode in every copy, with any seeds and options that were set for it.

        Returns:
            The observations, stacked along a first axis. The infos are in `reset_infos`.
        """
        observation, info = self.native.reset(seed=self._seeds)
        self.reset_infos = self._by_copy(info)
        for index, options in enumerate(self._options):
            if options:
                observation, self.reset_infos[index] = self._reset_one(
                    index, self._seeds[index], options
                )
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Any) -> None:
        """Keep the actions, one for each copy, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those whose episode ends.

        Returns:
            The stacked observations, float32 rewards and boolean dones of shape (num_envs,), and a
            list of infos. The last info of an episode has its `terminal_observation`.
        """
        observation, rewards, terminated, truncated, info = self.native.step(self._actions)
        last_observations = info.pop("final_obs", None)
        last_infos = self._by_copy(info.pop("final_info", {}))
        infos = self._by_copy(info)
        dones = terminated | truncated
        for index in np.flatnonzero(dones):
            self.reset_infos[index] = infos[index]
            infos[index] = last_infos[index]
            infos[index]["terminal_observation"] = last_observations[index]
        for one, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            one["TimeLimit.truncated"] = cut_short
        return observation, rewards.astype(np.float32), dones, infos

    @property
    def error(self) -> Any:
        """The true errors in the paper's environments, as uint8 of shape (num_envs, columns)."""
        return self.native.error

    @property
    def correction(self) -> Any:
        """The corrections so far, as uint8 of shape (num_envs, columns)."""
        return self.native.correction

    def get_state(self) -> Any:
        """The state of all copies of one of the paper's environments, for `set_state`."""
        return self.native.get_state()

    def set_state(self, state: Any) -> Any:
        """Go on from what `get_state` returned, and return the stacked observations."""
        return self.native.set_state(state)

    def copy_from(self, indices: Any) -> Any:
        """Let copy i go on from copy `indices[i]`, and return the stacked observations."""
        return self.native.copy_from(indices)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the copies, as `DummyVecEnv` does; but not `step`."""
        if method_name in _BATCHED_METHODS:
            answers = getattr(self.native, method_name)(*args, **kwargs)
            return [answers[index] for index in self._get_indices(indices)]
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of the copies, such as `"correction"`, as `DummyVecEnv` does."""
        return [getattr(self._copies[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give the copies an attribute of your own. Those of the environment cannot be set."""
        arguments = [field.name for field in fields(self.native.batch.config)]
        if attr_name in arguments or self._single.has_wrapper_attr(attr_name):
            raise AttributeError(
                f"{attr_name} is fixed when the environment is made; make a new one, or change "
                "the next episode with set_options"
            )
        for index in self._get_indices(indices):
            setattr(self._copies[index], attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """False for each copy, as none has a wrapper."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """One picture for each copy, in the environment's `render_mode`."""
        return list(self.native.render())

    def close(self) -> None:
        """Close the environment."""
        self.native.close()

    @cached_property
    def _single(self) -> gym.Env[Any, Any]:
        """It is never played, and answers for what all copies share."""
        return self._make_single()

    def _reset_one(self, index: int, seed: int | None, options: Any) -> tuple[Any, dict[str, Any]]:
        """The observations of all copies, and the info of this one."""
        only = {"reset_mask": np.arange(self.num_envs) == index}
        observations, info = self.native.reset(seed=[seed] * self.num_envs, options=options | only)
        return observations, self._by_copy(info)[index]

    def _by_copy(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if not key.startswith("_"):
                items = values.tolist() if values.ndim == 1 else values
                for index in np.flatnonzero(info[f"_{key}"]).tolist():
                    infos[index][key] = items[index]
        return infos
