"""The dynamics and the info of the paper's environments, for any number of copies."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from qldpc_gym._types import Array
from qldpc_gym.bp.episodes import Episodes
from qldpc_gym.bp.hard_frames import HardFrames, Screen
from qldpc_gym.bp.schedules.episode import (
    CONVERGED,
    ENDED,
    INVALID,
    ITERATION,
    KNOWN,
    RATE,
    SHORT_SWEEPS,
    SWEEP_DONE,
    TRUNCATED,
    WRONG,
    Rates,
    step_all,
)
from qldpc_gym.bp.schedules.simulation import Simulation, new_rates, one_rate
from qldpc_gym.bp.schedules.soft import EVERY_NODE, SKIP
from qldpc_gym.envs.batch import Batch, Entries, Observation
from qldpc_gym.envs.config import at_rates, read_reset_options
from qldpc_gym.envs.rendering import Scene, render_scene
from qldpc_gym.envs.svns.config import SVNSConfig
from qldpc_gym.envs.svns.state import State, decode, encode, seal, unseal
from qldpc_gym.jit.compile import compiled_for
from qldpc_gym.problems.problem import Problem


class SVNSBatch(Episodes, Batch):
    config: SVNSConfig
    problem: Problem
    is_vector = False
    """A single environment and a vector of one copy keep different things in their states."""

    def __init__(self, config: SVNSConfig, count: int, render_mode: str | None) -> None:
        Batch.__init__(self, config, count, render_mode)
        Episodes.__init__(self, self.problems, count, config.features, **self._settings())
        self.observation_space = self.observer.space
        self.action_space = Discrete(self.actions)
        if self.guided:
            self.action_space = Box(-1, 1, (self.problem.h.shape[1],))
        self.events = np.zeros(count, np.int64)
        """What each copy's last step did, as bits such as `CONVERGED`."""
        self.error_rates = np.full(count, np.nan)
        """That of each copy's episode; NaN where its priors have none."""
        self._traces: list[list[int]] = [[] for _ in range(count)]
        self._last_nodes = np.full(count, SKIP)
        self._other_rates: tuple[Any, list[Problem], Rates] | None = None
        self._difference = np.zeros_like(self.simulation.episode.error)
        self._wrong = np.zeros(count, bool)
        self._sequences: dict[int, HardFrames] = {}
        self._positions: dict[int, bytes] = {}
        """Those of the sequences that have not moved since `get_state` encoded them."""
        self._weights = np.ones(count)
        self._draws = np.zeros(count, np.int64)

    def fresh_simulation(self) -> Simulation:
        """New arrays under the same settings."""
        return Episodes(self.problems, self.count, self.features, **self._settings()).simulation

    def _start(self, copies: Array, seeds: Array, options: dict[str, Any]) -> None:
        world, rates, _, episode = self.simulation
        problems, error, syndrome = read_reset_options(
            options, self.problems, self.count, copies, self._at_rates
        )
        if self._other_rates and problems is self._other_rates[1]:
            rates = self._other_rates[2]
        elif problems is not self.problems:
            rates = new_rates(problems, world.graph)
        self.events[copies] = 0
        if self.config.frames == "hard":
            self._seed_sequences(copies, seeds)
            if syndrome is None:
                return self._start_hard(copies, problems, rates)
        self.begin(copies, seeds, rates, syndrome, error)
        drawn = episode.counters[copies, RATE].tolist()
        self.error_rates[copies] = [problems[index].error_rate for index in drawn]

    def _seed_sequences(self, copies: Array, seeds: Array) -> None:
        for copy, seed in zip(copies.tolist(), seeds.tolist(), strict=True):
            self._positions.pop(copy, None)
            if seed >= 0:
                self._sequences[copy] = HardFrames(self.problems, seed)
        # Those of a frame that is given.
        self._weights[copies] = 1
        self._draws[copies] = 0

    def _start_hard(self, copies: Array, problems: list[Problem], rates: Rates) -> None:
        for copy in copies.tolist():
            sequence = self._sequences[copy]
            own_seed, other_seed = sequence.generator.integers(2**63, size=2)
            if problems is not self.problems:
                sequence = HardFrames(problems, other_seed)
            frame = sequence.next(self._screen)
            given = one_rate(rates, frame.source), frame.syndrome, frame.error
            self.begin(np.array([copy]), np.array([own_seed]), *given)
            self._weights[copy] = frame.weight
            self._draws[copy] = frame.draws
            self.error_rates[copy] = problems[frame.source].error_rate

    @cached_property
    def _screen(self) -> Screen:
        max_iter = self.simulation.world.settings.max_iter
        return Screen(self.problem, max_iter, self.config.max_llr)

    def step(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        rewards = np.zeros(self.count)
        if self.guided:
            guides = self.checked_guides(actions, (self.count,))
            copies = np.flatnonzero(running)
            self.events[:] = 0
            rewards[copies], self.events[copies], _ = self.sweep(copies, guides[copies])
        else:
            nodes = self._checked_actions(actions, running)
            self.events[:] = 0
            self._step_all(nodes, rewards, self.events)
            self.follow(nodes)
        return rewards, self.events & CONVERGED != 0, self.events & TRUNCATED != 0

    @cached_property
    def _step_all(self) -> Callable[[Array, Array, Array], None]:
        world, _, frame, episode = self.simulation
        given: tuple[Any, ...] = world, frame, episode
        examples = self.events, np.zeros(1), self.events
        return partial(compiled_for(step_all, *given, *examples), *given)

    def _checked_actions(self, actions: Any, running: Array) -> Array:
        """The checked actions, with `SKIP` for each copy that is about to be reset."""
        given = np.asarray(actions)
        if given.shape != (self.count,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {self.count} integers, got {given.dtype} of shape {given.shape}"
            )
        nodes = given.astype(np.int64)
        if nodes.min() < 0 or nodes.max() >= self.actions:
            index = np.flatnonzero((nodes < 0) | (nodes >= self.actions))[0]
            raise ValueError(
                f"an action is an integer from 0 to {self.actions - 1}, "
                f"got {given[index]} for copy {index}"
            )
        if self.config.invalid_action == "raise":
            remaining = self.simulation.episode.remaining[np.arange(self.count), nodes]
            for index in np.flatnonzero((remaining == 0) & running):
                raise ValueError(f"{self.why_masked(nodes[index])} in copy {index}")
        nodes[~running] = SKIP
        return nodes

    def observe(self, copies: int | slice) -> Observation:
        return self.observer.read(copies)

    def entries(self, copies: int | slice, stepped: Any) -> Entries:
        events = self.events[copies]
        episode = self.simulation.episode
        constant = self.config.constant_info
        entries: Entries = {
            "action_mask": (episode.remaining[copies].copy(), None),
            "iteration": (episode.counters[:, ITERATION].copy()[copies], None),
            "sweep_done": (events & SWEEP_DONE != 0, None),
            "invalid_action": (events & INVALID != 0, None if constant else stepped),
        }
        if self.problem.error_rate is not None:
            rates = self.error_rates.copy()[copies]
            entries["error_rate"] = rates, None if constant else ~stepped & ~np.isnan(rates)
        shown: Any = None if constant else events & ENDED != 0
        if shown is None or np.count_nonzero(shown):
            entries |= self._verdicts(copies, stepped, shown)
        return entries

    def _verdicts(self, copies: int | slice, stepped: Any, shown: Any) -> Entries:
        """What holds if the episodes end now, as a wrapper may end them after any step."""
        known = self.simulation.episode.counters[:, KNOWN]
        judged = shown
        if np.count_nonzero(known) < self.count:
            judged = known[copies] != 0
            if shown is not None:
                judged &= shown
        converged = self.events[copies] & CONVERGED != 0
        wrong = self.events[copies] & WRONG != 0
        if self.problem.needs_convergence:
            success = converged & ~wrong
        else:
            success = stepped & ~self._predicts_wrongly()[copies]
        entries: Entries = {
            "converged": (converged, shown),
            "logical_error": (converged & wrong, judged),
            "is_success": (success, judged),
        }
        if self.config.frames == "hard":  # a reset has zeros, as they hint at the error
            entries["weight"] = stepped * self._weights[copies], shown
            entries["draws"] = stepped * self._draws[copies], shown
        return entries

    def follow(self, actions: Array) -> None:
        """Bring the pictures up to date too."""
        super().follow(actions)
        if self.render_mode:
            for index in np.flatnonzero(actions != SKIP):
                if actions[index] == EVERY_NODE:
                    self._traces[index].clear()
                self._traces[index].append(int(self.simulation.frame.weight[index, 0]))
                self._last_nodes[index] = SKIP if self.groups else actions[index]

    def _predicts_wrongly(self) -> Array:
        """Whether each copy's correction so far differs from its error on an observable.

        On a circuit that alone decides success. Most steps flip nothing, and need no new answer.
        """
        _, _, frame, episode = self.simulation
        difference = episode.error ^ frame.decision
        changed = np.flatnonzero((difference != self._difference).any(axis=1))
        if len(changed):
            errors = episode.error[changed]
            self._wrong[changed] = self.problem.logical_errors(errors, frame.decision[changed])
            self._difference = difference
        return self._wrong

    def errors(self, copies: int | slice) -> Array | None:
        """None unless each is known."""
        episode = self.simulation.episode
        return np.array(episode.error[copies]) if episode.counters[copies, KNOWN].all() else None

    def episode_arrays(self) -> list[Array]:
        own = [self.events, self.error_rates, self._last_nodes, self._weights, self._draws]
        return super().episode_arrays() + own

    def copy_from(self, sources: Array) -> None:
        """Each copy takes the episode of its checked source, and keeps its own random stream."""
        for rows in self._episode_bytes:
            rows[...] = rows.take(sources, axis=0)
        if self.render_mode:
            self._traces = [self._traces[source].copy() for source in sources]

    def get_state(self, progress: Any) -> State:
        """`progress` is what the environment keeps beside the batch, for `encode`."""
        if not np.count_nonzero(self.simulation.episode.counters):
            raise ResetNeeded("no episode has begun: call reset() before get_state()")
        for copy in self._sequences.keys() - self._positions.keys():
            self._positions[copy] = encode(self._sequences[copy].position())
        traces = self._traces if self.render_mode else None
        arrays = b"".join(self._state_bytes)
        parts = arrays, sorted(self._positions.items()), traces, progress
        return seal(self._state_settings, parts)

    def set_state(self, state: State) -> Any:
        """Check a state, take it, and return its `progress`."""
        arrays, positions, traces, progress = unseal(state, self._state_settings)
        start = 0
        for target in self._state_bytes:
            stop = start + len(target)
            target[:] = arrays[start:stop]
            start = stop
        for copy, position in positions:
            if self._positions.get(copy) != position:
                self._sequences[copy] = HardFrames(self.problems, 0)
                self._sequences[copy].go_to(decode(position))
                self._positions[copy] = position
        if self.render_mode:
            self._traces = traces or self.simulation.frame.weight.tolist()
        return progress

    @cached_property
    def _episode_bytes(self) -> list[Array]:
        return [array.reshape(self.count, -1).view(np.uint8) for array in self.episode_arrays()]

    @cached_property
    def _state_bytes(self) -> list[memoryview]:
        arrays = *self._episode_bytes, self.simulation.episode.stream, self.seeded
        return [array.data.cast("B") for array in arrays]

    @cached_property
    def _state_settings(self) -> bytes:
        """What a state depends on, by the words for it in an error."""
        config = self.config
        memory = self.simulation.episode.memory
        settings = self.simulation.world.settings._asdict()
        return encode(
            {
                "problem": (self.problem.fingerprint, self.problem.noise),
                "error rates, priors or observables": [one.digest() for one in self.problems],
                "num_envs": self.count if self.is_vector else None,
                "actions": self.guided,
                "groups": self.groups and self.groups.digest,
                "features": sorted(map(str, self.features)),
                "frames": config.frames == "hard",
                "memory": memory and np.asarray(memory.bounds)[0].tobytes(),
                "max_llr": float(config.max_llr),
                **settings,
                "constant_info": config.constant_info,
                "version of qldpc-gym": [len(part) for part in self._state_bytes],
            }
        )

    def why_masked(self, action: int) -> str:
        if action == self.choices:
            return f"only the first {SHORT_SWEEPS} sweeps may end early"
        return f"{'group' if self.groups else 'node'} {action} is not in the remaining set"

    def _draw_state(self, copy: int, mode: str) -> Any:
        _, _, frame, episode = self.simulation
        halves = frame.decision[copy].reshape(self.problem.sides, -1)
        steps = max(len(self._traces[copy]) - 1, 0)
        remaining = episode.remaining[copy, : self.choices]
        if self.groups:
            by_group = np.repeat(remaining, [len(group) for group in self.groups])
            remaining = by_group[np.argsort(np.concatenate(self.groups))]
        scene = Scene(
            title=f"{self.problem.name}, {self.problem.noise}",
            progress=f"sweep {episode.counters[copy, ITERATION]}, step {steps}",
            decision=halves[0] + 2 * halves[1:].sum(axis=0, dtype=np.uint8),
            remaining=remaining,
            residual=frame.residual[copy],
            last_node=int(self._last_nodes[copy]),
            weights=self._traces[copy] or [0],
        )
        return render_scene(scene, mode)

    def describe(self) -> dict[str, Any]:
        """The settings that shape an episode, for a table's record of its training."""
        settings, memory = self.simulation.world.settings, self.config.memory_range(self.problem.n)
        record = settings._asdict()
        if not settings.skip:  # stored checkpoints are matched by the record that they were given
            del record["skip"], record["update_cost"]
        if self.config.frames != "all":
            record["frames"] = self.config.frames
        return record | {
            "error_rates": [problem.error_rate for problem in self.problems],
            "problem": self.problem.digest(),
            "max_llr": float(self.config.max_llr),
            "memory": memory and [end.tolist() if np.ptp(end) else end[0] for end in memory],
        }

    def _settings(self) -> dict[str, Any]:
        config = self.config
        names = "max_iter", "max_llr", "remaining_set", "logical_penalty", "skip", "groups"
        return {name: getattr(config, name) for name in names} | {
            "actions": config.actions,
            "update_cost": config.update_cost if config.skip else 0.0,
            "memory": config.memory_range(self.problem.n),
        }

    def _at_rates(self, problem: Problem, error_rate: Any) -> list[Problem]:
        """As `at_rates`. The last answer is kept, as a circuit's takes long."""
        key = np.ravel(error_rate).tolist()
        if self._other_rates is None or self._other_rates[0] != key:
            problems = at_rates(problem, error_rate)
            self._other_rates = key, problems, new_rates(problems, self.simulation.world.graph)
        return self._other_rates[1]

    def __getstate__(self) -> Any:
        for name in ("_screen", "_sweeper", "_step_all", "_episode_bytes", "_state_bytes"):
            vars(self).pop(name, None)  # it is built again when it is needed
        return super().__getstate__()
