"""The native vector environment, in the form that stable-baselines3 takes."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn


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

    _info_type: Any = dict  # absent in older pickles

    def __init__(self, env_id: str = "QLDPC-SVNS-v0", num_envs: int = 64, **arguments: Any) -> None:
        self.native: Any = gym.make_vec(
            env_id,
            num_envs,
            "vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **arguments,
        )
        self._info_type = cast(Any, self.native).copies.config.info_type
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
                only = {"reset_mask": np.arange(self.num_envs) == index}
                observation, info = self.native.reset(seed=self._seeds, options=options | only)
                self.reset_infos[index] = self._by_copy(info)[index]
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`.

        Args:
            actions: One action for each copy, stacked along a first axis.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those whose episode ends.

        Returns:
            The stacked observations, float32 rewards and boolean dones of shape (num_envs,), and a
            list of infos. The last info of an episode has its `terminal_observation`.
        """
        observation, rewards, terminated, truncated, info = self.native.step(self._actions)
        finals, final_info = info.pop("final_obs", None), info.pop("final_info", {})
        infos, dones = self._by_copy(info), terminated | truncated
        last_infos = self._by_copy(final_info)
        for index in np.flatnonzero(dones):
            self.reset_infos[index] = infos[index]
            infos[index] = last_infos[index]
            infos[index]["terminal_observation"] = finals[index]
        for one, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            one["TimeLimit.truncated"] = cut_short
        return observation, rewards.astype(np.float32), dones, infos

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the copies.

        Args:
            method_name: `"action_masks"` or `"render"`.
            *args: Its positional arguments.
            indices: The copies to answer for, by default all.
            **kwargs: Its keyword arguments.

        Returns:
            The result for each of those copies.

        Raises:
            AttributeError: For any other method.
        """
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"the copies offer action_masks and render, not {method_name}")
        answers = getattr(self.native, method_name)(*args, **kwargs)
        return [answers[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute, which all copies share.

        Args:
            attr_name: Its name, such as `"problem"`.
            indices: The copies to answer for, by default all.

        Returns:
            The value, once for each of those copies.
        """
        name = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.native, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse to set an attribute, as the copies share one compiled environment.

        Args:
            attr_name: Its name.
            value: Not used.
            indices: Not used.

        Raises:
            AttributeError: Always.
        """
        raise AttributeError(f"cannot set {attr_name}: the copies share one compiled environment")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Say that no copy has a wrapper.

        Args:
            wrapper_class: Not used.
            indices: The copies to answer for, by default all.

        Returns:
            False for each of those copies.
        """
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """Render every copy.

        Returns:
            One picture for each, in the environment's `render_mode`.
        """
        return list(self.native.render())

    def close(self) -> None:
        """Close the environment."""
        self.native.close()

    def _by_copy(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [self._info_type() for _ in range(self.num_envs)]
        for key, values in info.items():
            if not key.startswith("_"):
                items = values.tolist() if values.ndim == 1 else values
                for index in np.flatnonzero(info[f"_{key}"]).tolist():
                    infos[index][key] = items[index]
        return infos
