"""The native vector version of the relay environment: one compiled call runs every copy's leg."""

from qldpc_gym._types import Array
from qldpc_gym.envs.relay.batch import RelayBatch, RelayConfig
from qldpc_gym.envs.vector import NativeVectorEnv
from qldpc_gym.policies.observations import FEATURES


class RelayVectorEnv(NativeVectorEnv):
    """Many copies of `RelayEnv` that step in one compiled call. `gym.make_vec` builds it.

    It behaves as Gymnasium's `SyncVectorEnv` over those copies does.

    Args:
        num_envs: The number of copies.
        autoreset_mode: `"NextStep"`, `"SameStep"` or `"Disabled"`, as in Gymnasium.
        max_episode_steps: The number of steps after which an episode is truncated, if any.
        disable_env_checker: Accepted as in `gym.make`, and not used.
        render_mode: `"ansi"` or `"rgb_array"`. Add `_list` to collect every step's picture.
        **arguments: Those of `RelayEnv`.

    Example:
        >>> import gymnasium as gym
        >>> gym.make_vec("QLDPC-Relay-v0", num_envs=4).reset(seed=1)[0].shape
        (4, 144, 16)
    """

    features = FEATURES
    batch: RelayBatch
    _config_type = RelayConfig
    _batch_type = RelayBatch

    @property
    def true_error(self) -> Array:
        """Whether each copy's error flips each node, as uint8 of shape (num_envs, nodes)."""
        return self.batch.true_errors()

    @property
    def edge_index(self) -> Array:
        """The nodes' graph as int64 of shape (2, edges): each edge's node, then its check."""
        return self.batch.edge_index

    @property
    def correction(self) -> Array:
        """The answer of each copy whose episode has ended, as uint8 (num_envs, columns)."""
        corrections: Array = self.batch.corrections.copy()
        return corrections
