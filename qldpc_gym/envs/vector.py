"""The native vector environment: one compiled call steps every copy."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qldpc_gym._checks import whole_number
from qldpc_gym.envs.config import EnvConfig
from qldpc_gym.envs.copies import Copies
from qldpc_gym.envs.single import Observation, SVNSEnv
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules import episode as codes
from qldpc_gym.kernels.schedules.episode import step_all
from qldpc_gym.kernels.schedules.soft import SKIP

Info = dict[str, Any]


class SVNSVectorEnv(VectorEnv[Observation, Array, Array]):
    """What `gym.make_vec` builds. It behaves as `SyncVectorEnv` over `SVNSEnv` does.

    It takes the arguments of `SVNSEnv`, and `autoreset_mode`.

    >>> envs = gym.make_vec("QLDPC-SVNS-v0", num_envs=4)
    >>> envs.reset(seed=1)[0]["local_state"].shape
    (4, 144)
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.copies = Copies(EnvConfig(**arguments), self.num_envs, render_mode)
        self.problem = self.copies.problem
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = SVNSEnv.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_observation_space = self.copies.observer.space
        self.single_action_space = gym.spaces.Discrete(self.problem.n)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._started = np.zeros(self.num_envs, bool)
        self._ended = np.zeros(self.num_envs, bool)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """One seed gives copy i the seed `seed + i`. `options["reset_mask"]` picks the copies."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {chosen!r}")
        if seed is None:
            seeds: list[int | None] = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = [int(seed) + index for index in range(self.num_envs)]
        elif len(seeds := list(seed)) != self.num_envs:
            raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} environments")
        info = self._start(chosen, [seeds[index] for index in np.flatnonzero(chosen)], options)
        info |= self._common_info(np.zeros(self.num_envs, np.int64), chosen)
        return self.copies.observer.read(slice(None)), info

    def step(self, actions: Any) -> tuple[Observation, Array, Array, Array, Info]:
        world, _, frame, episode = self.copies.simulation
        nodes, stepped = self._nodes(actions), ~self._ended
        rewards, events = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        step_all(world, frame, episode, nodes, rewards, events)
        self.copies.follow(nodes)
        restart, self._ended = self._ended, events & codes.ENDED != 0
        info: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._ended.any():
            restart, stepped = self._ended.copy(), ~self._ended
            final = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(restart).tolist():
                final[index] = self.copies.observer.read(index)
            last = self._common_info(events, restart) | self._step_info(events, restart)
            info = {"final_obs": final, "_final_obs": restart.copy()}
            info |= {"final_info": last, "_final_info": restart.copy()}
        if restart.any():
            info |= self._start(restart, [None] * int(restart.sum()), None)
        info |= self._common_info(events * stepped, None) | self._step_info(events, stepped)
        terminated, truncated = events & codes.CONVERGED != 0, events & codes.TRUNCATED != 0
        return self.copies.observer.read(slice(None)), rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """The remaining set of each copy."""
        return np.asarray(self.copies.simulation.episode.remaining != 0)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph, for graph networks: see `Problem.edge_index`."""
        return self.problem.edge_index

    def render(self) -> Any:
        return tuple(map(self.copies.render, range(self.num_envs)))

    def _nodes(self, actions: Any) -> Array:
        """The checked actions, with `SKIP` for each copy that is about to be reset."""
        waiting = self._ended.any() and self.autoreset_mode == AutoresetMode.DISABLED
        if waiting or not self._started.all():
            idle = np.flatnonzero(self._ended | ~self._started).tolist()
            raise gym.error.ResetNeeded(f"no episode is running in copies {idle}: reset them")
        given = np.asarray(actions)
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {self.num_envs} integers, "
                f"got {given.dtype} of shape {given.shape}"
            )
        nodes = given.astype(np.int64)
        if nodes.min() < 0 or nodes.max() >= self.problem.n:
            index = np.flatnonzero((nodes < 0) | (nodes >= self.problem.n))[0]
            raise ValueError(
                f"an action is an integer from 0 to {self.problem.n - 1}, "
                f"got {given[index]} for copy {index}"
            )
        if self.copies.config.invalid_action == "raise":
            remaining = self.copies.simulation.episode.remaining[np.arange(self.num_envs), nodes]
            for index in np.flatnonzero((remaining == 0) & ~self._ended):
                raise ValueError(f"node {nodes[index]} is not in the remaining set of copy {index}")
        nodes[self._ended] = SKIP
        return nodes

    def _start(self, chosen: Array, seeds: list[int | None], options: Info | None) -> Info:
        rates = self.copies.start(np.flatnonzero(chosen), seeds, options, lambda: self.np_random)
        self._started |= chosen
        self._ended = self._ended & ~chosen
        if rates is None:
            return {}
        spread = np.zeros(self.num_envs)
        spread[chosen] = rates
        return self._present({"error_rate": spread}, chosen)

    def _common_info(self, events: Array, chosen: Array | None) -> Info:
        episode = self.copies.simulation.episode
        values = {
            "action_mask": episode.remaining.copy(),
            "iteration": episode.counters[:, codes.ITERATION].copy(),
            "sweep_done": events & codes.SWEEP_DONE != 0,
        }
        return self._present(values, chosen)

    def _step_info(self, events: Array, stepped: Array) -> Info:
        info = self._present({"invalid_action": events & codes.INVALID != 0}, stepped)
        ended = stepped & (events & codes.ENDED != 0)
        if ended.any():
            info |= self._present({"converged": events & codes.CONVERGED != 0}, ended)
            known = ended & (events & codes.ERROR_KNOWN != 0)
            info |= self._present(self.copies.verdicts(events), known)
        return info

    def _present(self, values: Info, chosen: Array | None) -> Info:
        """Gymnasium's form: `_key` says which copies have `key`, and the others hold zero."""
        if chosen is None:
            return values | {f"_{key}": self._started.copy() for key in values}
        if not chosen.any():
            return {}
        for array in values.values():
            array[~chosen] = 0
        return values | {f"_{key}": chosen.copy() for key in values}
