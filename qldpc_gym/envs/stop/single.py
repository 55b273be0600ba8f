"""The stop environment."""

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import SingleEnv
from qldpc_gym.envs.stop.copies import StopBatch, StopConfig
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.search.stop.features import STOP_FEATURES


class StopEnv(SingleEnv[Array, np.int64]):
    """Decide when `rl-relay` should stop searching: `QLDPC-Stop-v0`.

    An episode starts at the search's first solution of a shot, and is exactly what the search does
    with the agent as its `stop_policy`. The search works in legs, which are short runs of belief
    propagation.

    ## Action Space

    `Discrete(2)`: 0 accepts the answer. 1 searches on, for a third as many legs again, and one at
    least. A long graph is decoded in regions, and accepting then moves on to the next.

    ## Observation Space

    `Box(-1, 1, (27,), float32)`: statistics of the search, which mean the same on every graph. The
    attribute `features` names them in order. Nothing in it reveals the true error.

    ## Rewards

    The return is `-weight * (failure_cost * wrong + work / 1e6)`, where `wrong` is 1 if the answer
    is in the wrong logical class. The first step pays for a wrong answer, and a later one is paid
    back if it mends it, so discounting rewards no delay.

    Failures are rare, so by default the environment uses importance sampling. It plays every shot
    whose first answer is wrong. It plays any other with a probability that rises with its estimated
    risk of failure, and `weight` is one over that probability.

    ## Episode End

    An episode terminates when the last region is accepted, or has used up its legs.

    ## Information

    - `legs`, `error_rate`: the legs so far, and the episode's error rate.
    - `work`: the work since the first answer. A unit is about one node's update in eight chains.
    - `draws`: 1 for this shot, plus the shots dropped just before it. The logical error rate is the
      summed `weight` of the failed episodes, divided by the sum of `draws`.
    - `weight`: the episode's weight, which is zero until the first step.
    - `converged`, `logical_error`, `is_success`: the verdict, which is false until an answer is
      accepted. The last two are left out if `reset` was given only a syndrome. Stable-baselines3's
      `success_rate` is the mean over the episodes that are played, and not over all shots.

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
