"""The stop environment."""

import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import SingleEnv
from qldpc_gym.envs.stop.batch import StopBatch, StopConfig
from qldpc_gym.policies.observations import STOP_FEATURES


class StopEnv(SingleEnv[Array, np.int64]):
    """Decide when `rl-relay` should stop searching: `QLDPC-Stop-v0`.

    An episode starts at the search's first solution of a shot. The action 0 accepts the answer,
    and 1 searches on. An observation has statistics of the search, which the attribute `features`
    names. The agent pays for its work and for a wrong answer, times the shot's importance weight.

    The rules, the features and the info are in the manual: `docs/stopping.md`.

    ## Arguments

    - `code`, `noise`, `rounds`, `basis`, `cycle`, `problem`, `error_rate`, `merge_twins`: what is
      decoded, as in `SVNSEnv`.
    - `frames`: which simulated shots are played. `"weighted"` uses importance sampling
      (the default). `"all"` plays every shot, with weight 1.
    - `failure_cost`: the penalty for a wrong answer, in millions of units of work (10).
    - `effort`: that of `rl-relay`. The default, 1, allows 1,000 legs in each region.
    - `constant_info`: False leaves `weight` and the verdict out until the last step (True).
    - `render_mode`: `"ansi"`, `"rgb_array"` or None.

    A value that is not valid raises `ValueError`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("QLDPC-Stop-v0", code="BB144", error_rate=0.05)
        >>> observation, info = env.reset(seed=1)
        >>> observation.shape, env.step(1)[2], env.step(0)[2]
        ((27,), False, True)
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012
    features = STOP_FEATURES
    batch: StopBatch
    _config_type = StopConfig
    _batch_type = StopBatch

    @property
    def answer(self) -> Bits:
        """The observables that the answer so far flips, as uint8 of shape (observables,).

        If the problem has no observables, it is the correction itself.
        """
        return np.array(self.batch.answers[0])
