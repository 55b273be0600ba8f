"""Any callable from observation to action, as a decoder."""

import time
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._checks import as_flag, from_text, one_of, real_number, whole_number
from qldpc_gym._types import Array, Bits, Outcome
from qldpc_gym.bp.episodes import Episodes
from qldpc_gym.bp.features import FEATURES, check_features
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.probes import guide_actions, schedule_actions
from qldpc_gym.bp.schedules.episode import ENDED, INVALID, ITERATION, step_all
from qldpc_gym.bp.schedules.simulation import new_rates
from qldpc_gym.bp.schedules.soft import SKIP
from qldpc_gym.decoder import Decoder
from qldpc_gym.jit.compile import compiled_for
from qldpc_gym.policies.identity import identify, prepared_copy
from qldpc_gym.policies.model_agent import ModelAgent
from qldpc_gym.problems.partition import Partition, declared_groups, partition
from qldpc_gym.problems.problem import Problem

_BATCH_NODES = 2**16
_FEWEST_ROWS = 8
_MOST_ROWS = 64
_BATCH_SWEEPS = 2400
"""A stalled frame keeps a whole batch going for `max_iter` sweeps, so a high limit has few rows."""
_FEWEST_FRAMES_IN_A_ROW = 32
_MOST_FILLING_FRAMES = 8192
_MOST_FILLING_BYTES = 2**24
_INTEGERS = int, np.int64
_IDLE = -1
_ONLY_ROW = np.zeros(1, np.int64)


