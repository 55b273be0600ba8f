"""The environment."""

import operator
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.envs.common import SingleEnv
from qldpc_gym.envs.native import Observation
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.copies import SVNSCopies
from qldpc_gym.jit.compile import Array, compiled_for
from qldpc_gym.kernels.schedules.episode import (
    CONVERGED,
    ENDED,
    ERROR_KNOWN,
    INVALID,
    SWEEP_DONE,
    TRUNCATED,
    step_one,
)


class SVNSEnv(SingleEnv[Observation, np.int64]):
    """Belief propagation, one variable node a step: `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`.

    ## Actions

    `Discrete(n)`: the variable node to update. A sweep has one step for each node with a check.
    With `skip`, one more action, n, ends the sweep. It is masked from the fifth sweep on.

    ## Observations

    A `Dict`. Nothing in it reveals the true error.

    - `local_state`: each node's sigma. Bit t is the residual of its t-th check, in rising check
      index. Under Pauli noise it is `sigma_hx + 2**A_max * sigma_hz`.
    - `action_mask`: the remaining set. It refills as a sweep ends, so it is never all zero.
    - `news`, with `skip`: the remaining nodes that have an unsatisfied check.
    - One more entry for each name in `features`.

    ## Rewards

    The fall in the number of unsatisfied checks, over the node's degree, plus 1 on the step that
    clears the last one. With `skip`, each update also costs `update_cost`.

    ## Episode end

    Terminated when no check is unsatisfied; truncated after `max_iter` sweeps. A zero syndrome
    terminates on the first step, with reward 0. The last info has `converged`, and also
    `logical_error` and `is_success` where the true error is known. So has that of an episode that
    `max_episode_steps` cuts.

    ## Arguments

    - `code`: a `CSSCode` or a catalogue name; BB144 by default.
    - `noise`: `"circuit"` plays the code's memory circuit, of `rounds` rounds in `basis`.
    - `problem`: any `Problem`, in place of `code`.
    - `error_rate`: one number, or a list to draw from each episode. By default the paper's grid,
      0.003 on a circuit, or the priors of `problem`.
    - `max_iter`, `max_llr`: the cap on sweeps (100) and on a message's LLR (25).
    - `remaining_set`: False lets a sweep visit a node more than once.
    - `invalid_action`: a masked action is `"update"`d like any other and flagged, or `"raise"`s.
    - `features`: any of `beliefs`, `belief_change`, `priors`, `decisions`, `residual`, `progress`.
    - `logical_penalty`: taken off the reward for converging to a logical error.
    - `memory`: each node's memory strength, or a pair `(low, high)` to draw it each episode.
    - `skip`, `update_cost`: let a sweep end early, and charge for each update (0.01).
    - `merge_twins`: BP takes repeated columns as one. A warning says when that is needed.
    - `constant_info`: every info has every key, as TorchRL and Minari need.
    - `render_mode`: `"ansi"` or `"rgb_array"`.

    `reset` takes the options `error` or `syndrome`, and `error_rate` or `priors`.

    >>> env = gym.make("QLDPC-SVNS-v0", code="Steane")
    >>> observation, info = env.reset(options={"error": [0, 0, 0, 0, 0, 0, 1]})
    >>> observation["local_state"]
    array([1, 1, 3, 1, 3, 3, 7], dtype=uint8)
    >>> env.step(6)[1:3]
    (2.0, True)
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 30}  # noqa: RUF012
    copies: SVNSCopies
    _config_type, _copies_type = SVNSConfig, SVNSCopies

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        super().__init__(render_mode=render_mode, **arguments)
        self.copies.problems[-1]._warn_of_twins(stacklevel=3)
        self._plain = not (self.copies.features or self.copies.config.skip or render_mode)
        self._strict = self.copies.config.invalid_action == "raise"
        self._constant_info = self.copies.config.constant_info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self._start(seed, options)
        observation = self.copies.observer.read(0)
        info = {
            "action_mask": observation["action_mask"].copy(),
            "iteration": 0,
            "sweep_done": False,
        }
        if self._constant_info:
            info |= {"invalid_action": False} | self._every_key(0)
        elif not np.isnan(rate := float(self.copies.error_rates[0])):
            info["error_rate"] = rate
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        advance, states, mask = self._fast_path
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        try:
            node = operator.index(action)
        except TypeError:
            node = -1
        if not 0 <= node < len(mask):
            raise ValueError(f"an action is an integer from 0 to {len(mask) - 1}, got {action!r}")
        if self._strict and not mask[node]:
            raise ValueError(self.copies.why_masked(node))
        reward, events, iteration = advance(node)
        if self._plain:
            observation = {"action_mask": mask.copy(), "local_state": states.copy()}
        else:
            self.copies.follow(np.array([node]))
            observation = self.copies.observer.read(0)
        info = {
            "action_mask": mask.copy(),
            "iteration": iteration,
            "sweep_done": events & SWEEP_DONE != 0,
            "invalid_action": events & INVALID != 0,
        }
        self._steps_left -= 1
        if not self._steps_left:
            events |= self.copies.judge(0)
        if self._constant_info:
            info |= self._every_key(events)
        if events & ENDED or not self._steps_left:
            self._running = not events & ENDED
            info["converged"] = events & CONVERGED != 0
            if events & ERROR_KNOWN:
                info |= self.copies.verdicts(events)
        return observation, reward, events & CONVERGED != 0, events & TRUNCATED != 0, info

    def action_masks(self) -> Array:
        """The remaining set, as MaskablePPO asks for it."""
        return np.asarray(self.copies.simulation.episode.remaining[0] != 0)

    @property
    def correction(self) -> Bits:
        """The current hard decisions."""
        return np.array(self.copies.simulation.frame.decision[0])

    @property
    def edge_index(self) -> Array:
        """The Tanner graph, for graph networks: see `Problem.edge_index`."""
        return self.problem.edge_index

    def _every_key(self, events: int) -> dict[str, Any]:
        info = {"converged": events & CONVERGED != 0} | self.copies.verdicts(events)
        if self.problem.error_rate is not None:
            info["error_rate"] = float(self.copies.error_rates[0])
        return info

    @cached_property
    def _fast_path(self) -> tuple[Any, Array, Array]:
        world, _, frame, episode = self.copies.simulation
        advance = partial(compiled_for(step_one, world, frame, episode, 0), world, frame, episode)
        return advance, frame.local_state[0], episode.remaining[0]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_fast_path"}
