"""The environment."""

import operator
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.bp.schedules.episode import (
    CONVERGED,
    ENDED,
    INVALID,
    ITERATION,
    SWEEP_DONE,
    TRUNCATED,
)
from qldpc_gym.envs.batch import Info, Observation
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import NOT_RUNNING, ONLY_COPY, SingleEnv
from qldpc_gym.envs.svns.batch import SVNSBatch
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.state import State
from qldpc_gym.problems.partition import Partition, copy_of
from qldpc_gym.problems.problem import Problem


class SVNSEnv(SingleEnv[Observation, np.int64]):
    """Choose the order of belief propagation's updates: `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`.

    Each episode draws an error, and belief propagation (BP) looks for a correction with the same
    syndrome. An action is the node that BP updates next. An observation is a dict with each node's
    `local_state` and the `action_mask`, and the reward grows with the checks that the update
    satisfies. The first id has bit flips by default, and the second depolarizing noise.

    With `actions="guides"`, an action has a number for each column: +1 for surely flipped, and -1
    for surely not. It orders a whole sweep, in which the next node is always the remaining one with
    the highest `-guide * (beliefs + belief_change)`.

    The rules, the features and the info are in the manual: `docs/svns.md`.

    ## Arguments

    - `code`: a `CSSCode` or a name from the catalogue (`"BB144"`).
    - `noise`: `"bit-flip"`, `"depolarizing"`, or `"circuit"` for the code's `memory_circuit`.
    - `rounds`, `basis`, `cycle`: those of that circuit.
    - `problem`: any `Problem`, in place of the arguments above.
    - `error_rate`: one number, or a list that each episode draws from (0.03 to 0.07 on a code).
    - `actions`: `"nodes"` (the default), or `"guides"` for a guess at the error in each sweep.
    - `max_iter`: the most sweeps in an episode (100).
    - `max_llr`: the log-likelihood ratio at which messages are clipped, from 1 to 36 (25).
    - `remaining_set`: whether a node is masked once this sweep has updated it (True).
    - `invalid_action`: `"update"` carries out a masked action (the default); `"raise"` refuses it.
    - `features`: the names of the extra observations, such as `"beliefs"` (none).
    - `logical_penalty`: what is taken off the reward for converging to a logical error (0).
    - `memory`: a strength from -1 to 1, one for each node, or a range to draw from (None).
    - `skip`: whether the agent may end a sweep early (False).
    - `update_cost`: the penalty for each update, with `skip` (0.01).
    - `groups`: `"colours"` or a list of lists of nodes, to update a group in each step (None).
    - `frames`: `"all"` (the default), or `"hard"` for mostly those on which the order matters.
    - `merge_twins`: whether BP treats repeated columns as one (True).
    - `constant_info`: whether every info has the same keys (True).
    - `render_mode`: `"ansi"`, `"rgb_array"` or None.

    A value that is not valid raises `ValueError`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("QLDPC-SVNS-v0", code="Steane")
        >>> observation, info = env.reset(options={"error": [0, 0, 0, 0, 0, 0, 1]})
        >>> observation["local_state"]
        array([1, 1, 3, 1, 3, 3, 7], dtype=uint8)
        >>> env.step(6)[1:3]
        (2.0, True)
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 30}  # noqa: RUF012
    batch: SVNSBatch
    problem: Problem
    _config_type = SVNSConfig
    _batch_type = SVNSBatch

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        super().__init__(render_mode=render_mode, **arguments)
        config = self.batch.config
        on_circuit = not self.problem.needs_convergence
        self._plain = not (self.batch.features or config.skip or render_mode)
        self._guided = self.batch.guided
        self._strict = config.invalid_action == "raise"
        self._verdict_changes = config.constant_info and on_circuit
        self._reset_info_differs = on_circuit or config.frames == "hard" or not config.constant_info
        self._usual_info: Info = {}
        """That of a step on which nothing happens. A step copies it, which is far quicker than
        building it."""
        self._judged_correction = b""

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        observation, info = super().reset(seed=seed, options=options)
        self._keep_usual_info(self._info(stepped=True) if self._reset_info_differs else info)
        self._judged_correction = b""
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Update a node or a group, end the sweep with `skip`, or run one under a guide."""
        if not self._running:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        advance, key, states, mask = self._fast_path
        if self._guided:
            guides = self.batch.checked_guides(action, ())
            rewards, all_events, _ = self.batch.sweep(ONLY_COPY, guides)
            reward = rewards.item()
            events = all_events.item()
            iteration = self.batch.simulation.episode.counters.item(0, ITERATION)
        else:
            try:
                node = operator.index(action)
            except TypeError:
                node = -1
            if not 0 <= node < len(mask):
                raise ValueError(
                    f"an action is an integer from 0 to {len(mask) - 1}, got {action!r}"
                )
            if self._strict and not mask[node]:
                raise ValueError(self.batch.why_masked(node))
            reward, events, iteration = advance(node)
            if not self._plain:
                self.batch.follow(np.array([node]))
        if self._plain:
            observation = {"action_mask": mask.copy(), key: states.copy()}
        else:
            observation = self.batch.observer.read(0)
        if self._verdict_changes:
            self._follow_prediction()
        info = self._usual_info.copy()
        info["action_mask"] = mask.copy()
        info["iteration"] = iteration
        if not events:
            return observation, reward, False, False, info
        if events & ENDED:
            self._running = False
            self.batch.events[0] = events
            info = self._info(stepped=True)
        else:
            info["sweep_done"] = events & SWEEP_DONE != 0
            info["invalid_action"] = events & INVALID != 0
        return observation, reward, events & CONVERGED != 0, events & TRUNCATED != 0, info

    def action_masks(self) -> Array:
        """The observation's `action_mask` as booleans, in the form that MaskablePPO asks for."""
        return np.asarray(self.batch.simulation.episode.remaining[0] != 0)

    def get_state(self) -> State:
        """The episode as it stands, with the random stream of those to come, for `set_state`.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> env = gym.make("QLDPC-SVNS-v0", code="Steane").unwrapped
            >>> observation, info = env.reset(options={"error": [0, 0, 0, 0, 0, 0, 1]})
            >>> state = env.get_state()
            >>> env.step(6)[1:3]
            (2.0, True)
            >>> env.set_state(state)["local_state"]
            array([1, 1, 3, 1, 3, 3, 7], dtype=uint8)
        """
        return self.batch.get_state((self._running, self._usual_info))

    def set_state(self, state: State) -> Observation:
        """Go on from a state. Wrappers, such as the one for `max_episode_steps`, are not told.

        Args:
            state: From `get_state` of this environment, or of one with the same arguments.

        Returns:
            The observation in that state.

        Raises:
            TypeError: If `state` is not a state.
            ValueError: If it is from another problem or other arguments, or is damaged. The
                episode then stays as it was.
        """
        self._running, self._usual_info = self.batch.set_state(state)
        self._judged_correction = b""
        self._generator = self._np_random
        return self.batch.observe(0)

    @property
    def error(self) -> Bits | None:
        """The true error, as uint8 of shape (columns,): a label to learn from.

        It is None if `reset` was given only a syndrome.
        """
        return self.batch.errors(0)

    @property
    def correction(self) -> Bits:
        """The correction so far, as uint8 of shape (columns,)."""
        return np.array(self.batch.simulation.frame.decision[0])

    @property
    def groups(self) -> Partition | None:
        """The nodes of each action, as a list of lists; None without the argument `groups`."""
        return copy_of(self.batch.groups)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        return self.problem.edge_index

    def _follow_prediction(self) -> None:
        """On a circuit, the verdict changes with the correction. Bytes compare fastest."""
        correction = self.batch.simulation.frame.decision.tobytes()
        if correction != self._judged_correction:
            self._judged_correction = correction
            self._keep_usual_info(self._info(stepped=True))

    def _keep_usual_info(self, info: Info) -> None:
        """Without what each step fills in, so that it is plain data and the same all along."""
        self._usual_info = info | {"action_mask": None, "iteration": None}

    @cached_property
    def _fast_path(self) -> tuple[Any, str, Array, Array]:
        _, _, frame, episode = self.batch.simulation
        key = "group_state" if episode.tally else "local_state"
        states = episode.tally.state if episode.tally else frame.local_state
        advance = None if self._guided else self.batch.stepper()
        return advance, key, states[0], episode.remaining[0]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_fast_path"}
