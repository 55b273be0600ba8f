"""The native vector version of the relay environment: one compiled call runs every copy's leg."""

from qldpc_gym.envs.native import ArrayVectorEnv
from qldpc_gym.envs.relay.copies import RelayConfig, RelayCopies
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.search.chains.policy import FEATURES


class RelayVectorEnv(ArrayVectorEnv):
    """What `gym.make_vec` builds. It behaves as `SyncVectorEnv` over `RelayEnv` does.

    It takes the arguments of `RelayEnv` and of `gym.make`, and `autoreset_mode`.

    >>> import gymnasium as gym
    >>> gym.make_vec("QLDPC-Relay-v0", num_envs=4).reset(seed=1)[0].shape
    (4, 144, 16)
    """

    features = FEATURES
    copies: RelayCopies
    _config_type, _copies_type = RelayConfig, RelayCopies

    @property
    def true_error(self) -> Array:
        """That of `RelayEnv`, for each copy."""
        return self.copies.true_errors()

    @property
    def edge_index(self) -> Array:
        return self.copies.edge_index
