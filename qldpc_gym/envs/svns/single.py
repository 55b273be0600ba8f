"""The environment."""

import operator
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.envs.batch import Info, Observation
from qldpc_gym.envs.rendering import RENDER_MODES
from qldpc_gym.envs.single import NOT_RUNNING, SingleEnv
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.copies import SVNSBatch
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules.episode import CONVERGED, ENDED, INVALID, SWEEP_DONE, TRUNCATED
from qldpc_gym.problems.partition import Partition, copy_of


class SVNSEnv(SingleEnv[Observation, np.int64]):
    """Choose the order of belief propagation's updates: `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`.

    Each episode draws an error, and belief propagation (BP) looks for a correction with the same
    syndrome. The agent picks the variable node that BP updates next. A check is unsatisfied while
    the correction so far disagrees with its syndrome bit. The first id has bit flips by default,
    and the second depolarizing noise.

    ## Action Space

    `Discrete(n)`: the node to update. A sweep has one step for each node that has a check. With
    `skip`, the extra action n ends the sweep; it is masked from the fifth sweep on.

    With `groups`, an action is a group, and takes the place of a node in the mask and in a sweep.
    It updates the group's nodes in turn, and stops once no check is unsatisfied.

    ## Observation Space

    A `Dict`, in which nothing reveals the true error. It has the first two entries below, `news`
    with `skip`, and any of the others that `features` names. There are n columns, or 2n under Pauli
    noise. An LLR is a log-likelihood ratio, and a negative one means flipped.

    | Key | Shape | Dtype | Meaning |
    |---|---|---|---|
    | `local_state` | (n,) | integer | Bit t is 1 if the node's t-th check is unsatisfied. |
    | `action_mask` | (actions,) | int8 | The nodes not yet updated in this sweep. |
    | `news` | (n,) | int8 | Those of them that have an unsatisfied check. |
    | `beliefs` | (columns,) | float32 | The posterior LLR at the node's last update. |
    | `belief_change` | (columns,) | float32 | What an update would now add to it. |
    | `priors` | (columns,) | float32 | The prior LLR of the next update. |
    | `decisions` | (columns,) | int8 | The correction so far. |
    | `residual` | (checks,) | int8 | The unsatisfied checks. |
    | `progress` | (2,) | float32 | The shares of the sweep and of `max_iter` that are used. |

    With `groups`, `local_state` is there only as a feature, and `news` marks groups. The entry
    `group_state`, int32 of shape (groups, 3), counts the columns of each group that have an
    unsatisfied check: those with at most half of their checks unsatisfied, those with more but not
    all, and those with all.

    The mask refills as a sweep ends, so it is never all zero. A node's checks count in rising
    index. Under Pauli noise its local state is `sigma_hx + 2**A_max * sigma_hz`, where `A_max` is
    the largest column weight. Beyond 63 bits that entry is left out, and `features` are required.

    ## Rewards

    The reward is the fall in the number of unsatisfied checks, divided by the node's degree, plus 1
    on the step that clears the last one. With `skip`, each update also loses `update_cost`. A
    group earns the sum over its nodes.

    ## Episode End

    An episode terminates when no check is unsatisfied, and is truncated after `max_iter` sweeps. A
    zero syndrome terminates on the first step, with reward 0.

    ## Information

    Every info has `action_mask`, `iteration` (the sweeps begun), `sweep_done`, `invalid_action`,
    `converged`, `logical_error` and `is_success`, and `error_rate` if the problem has one. Each
    step's verdict is what holds if the episode ends there, so it is right under any wrapper that
    ends episodes. If `reset` was given only a syndrome, `logical_error` and `is_success` cannot be
    known, and are left out.

    With `frames="hard"`, a step's info also has `weight`, which is one over the chance that this
    frame was kept, and `draws`, which is 1 plus the frames dropped just before it. The error rate
    is the summed `weight` of the failed episodes, divided by the sum of `draws` over episodes.
    Rewards are not weighted, and stable-baselines3's `success_rate` is the mean over the episodes
    that are played.

    ## Arguments

    - `code`: a `CSSCode` or a name from the catalogue (`"BB144"`).
    - `noise`: `"bit-flip"`, `"depolarizing"`, or `"circuit"` for the code's `memory_circuit`.
    - `rounds`, `basis`, `cycle`: those of that circuit.
    - `problem`: any `Problem`, in place of the arguments above.
    - `error_rate`: one number, or a list that each episode draws from. The default is the paper's
      0.03 to 0.07, or 0.003 on a circuit, or the priors of `problem`.
    - `max_iter`: the most sweeps in an episode (100).
    - `max_llr`: the LLR at which messages are clipped, from 1 to 36 (25).
    - `remaining_set`: False masks no node, so that a sweep may update one more than once (True).
    - `invalid_action`: `"update"` carries out a masked action and flags it in the info
      (the default). `"raise"` makes it an error.
    - `features`: the names of the extra observations (none).
    - `logical_penalty`: what is taken off the reward for converging to a logical error (0).
    - `memory`: a strength g from -1 to 1, one for each node, or a pair `(low, high)` to draw from
      in each episode (None). A node's prior LLR becomes `1 - g` times the channel's plus g times
      its last belief.
    - `skip`: whether the agent may end a sweep early (False).
    - `update_cost`: the penalty for each update, with `skip` (0.01).
    - `groups`: `"colours"` for classes of nodes that share no check, or a list of lists that has
      each node once (None). The attribute `groups` then has the nodes of each action.
    - `frames`: `"all"` plays every frame (the default). `"hard"` uses importance sampling, to play
      mostly those on which the order matters.
    - `merge_twins`: whether BP treats repeated columns as one (True).
    - `constant_info`: whether every info has the same keys (True). With False, only the step on
      which the environment itself ends the episode has a verdict.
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
    _config_type = SVNSConfig
    _batch_type = SVNSBatch

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        super().__init__(render_mode=render_mode, **arguments)
        self._plain = not (self.batch.features or self.batch.config.skip or render_mode)
        self._strict = self.batch.config.invalid_action == "raise"
        self._verdict_changes = (
            self.batch.config.constant_info and not self.problem.needs_convergence
        )
        self._usual_info: Info = {}
        """That of a step on which nothing happens. A step copies it, which is far quicker than
        building it."""
        self._judged_correction = b""

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        observation, info = super().reset(seed=seed, options=options)
        self._usual_info = self._info(stepped=True)
        self._judged_correction = b""
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Update one node, or one group.

        Args:
            action: The number of the node or the group, from 0. With `skip`, one more action ends
                the sweep.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.

        Raises:
            ValueError: If the action is not such an integer, or is masked under
                `invalid_action="raise"`.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        advance, key, states, mask = self._fast_path
        if not self._running:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        try:
            node = operator.index(action)
        except TypeError:
            node = -1
        if not 0 <= node < len(mask):
            raise ValueError(f"an action is an integer from 0 to {len(mask) - 1}, got {action!r}")
        if self._strict and not mask[node]:
            raise ValueError(self.batch.why_masked(node))
        reward, events, iteration = advance(node)
        if self._plain:
            observation = {"action_mask": mask.copy(), key: states.copy()}
        else:
            self.batch.follow(np.array([node]))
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
        """Give the allowed actions, in the form that MaskablePPO asks for.

        Returns:
            The observation's `action_mask` as booleans, of shape (actions,).
        """
        return np.asarray(self.batch.simulation.episode.remaining[0] != 0)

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
            self._usual_info = self._info(stepped=True)

    @cached_property
    def _fast_path(self) -> tuple[Any, str, Array, Array]:
        _, _, frame, episode = self.batch.simulation
        key = "group_state" if episode.tally else "local_state"
        states = episode.tally.state if episode.tally else frame.local_state
        return self.batch.stepper(), key, states[0], episode.remaining[0]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_fast_path"}
