"""The native vector version of the schedule environments: one compiled call steps every copy."""

from typing import Any

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.envs.batch import Observation
from qldpc_gym.envs.svns.batch import SVNSBatch
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.state import State
from qldpc_gym.envs.vector import NativeVectorEnv
from qldpc_gym.problems.partition import Partition, copy_of
from qldpc_gym.problems.problem import Problem


class _VectorBatch(SVNSBatch):
    is_vector = True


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
    _batch_type = _VectorBatch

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
    def error(self) -> Array | None:
        """The true errors, as uint8 of shape (num_envs, columns): labels to learn from.

        It is None while a copy plays a syndrome that was given to `reset`.
        """
        return self.batch.errors(slice(None))

    @property
    def correction(self) -> Array:
        """The corrections so far, as uint8 of shape (num_envs, columns)."""
        return np.array(self.batch.simulation.frame.decision)

    def get_state(self) -> State:
        """Every copy's episode, with the random stream of those to come, for `set_state`.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        progress = self._started.tolist(), self._ended.tolist(), self._steps.tolist()
        return self.batch.get_state(progress)

    def set_state(self, state: State) -> Observation:
        """Go on from a state in every copy.

        Args:
            state: From `get_state` of this environment, or of one with the same arguments.

        Returns:
            The observations in that state.

        Raises:
            TypeError: If `state` is not a state.
            ValueError: If it is from another problem or other arguments, or is damaged. The
                episodes then stay as they were.
        """
        return self._go_on(*map(np.array, self.batch.set_state(state)))

    def copy_from(self, indices: Any) -> Observation:
        """Let copy i go on from the state of copy `indices[i]`.

        Each copy keeps its own random stream, so the episodes after this one differ again.

        Args:
            indices: An integer from 0 to `num_envs - 1` for each copy.

        Returns:
            The observations afterwards.

        Raises:
            ValueError: If the indices have the wrong shape, type or range. Nothing is then copied.

        Example:
            >>> import gymnasium as gym
            >>> envs = gym.make_vec("QLDPC-SVNS-v0", num_envs=4, code="Steane")
            >>> observations, infos = envs.reset(options={"error": np.eye(4, 7)})
            >>> observations = envs.copy_from([0, 0, 2, 2])
            >>> envs.error.argmax(axis=1)
            array([0, 0, 2, 2])
        """
        given = np.asarray(indices)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"copy_from takes {self.num_envs} integers, one for each copy, "
                f"got {given.dtype} of shape {given.shape}"
            )
        if given.min() < 0 or given.max() >= self.num_envs:
            wrong = given[(given < 0) | (given >= self.num_envs)][0]
            raise ValueError(f"the copies are numbered 0 to {self.num_envs - 1}, got {wrong}")
        sources = given.astype(np.int64)
        self.batch.copy_from(sources)
        return self._go_on(self._started[sources], self._ended[sources], self._steps[sources])

    def _go_on(self, started: Array, ended: Array, steps: Array) -> Observation:
        self._started = started
        self._ended = ended
        self._steps = steps
        self._collect_pictures(started, anew=True)
        return self.batch.observe(slice(None))