class AgentDecoder(Decoder):
    """Decode by letting `agent` play the environment on each syndrome.

    The agent may have these attributes:

    - `actions`: `"guides"`, if each of its actions is a guide for a whole sweep.
    - `features`: the observation features it needs.
    - `skip`: if true, it plays the environment with `skip=True`.
    - `groups`: `"colours"` or an environment's `groups`, if its actions are those.
    - `remaining_set`: if false, it plays the environment with `remaining_set=False`.
    - `batched`: if true, it takes stacked observations and returns an action for each.
    - `prepare(problem)`: called once, before it first acts.
    - `reset_rows(begins, seeds)`: for a batched agent with memory, called before a step in which
      any row begins a frame. `begins` marks those rows, and `seeds` has a seed for each of them.
    - `reset(seed)`: called before each frame. An agent that has it, and no `reset_rows`, gets one
      frame at a time even if it is batched.
    - `fingerprint`: a string that stands for its code and data in its id.

    A masked action is an error. A row that has no frame left to play begins a frame with a zero
    syndrome at every step.
    """

    releases_gil = False
    keeps_one_shape = False
    """Whether a batch has all its rows even when there are fewer syndromes to decode."""
    filling_frames = 0
    """How many syndromes in one call keep the rows of a batch busy. It is 0 without batches."""
    agent_seconds = 0.0
    """The time that was spent in the agent's own calls, by `clock`."""
    clock: Callable[[], float] = time.perf_counter

    def __init__(
        self,
        problem: Problem,
        agent: Callable[[Any], Any],
        *,
        actions: str | None = None,
        features: Sequence[str] | None = None,
        skip: bool | None = None,
        groups: Any = None,
        remaining_set: bool | None = None,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        features = check_features(getattr(agent, "features", ()) if features is None else features)
        skip = getattr(agent, "skip", False) if skip is None else skip
        settings = {
            "max_iter": whole_number("max_iter", from_text(max_iter), 1),
            "max_llr": real_number("max_llr", from_text(max_llr), 1, 36),
            "features": [*features],
        }
        self._agent = agent
        self._batched = bool(getattr(agent, "batched", False))
        if _actions_for(agent, actions) == "guides":
            settings["actions"] = "guides"
        if as_flag("skip", skip):
            settings["skip"] = True
        if remaining_set is None:
            remaining_set = getattr(agent, "remaining_set", True)
        if not as_flag("remaining_set", remaining_set):
            settings["remaining_set"] = False
        super().__init__(problem, settings)
        self._workspaces.append(self._new_workspace())  # an agent that does not fit says so now
        self._groups = _groups_for(agent, groups, problem)
        if self._groups is not None:
            self.settings["groups"] = self._groups.digest
        self._rows = 1
        if _plays_side_by_side(agent):
            self._rows, self.filling_frames = _batch_sizes(problem, self.settings["max_iter"])
        if "actions" in self.settings:
            episodes = self._new_episodes(self._rows)
            play = partial(guide_actions, problem=problem, episodes=episodes)
        else:
            play = partial(schedule_actions, problem=problem, episodes=self._new_episodes(1))
        identity = identify(agent, play, partial(prepared_copy, problem=problem))
        self.settings |= identity.settings("agent")

    def _new_workspace(self) -> Any:
        return prepared_copy(self._agent, self.problem)

    def _new_episodes(self, count: int) -> Episodes:
        names = "max_iter", "max_llr", "skip", "remaining_set", "actions"
        settings = {name: self.settings[name] for name in names if name in self.settings}
        return Episodes([self.problem], count, self.settings["features"], self._groups, **settings)

    def _share(
        self,
        run: Callable[[Any, slice, Array | None], None],
        shots: int,
        threads: int,
        priors: Any,
        scratch: int,
    ) -> None:
        """Rows fall idle at the end of each slice, so these are longer than other decoders'."""
        if priors is not None or not self.filling_frames:
            return super()._share(run, shots, threads, priors, scratch)
        whole_number("threads", threads, 1, 4096)
        size = 2 * self.filling_frames
        for start in range(0, shots, size):
            workspace = self._take_workspace()
            run(workspace, slice(start, start + size), None)
            self._workspaces.append(workspace)

    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        count = self._rows if self.keeps_one_shape else min(self._rows, len(syndromes))
        copies = self._new_episodes(count)
        shots = _Shots(self.problem, copies, syndromes, priors, outcome)
        if self.filling_frames:
            self._play_side_by_side(workspace, copies, shots)
        else:
            self._play_in_turn(workspace, copies, shots)
        outcome.updates[outcome.iterations == 0] = 0  # the one step on a zero syndrome makes none
        outcome.rounds[:] = 1

    def _play_in_turn(self, agent: Any, copies: Episodes, shots: "_Shots") -> None:
        play = self._play_guides if copies.guided else self._play_choices
        for shot in range(len(shots.syndromes)):
            shots.begin(_ONLY_ROW, np.array([shot]))
            if hasattr(agent, "reset"):
                self._timed(agent.reset, shots.seed(shot))
            shots.outcome.updates[shot] = play(agent, copies)
            shots.end(0, shot)

    def _play_choices(self, agent: Any, copies: Episodes) -> int:
        """An episode has thousands of steps, so this loop keeps to plain integers."""
        step = copies.stepper()
        choices = copies.choices
        tally = copies.simulation.episode.tally
        taken = np.zeros(1, np.int64)
        updates = events = 0
        while not events & ENDED:
            action = self._ask(agent, copies, _ONLY_ROW if self._batched else 0)
            if self._batched or type(action) not in _INTEGERS or not 0 <= action < choices:
                action = self._checked(action, copies, (1,) * self._batched).item()
            taken[0] = action
            events = step(action)[1]
            if events & INVALID:
                self._refuse_masked(copies, 0, action)
            copies.follow(taken)
            if action < choices:
                updates += tally.updates.item() if tally else 1
        return updates

    def _play_guides(self, agent: Any, copies: Episodes) -> int:
        updates = 0
        while True:
            answer = self._ask(agent, copies, _ONLY_ROW if self._batched else 0)
            guides = copies.checked_guides(answer, (1,) * self._batched)
            _, events, made = copies.sweep(_ONLY_ROW, guides)
            updates += int(made[0])
            if events[0] & ENDED:
                return updates

    def _play_side_by_side(self, agent: Any, copies: Episodes, shots: "_Shots") -> None:
        """The heaviest syndromes go first, so that the last frames to start are soon over."""
        waiting = np.argsort(-shots.syndromes.sum(axis=1, dtype=np.int64), kind="stable")
        playing = np.full(copies.count, _IDLE)
        ended = busy = np.arange(copies.count)
        step = partial(self._sweep_rows, copies) if copies.guided else self._row_stepper(copies)
        has_memory = hasattr(agent, "reset_rows")
        while True:
            if len(ended):
                refilled = ended[: len(waiting)]
                playing[ended] = _IDLE
                playing[refilled] = waiting[: len(refilled)]
                waiting = waiting[len(refilled) :]
                busy = np.flatnonzero(playing != _IDLE)
                if not len(busy):
                    return
                shots.begin(refilled, playing[refilled])
                shots.begin_empty(ended[len(refilled) :])
            if has_memory and (len(ended) or len(busy) < copies.count):
                begins = playing == _IDLE
                begins[ended] = True
                seeds = np.zeros(copies.count, np.int64)
                for row in ended[playing[ended] != _IDLE].tolist():
                    seeds[row] = shots.seed(playing[row])
                self._timed(agent.reset_rows, begins, seeds)
            events, updates = step(self._ask(agent, copies, slice(None)), busy)
            shots.outcome.updates[playing[busy]] += updates
            ended = busy[events & ENDED != 0]
            if len(ended):
                shots.end(ended, playing[ended])

    def _row_stepper(self, copies: Episodes) -> Callable[[Any, Array], tuple[Array, Array]]:
        """From the agent's answer and the busy rows, to the events and the updates of each."""
        world, _, frame, episode = copies.simulation
        actions = np.zeros(copies.count, np.int64)
        rewards = np.zeros(copies.count)
        events = np.zeros(copies.count, np.int64)
        step_kernel = compiled_for(step_all, world, frame, episode, actions, rewards, events)

        def step(answer: Any, busy: Array) -> tuple[Array, Array]:
            chosen = self._checked(answer, copies, (copies.count,))[busy]
            actions[:] = SKIP
            actions[busy] = chosen
            step_kernel(world, frame, episode, actions, rewards, events)
            own_events = events[busy]
            for row in busy[own_events & INVALID != 0].tolist():
                self._refuse_masked(copies, row, actions[row])
            copies.follow(actions)
            updates = episode.tally.updates[busy, 0] if episode.tally else 1
            return own_events, updates * (chosen < copies.choices)

        return step

    def _sweep_rows(self, copies: Episodes, answer: Any, busy: Array) -> tuple[Array, Array]:
        guides = copies.checked_guides(answer, (copies.count,))
        _, events, updates = copies.sweep(busy, guides[busy])
        return events, updates

    def _timed(self, call: Callable[..., Any], *arguments: Any) -> Any:
        started = self.clock()
        answer = call(*arguments)
        self.agent_seconds += self.clock() - started
        return answer

    def _refuse_masked(self, copies: Episodes, index: int, action: int) -> None:
        """The one step on a zero syndrome does nothing, so any action will do there."""
        if not copies.simulation.episode.syndrome[index].any():
            return
        way_out = "choose only among the actions that it allows"
        if action < copies.choices and self.settings.get("remaining_set", True):
            way_out += (
                ", or set agent.remaining_set = False to play without the remaining set, which "
                "`score` does not allow"
            )
        raise ValueError(
            f"the agent took the action {action}, which is masked in observation['action_mask']; "
            + way_out
        )

    def _ask(self, agent: Any, copies: Episodes, which: int | slice | Array) -> Any:
        try:
            return self._timed(agent, copies.observer.read(which))
        except KeyError as error:
            key = error.args[0] if error.args else None
            if key == "group_state" and not copies.groups:
                raise ValueError(
                    "the agent reads group_state, so it was made for groups, but here an action is "
                    "a node; set agent.groups = 'colours', or give the option `groups`"
                ) from error
            if key == "local_state" and copies.groups and key not in copies.features:
                raise ValueError(
                    "the agent reads local_state, as one that was made for nodes does, but here an "
                    f"action is one of {copies.choices} groups; leave out `groups`, or if it does "
                    "choose groups, add 'local_state' to its features"
                ) from error
            if key in FEATURES and key not in copies.observer.space.spaces:
                error.add_note(
                    f"An observation has {key!r} only if the agent declares it: set agent.features "
                    f"= {(*copies.features, key)}, or give that as the option `features`."
                )
            raise

    def _checked(self, answer: Any, copies: Episodes, shape: tuple[int, ...]) -> Array:
        actions = np.asarray(answer)
        valid = actions.dtype.kind in "iu" and actions.shape == shape
        if not valid or actions.min() < 0 or actions.max() >= copies.actions:
            meaning = f"; here an action is one of {copies.choices} groups" * bool(copies.groups)
            got = repr(answer)
            if actions.size > 1:
                got = f"{actions.dtype} of shape {actions.shape}"
            if valid and actions.size > 1:
                got = f"values from {actions.min()} to {actions.max()}"
            if actions.shape == (*shape, self.problem.h.shape[1]):
                meaning += "; if that is a guide, set agent.actions = 'guides'"
            raise ValueError(
                f"the agent must return an integer from 0 to {copies.actions - 1} for each "
                f"observation, got {got}{meaning}"
            )
        return actions.astype(np.int64)


class _Shots:
    """Moves the shots of one call into the rows of `copies`, and their answers out again."""

    def __init__(
        self,
        problem: Problem,
        copies: Episodes,
        syndromes: Bits,
        priors: Array | None,
        outcome: Outcome,
    ) -> None:
        self.syndromes = syndromes
        self.outcome = outcome
        self._problem = problem
        self._copies = copies
        self._priors = priors

    def seed(self, shot: int) -> int:
        """It follows from the syndrome, so that a result does not depend on the batch."""
        return zlib.crc32(self.syndromes[shot].tobytes())

    def begin(self, rows: Array, shots: Array) -> None:
        world, rates, _, _ = self._copies.simulation
        if self._priors is None:
            self._copies.begin(rows, np.zeros_like(rows), rates, self.syndromes[shots])
            return
        for row, shot in zip(rows, shots, strict=True):
            rates = new_rates([self._problem.with_priors(self._priors[shot])], world.graph)
            self._copies.begin(np.array([row]), np.zeros(1, np.int64), rates, self.syndromes[shot])

    def begin_empty(self, rows: Array) -> None:
        if len(rows):
            rates = self._copies.simulation.rates
            self._copies.begin(rows, np.zeros_like(rows), rates, np.zeros_like(self.syndromes[0]))

    def end(self, rows: int | Array, shots: int | Array) -> None:
        _, _, frame, episode = self._copies.simulation
        self.outcome.corrections[shots] = frame.decision[rows]
        self.outcome.converged[shots] = frame.weight[rows, 0] == 0
        self.outcome.iterations[shots] = episode.counters[rows, ITERATION]


def _plays_side_by_side(agent: Any) -> bool:
    if getattr(agent, "batched", False):
        return hasattr(agent, "reset_rows") or not hasattr(agent, "reset")
    if hasattr(agent, "reset_rows") and not hasattr(agent, "reset"):
        raise ValueError(
            "the agent has reset_rows, which is for batches; set agent.batched = True, or give it "
            "reset(seed)"
        )
    return False


def _batch_sizes(problem: Problem, max_iter: int) -> tuple[int, int]:
    """The rows of a batch, and the frames that take them longer than one frame that stalls."""
    rows = min(max(_BATCH_SWEEPS // max_iter, _FEWEST_ROWS), _MOST_ROWS)
    rows = min(rows, max(_BATCH_NODES // problem.n, 1))
    frames = rows * max(2 * max_iter, _FEWEST_FRAMES_IN_A_ROW)
    most = min(_MOST_FILLING_FRAMES, _MOST_FILLING_BYTES // problem.h.shape[1])
    return rows, max(min(frames, most), rows)


def _actions_for(agent: Any, given: str | None) -> str:
    """The option, or else the agent's own. An attribute that is no text means something else."""
    own = getattr(agent, "actions", None)
    if given is None:
        given = own if isinstance(own, str) else "nodes"
    actions = one_of("actions", given, ("nodes", "guides"))
    if isinstance(agent, ModelAgent) and own != actions:
        raise ValueError(f"the model was trained on {own}, not on {actions}; leave out `actions`")
    return actions


def _groups_for(agent: Any, given: Any, problem: Problem) -> Partition | None:
    """The option, or else the agent's own. One that knows its actions is held to them."""
    own = declared_groups(agent)
    if given is None:
        return None if own is None else partition(own, problem)
    groups = partition(given, problem)
    if (isinstance(own, Partition) or isinstance(agent, ModelAgent)) and own != groups:
        actions = "nodes" if own is None else f"{len(own)} groups of its own"
        raise ValueError(
            f"the agent was made for {actions}, so it cannot play these {len(groups)} groups; "
            "leave out `groups`"
        )
    return groups
