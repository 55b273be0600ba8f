"""The native vector version of the schedule environments: one compiled call steps every copy."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.envs.svns.batch import SVNSBatch
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.vector import NativeVectorEnv
from qldpc_gym.problems.partition import Partition, copy_of
from qldpc_gym.problems.problem import Problem


class SVNSVectorEnv(NativeVectorEnv):
    """Many copies of `SVNSEnv` that step in one compiled call. `gym.make_vec` builds it.

    It behaves as Gymnasium's `SyncVectorEnv` over those copies does.

    Args:
        num_envs: The number of copies.
        autoreset_mode: `"NextStep"`, `"SameStep"` or `"Disabled"`, as in Gymnasium.
        max_episode_steps: The number of steps after which an episode is truncated, if any.
        disable_env_checker: Accepted as in `gym.make`, and not used.
        render_mode: `"ansi"` or `"rgb_array"`. Add `_list` to collect every step's picture.
        **arguments: Those of `SVNSEnv`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("QLDPC-SVNS-v0", num_envs=4)
        >>> envs.reset(seed=1)[0]["local_state"].shape
        (4, 144)
    """

    batch: SVNSBatch
    problem: Problem
    _config_type = SVNSConfig
    _batch_type = SVNSBatch

    def action_masks(self) -> Array:
        """The allowed actions, as booleans of shape (num_envs, actions)."""
        return np.asarray(self.batch.simulation.episode.remaining != 0)

    @property
    def groups(self) -> Partition | None:
        """The nodes of each action, as a list of lists; None without the argument `groups`."""
        return copy_of(self.batch.groups)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        return self.problem.edge_index

    @property
    def _corrections(self) -> Array:
        return np.array(self.batch.simulation.frame.decision)
