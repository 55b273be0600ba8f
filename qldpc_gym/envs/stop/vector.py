"""The native vector version of the stop environment: one compiled call steps every copy."""

from qldpc_gym.envs.native import ArrayVectorEnv
from qldpc_gym.envs.stop.copies import StopConfig, StopCopies
from qldpc_gym.kernels.search.stop.features import STOP_FEATURES


class StopVectorEnv(ArrayVectorEnv):
    """What `gym.make_vec` builds. It behaves as `SyncVectorEnv` over `StopEnv` does.

    It takes the arguments of `StopEnv` and of `gym.make`, and `autoreset_mode`.

    >>> import gymnasium as gym
    >>> gym.make_vec("QLDPC-Stop-v0", num_envs=4).reset(seed=1)[0].shape
    (4, 27)
    """

    features = STOP_FEATURES
    copies: StopCopies
    _config_type, _copies_type = StopConfig, StopCopies
