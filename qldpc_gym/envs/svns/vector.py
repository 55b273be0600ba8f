"""The native vector version of the schedule environments: one compiled call steps every copy."""

from typing import Any

import numpy as np

from qldpc_gym.envs.native import Entries, Info, NativeVectorEnv, Observation
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.copies import SVNSCopies
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules import episode as codes
from qldpc_gym.kernels.schedules.episode import step_all
from qldpc_gym.kernels.schedules.soft import SKIP
from qldpc_gym.problems.partition import Partition, copy_of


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

    copies: SVNSCopies
    _config_type, _copies_type = SVNSConfig, SVNSCopies

    def __init__(self, num_envs: int = 1, **arguments: Any) -> None:
        super().__init__(num_envs, **arguments)
        # What each copy's last step did. It is replaced, and never written to.
        self._events = np.zeros(self.num_envs, np.int64)

    def action_masks(self) -> Array:
        """Give the allowed actions of every copy.

        Returns:
            Booleans of shape (num_envs, actions).
        """
        return np.asarray(self.copies.simulation.episode.remaining != 0)

    @property
    def groups(self) -> Partition | None:
        """The nodes of each action, as a list of lists; None without the argument `groups`."""
        return copy_of(self.copies.groups)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        return self.problem.edge_index

    @property
    def _corrections(self) -> Array:
        return np.array(self.copies.simulation.frame.decision)

    def _start(self, copies: Array, seeds: Array, options: Info) -> None:
        self.copies.start(copies, seeds, options)
        self._events = self._events.copy()
        self._events[copies] = 0

    def _advance(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        world, _, frame, episode = self.copies.simulation
        nodes = self._nodes(actions, running)
        rewards, events = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        step_all(world, frame, episode, nodes, rewards, events)
        self.copies.follow(nodes)
        self._events = events
        return rewards, events & codes.CONVERGED != 0, events & codes.TRUNCATED != 0

    def _observe(self, copies: int | slice) -> Observation:
        return self.copies.observer.read(copies)

    def _entries(self, stepped: Array) -> Entries:
        copies = self.copies
        events = self._events
        episode = copies.simulation.episode
        constant = copies.config.constant_info
        entries: Entries = {
            "action_mask": (episode.remaining.copy(), None),
            "iteration": (episode.counters[:, codes.ITERATION].copy(), None),
            "sweep_done": (events & codes.SWEEP_DONE != 0, None),
            "invalid_action": (events & codes.INVALID != 0, None if constant else stepped),
        }
        if self.problem.error_rate is not None:
            rates = copies.error_rates.copy()
            entries["error_rate"] = rates, None if constant else ~stepped & ~np.isnan(rates)
        shown = None if constant else events & codes.ENDED != 0
        if shown is None or shown.any():
            entries |= self._verdicts(stepped, shown)
        return entries

    def _verdicts(self, stepped: Array, shown: Array | None) -> Entries:
        """What holds if the episodes end now. `shown` is None for every copy."""
        known = self.copies.simulation.episode.counters[:, codes.KNOWN] != 0
        judged = shown
        if not known.all():
            judged = known if shown is None else known & shown
        converged = self._events & codes.CONVERGED != 0
        wrong = self._events & codes.WRONG != 0
        if self.problem.needs_convergence:
            success = converged & ~wrong
        else:
            success = stepped & ~self.copies.predicts_wrongly()
        entries: Entries = {
            "converged": (converged, shown),
            "logical_error": (converged & wrong, judged),
            "is_success": (success, judged),
        }
        if self.copies.config.frames == "hard":
            entries |= {key: (value, shown) for key, value in self.copies.sampling(stepped).items()}
        return entries

    def _nodes(self, actions: Any, running: Array) -> Array:
        """The checked actions, with `SKIP` for each copy that is about to be reset."""
        given, count = np.asarray(actions), self.copies.actions
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {self.num_envs} integers, "
                f"got {given.dtype} of shape {given.shape}"
            )
        nodes = given.astype(np.int64)
        if nodes.min() < 0 or nodes.max() >= count:
            index = np.flatnonzero((nodes < 0) | (nodes >= count))[0]
            raise ValueError(
                f"an action is an integer from 0 to {count - 1}, "
                f"got {given[index]} for copy {index}"
            )
        if self.copies.config.invalid_action == "raise":
            remaining = self.copies.simulation.episode.remaining[np.arange(self.num_envs), nodes]
            for index in np.flatnonzero((remaining == 0) & running):
                raise ValueError(f"{self.copies.why_masked(nodes[index])} in copy {index}")
        nodes[~running] = SKIP
        return nodes
