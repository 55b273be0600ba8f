"""The native vector version of the stop environment: one compiled call steps every copy."""

from qldpc_gym._types import Array
from qldpc_gym.envs.stop.batch import StopBatch, StopConfig
from qldpc_gym.envs.vector import NativeVectorEnv
from qldpc_gym.policies.observations import STOP_FEATURES


class StopVectorEnv(NativeVectorEnv):
    """Many copies of `StopEnv` that step in one compiled call. `gym.make_vec` builds it.

    It behaves as Gymnasium's `SyncVectorEnv` over those copies does.

    Args:
        num_envs: The number of copies.
        autoreset_mode: `"NextStep"`, `"SameStep"` or `"Disabled"`, as in Gymnasium.
        max_episode_steps: The number of steps after which an episode is truncated, if any.
        disable_env_checker: Accepted as in `gym.make`, and not used.
        render_mode: `"ansi"` or `"rgb_array"`. Add `_list` to collect every step's picture.
        **arguments: Those of `StopEnv`.

    Example:
        >>> import gymnasium as gym
        >>> gym.make_vec("QLDPC-Stop-v0", num_envs=4).reset(seed=1)[0].shape
        (4, 27)
    """

    features = STOP_FEATURES
    batch: StopBatch
    _config_type = StopConfig
    _batch_type = StopBatch

    @property
    def _answers(self) -> Array:
        answers: Array = self.batch.answers.copy()
        return answers
