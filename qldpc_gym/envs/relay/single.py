"""The relay environment."""

import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.envs.relay.batch import RelayBatch, RelayConfig
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import SingleEnv
from qldpc_gym.policies.observations import FEATURES


class RelayEnv(SingleEnv[Array, Array]):
    """Steer the search of `rl-relay`, one leg at a time: `QLDPC-Relay-v0`.

    A leg is one short run of belief propagation (BP). The search runs eight chains of legs, which
    take turns. An action has a memory strength and an offset for each node, for one chain's next
    leg. An observation has a row for each node, whose columns the attribute `features` names. Each
    leg costs a little, and a right answer earns 1.

    The rules, the features and the info are in the manual: `docs/legs.md`.

    ## Arguments

    - `code`, `noise`, `rounds`, `basis`, `cycle`, `problem`, `error_rate`, `merge_twins`: what is
      decoded, as in `SVNSEnv`.
    - `frames`: which simulated shots are played. `"hard"` draws them until one is hard, but 200 at
      most (the default). `"all"` plays every shot.
    - `effort`: that of `rl-relay`. The default, 0.1, allows each chain 100 legs.
    - `chains`: 1 (the default), or 8 to act for all chains in one step. Observations then have
      shape (8, nodes, 16), and the eight actions are joined into one flat array.
    - `leg_cost`: the penalty for each leg of a chain (0.0005).
    - `constant_info`: False leaves the verdict out of the info until the last step (True).
    - `render_mode`: `"ansi"`, `"rgb_array"` or None.

    A value that is not valid raises `ValueError`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("QLDPC-Relay-v0", code="BB144", error_rate=0.06)
        >>> observation, info = env.reset(seed=1)
        >>> observation.shape, info["hard"]
        ((144, 16), True)
        >>> env.step(np.zeros(288))[1]
        -0.0005
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012
    features = FEATURES
    batch: RelayBatch
    _config_type = RelayConfig
    _batch_type = RelayBatch

    @property
    def true_error(self) -> Bits:
        """Whether the error flips each node, as uint8 of shape (nodes,): a label to learn from."""
        return np.asarray(self.batch.true_errors()[0])

    @property
    def correction(self) -> Bits:
        """The answer once the episode has ended, as uint8 with a value for each column of `h`."""
        return np.array(self.batch.corrections[0])

    @property
    def edge_index(self) -> Array:
        """The nodes' graph as int64 of shape (2, edges): each edge's node, then its check."""
        return self.batch.edge_index
