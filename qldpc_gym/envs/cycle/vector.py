"""The vector version of the cycle environment, whose copies share one scorer."""

from qldpc_gym._types import Array
from qldpc_gym.cycles.cycle import SyndromeCycle
from qldpc_gym.envs.cycle.batch import CycleBatch, CycleConfig
from qldpc_gym.envs.vector import NativeVectorEnv


class CycleVectorEnv(NativeVectorEnv):
    """Many copies of `CycleEnv`, which behave as in `SyncVectorEnv`. `gym.make_vec` builds it.

    Args:
        num_envs: How many cycles are built side by side.
        autoreset_mode: Gymnasium's `"NextStep"`, `"SameStep"` or `"Disabled"`.
        max_episode_steps: If given, an episode is truncated after so many gates, with no cycle.
        disable_env_checker: It has no effect.
        render_mode: That of `CycleEnv`, with `_list` added to collect every step's timetable.
        **arguments: Those of `CycleEnv`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("QLDPC-Cycle-v0", num_envs=4, code="Steane")
        >>> envs.reset(seed=1)[0].shape, envs.action_masks().shape
        ((4, 84), (4, 12))
    """

    batch: CycleBatch
    _config_type = CycleConfig
    _batch_type = CycleBatch

    def action_masks(self) -> Array:
        """Each copy's allowed steps, as a row of booleans. One that has ended allows them all."""
        return self.batch.masks()

    @property
    def cycles(self) -> list[SyndromeCycle | None]:
        """For each copy, the cycle of its last episode that terminated; None before any."""
        return [self.batch.cycle(copy) for copy in range(self.num_envs)]
