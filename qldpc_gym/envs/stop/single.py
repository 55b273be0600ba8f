"""The stop environment."""

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.envs.common import ArrayEnv
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.stop.copies import StopConfig, StopCopies
from qldpc_gym.kernels.search.stop.features import STOP_FEATURES


class StopEnv(ArrayEnv[np.int64]):
    """When `rl-relay` should stop searching: `QLDPC-Stop-v0`.

    An episode starts at the search's first solution of a frame, and is exactly what the decoder
    does with the agent as its `stop_policy`.

    ## Actions

    `Discrete(2)`: 0 accepts the answer, and 1 searches on, for a third as many legs again and one
    at least. On a long graph, accepting moves on to the next region.

    ## Observations

    `Box(-1, 1, (27,))`: the numbers named in `features`, which mean the same on every graph.
    Nothing in it reveals the true error.

    ## Rewards

    They add up to minus the frame's weight times: `failure_cost` for a wrong class, plus 1 for each
    million units of work. A wrong class is paid for at once, and paid back if the search mends it.

    ## Episode end

    It is terminated when the last region is accepted, or its legs are used up. The last info has
    `weight`, `converged`, `logical_error` and `is_success`. With weighted frames, the error rate is
    the weight of the failed episodes over the sum of `draws`, and `info.get` withholds
    `is_success`, so that stable-baselines3 does not log its unweighted mean.

    ## Arguments

    - `code`, `problem`, `noise`, `rounds`, `basis`, `error_rate`: what is played, as in `SVNSEnv`.
    - `frames`: `"weighted"` drops most easy frames and gives the others their weight; or `"all"`.
    - `failure_cost`: 10.
    - `effort`: as in `rl-relay`. The default, 1, allows 1,000 legs.
    - `render_mode`: `"ansi"` or `"rgb_array"`.

    `reset` takes the options `error` or `syndrome`, and `error_rate` or `priors`.

    >>> import gymnasium as gym
    >>> env = gym.make("QLDPC-Stop-v0", code="BB144", error_rate=0.05)
    >>> observation, info = env.reset(seed=1)
    >>> observation.shape, env.step(1)[2], env.step(0)[2]
    ((27,), False, True)
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012
    features = STOP_FEATURES
    copies: StopCopies
    _config_type, _copies_type = StopConfig, StopCopies

    @property
    def answer(self) -> Bits:
        """The observables that the answer so far flips; its columns, if the problem has none."""
        return np.array(self.copies.answers[0])
