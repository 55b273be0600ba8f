"""Any callable from observation to action, as a decoder."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._checks import as_flag, from_text, real_number, whole_number
from qldpc_gym._types import Array, Bits, Outcome
from qldpc_gym.bp.episodes import Episodes
from qldpc_gym.bp.features import FEATURES, check_features
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.probes import schedule_actions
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
_INTEGERS = int, np.int64

_Hook = Callable[[int, int], None]
"""It is given a copy and the shot that the copy plays."""


class AgentDecoder(Decoder):
    """Decode by letting `agent` play the environment on each syndrome.

    The agent may have these attributes:

    - `features`: the observation features it needs.
    - `skip`: if true, it plays the environment with `skip=True`.
    - `groups`: `"colours"` or an environment's `groups`, if its actions are those.
    - `remaining_set`: if false, it plays the environment with `remaining_set=False`.
    - `batched`: if true, it takes stacked observations and returns an action for each.
    - `prepare(problem)`: called once, before it first acts.
    - `reset(seed)`: called before each frame. An agent that has it keeps a state, and so gets one
      frame at a time even if it is batched.
    - `fingerprint`: a string that stands for its code and data in its id.

    A masked action is an error.
    """

    releases_gil = False

    def __init__(
        self,
        problem: Problem,
        agent: Callable[[Any], Any],
        *,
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
        self._agent, self._batched = agent, bool(getattr(agent, "batched", False))
        if as_flag("skip", skip):
            settings["skip"] = True
        self._resets = hasattr(agent, "reset")
        if remaining_set is None:
            remaining_set = getattr(agent, "remaining_set", True)
        if not as_flag("remaining_set", remaining_set):
            settings["remaining_set"] = False
        super().__init__(problem, settings)
        self._workspaces.append(self._new_workspace())  # an agent that does not fit says so now
        self._groups = _groups_for(agent, groups, problem)
        if self._groups is not None:
            self.settings["groups"] = self._groups.digest
        play = partial(schedule_actions, problem=problem, episodes=self._new_episodes(1))
        identity = identify(agent, play, partial(prepared_copy, problem=problem))
        self.settings |= identity.settings("agent")

    def _new_workspace(self) -> Any:
        return prepared_copy(self._agent, self.problem)

    def _new_episodes(self, count: int) -> Episodes:
        names = "max_iter", "max_llr", "skip", "remaining_set"
        settings = {name: self.settings[name] for name in names if name in self.settings}
        return Episodes([self.problem], count, self.settings["features"], self._groups, **settings)

    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        side_by_side = self._batched and not self._resets
        count = min(max(_BATCH_NODES // self.problem.n, 1), len(syndromes)) if side_by_side else 1
        copies = self._new_episodes(count)
        world, rates, frame, episode = copies.simulation

        def begin(index: int, shot: int) -> None:
            own = rates
            if priors is not None:
                own = new_rates([self.problem.with_priors(priors[shot])], world.graph)
            copies.begin(np.array([index]), np.zeros(1, np.int64), own, syndromes[shot])
            if self._resets:
                workspace.reset(zlib.crc32(syndromes[shot].tobytes()))

        def end(index: int, shot: int) -> None:
            outcome.corrections[shot] = frame.decision[index]
            outcome.converged[shot] = frame.weight[index, 0] == 0
            outcome.iterations[shot] = episode.counters[index, ITERATION]

        play = self._play_side_by_side if side_by_side else self._play_in_turn
        play(workspace, copies, begin, end, outcome.updates)
        outcome.updates[outcome.iterations == 0] = 0  # the one step on a zero syndrome makes none
        outcome.rounds[:] = 1

    def _play_in_turn(
        self, agent: Any, copies: Episodes, begin: _Hook, end: _Hook, updates: Array
    ) -> None:
        """An episode has thousands of steps, so this loop keeps to plain integers."""
        step, choices, tally = copies.stepper(), copies.choices, copies.simulation.episode.tally
        only, taken = np.zeros(1, np.int64), np.zeros(1, np.int64)
        for shot in range(len(updates)):
            begin(0, shot)
            made = events = 0
            while not events & ENDED:
                action = self._ask(agent, copies, only if self._batched else 0)
                if self._batched or type(action) not in _INTEGERS or not 0 <= action < choices:
                    action = self._checked(action, copies, (1,) * self._batched).item()
                taken[0] = action
                events = step(action)[1]
                if events & INVALID:
                    self._refuse_masked(copies, 0, action)
                copies.follow(taken)
                if action < choices:
                    made += tally.updates.item() if tally else 1
            updates[shot] = made
            end(0, shot)

    def _play_side_by_side(
        self, agent: Any, copies: Episodes, begin: _Hook, end: _Hook, updates: Array
    ) -> None:
        (world, _, frame, episode), count = copies.simulation, copies.count
        shots, waiting = np.full(count, -1), 0
        rewards, events = np.zeros(count), np.zeros(count, np.int64)
        step = compiled_for(step_all, world, frame, episode, shots, rewards, events)
        while waiting < len(updates) or shots.max() >= 0:
            for index in np.flatnonzero(shots < 0)[: len(updates) - waiting].tolist():
                begin(index, waiting)
                shots[index], waiting = waiting, waiting + 1
            busy, actions = np.flatnonzero(shots >= 0), np.full(count, SKIP, np.int64)
            actions[busy] = self._checked(self._ask(agent, copies, busy), copies, busy.shape)
            step(world, frame, episode, actions, rewards, events)
            for index in busy[events[busy] & INVALID != 0].tolist():
                self._refuse_masked(copies, index, actions[index])
            copies.follow(actions)
            made = episode.tally.updates[busy, 0] if episode.tally else 1
            updates[shots[busy]] += made * (actions[busy] < copies.choices)
            for index in busy[events[busy] & ENDED != 0].tolist():
                end(index, shots[index])
                shots[index] = -1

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

    def _ask(self, agent: Any, copies: Episodes, which: int | Array) -> Any:
        try:
            return agent(copies.observer.read(which))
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
            raise ValueError(
                f"the agent must return an integer from 0 to {copies.actions - 1} for each "
                f"observation, got {answer!r}{meaning}"
            )
        return actions.astype(np.int64)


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
