"""Episodes of BP under an agent's order, which the paper's environments and its decoder run."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from qldpc_gym._checks import one_of
from qldpc_gym._types import Array, Bits
from qldpc_gym.bp.features import SOFT_FEATURES, Observer, check_features
from qldpc_gym.bp.kernels.state import choose_layout
from qldpc_gym.bp.schedules.episode import (
    GIVEN_ERROR,
    GIVEN_SYNDROME,
    SAMPLED,
    Rates,
    start_episodes,
    step_one,
)
from qldpc_gym.bp.schedules.guided import new_guided_queue, sweep_by_guides
from qldpc_gym.bp.schedules.simulation import new_simulation
from qldpc_gym.bp.schedules.soft import EVERY_NODE, MANY_NODES, SKIP
from qldpc_gym.jit.compile import compiled_for
from qldpc_gym.problems.partition import partition
from qldpc_gym.problems.problem import Problem


class Episodes:
    """`count` of them side by side. `settings` are the keywords of `new_simulation`."""

    def __init__(
        self,
        problems: Sequence[Problem],
        count: int,
        features: Sequence[str],
        groups: Any = None,
        actions: str = "nodes",
        **settings: Any,
    ) -> None:
        problems[0]._check_has_local_states()
        self.count = count
        self.features = check_features(features)
        self.groups = None if groups is None else partition(groups, problems[0])
        self.guided = one_of("value of actions,", actions, ("nodes", "guides")) == "guides"
        """Whether an action is a guide, which `sweep` takes."""
        if self.guided:
            _check_guides_fit(groups, settings)
        beliefs = self.guided or bool(set(self.features) & set(SOFT_FEATURES))
        self.simulation = new_simulation(
            problems, copies=count, beliefs=beliefs, groups=self.groups, **settings
        )
        self.observer = Observer(problems[0], self.simulation, self.features, self.groups)
        self.actions = self.simulation.episode.remaining.shape[1]
        if self.guided:
            graph = self.simulation.world.graph
            self._guided_queue = new_guided_queue(graph, choose_layout(problems[0]))

    @property
    def choices(self) -> int:
        """The number of nodes or groups, which is the action that ends a sweep."""
        return int(self.actions - self.simulation.world.settings.skip)

    def begin(
        self,
        copies: Array,
        seeds: Array,
        rates: Rates,
        syndrome: Bits | None,
        error: Bits | None = None,
    ) -> None:
        """Start these copies on a checked syndrome and its error, if known; or on sampled ones.

        Each of the two is one vector for all of the copies, or has a row for each.
        """
        world, _, frame, episode = self.simulation
        source = SAMPLED
        if syndrome is not None:
            episode.syndrome[copies] = syndrome
            source = GIVEN_SYNDROME
        if error is not None:
            episode.error[copies] = error
            source = GIVEN_ERROR
        start_episodes(world, rates, frame, episode, copies, seeds, source)
        if self.guided:  # guides read the beliefs, whether or not a feature does
            frame.belief[copies] = frame.prior[copies]
        actions = np.full(self.count, SKIP)
        actions[copies] = EVERY_NODE
        self.follow(actions)

    def episode_arrays(self) -> list[Array]:
        """All that the rest of an episode depends on. Row i of each belongs to copy i."""
        _, _, frame, episode = self.simulation
        arrays = [array for array in frame if array is not None]
        arrays += [episode.remaining, episode.counters, episode.error, episode.syndrome]
        if episode.memory:
            arrays += [episode.memory.strength, episode.memory.anchor]
        if episode.tally:
            arrays += episode.tally
        return arrays + self.observer.stored_features()

    def stepper(self) -> Callable[[int], tuple[float, int, int]]:
        """`step_one` on the first copy, as a function of an action that must have been checked."""
        world, _, frame, episode = self.simulation
        return partial(compiled_for(step_one, world, frame, episode, 0), world, frame, episode)

    def checked_guides(self, given: Any, shape: tuple[int, ...]) -> Array:
        """Guides with these leading axes, as new float32 rows within [-1, 1]."""
        columns = self.simulation.world.graph.columns
        needed = (*shape, columns)
        rule = f"a guide has a number for each of the {columns} columns"
        try:
            guides = np.asarray(given)
        except ValueError:
            raise ValueError(f"{rule}, but these rows differ in length") from None
        if guides.dtype.kind not in "biuf":
            raise ValueError(f"{rule}, but these values have type {guides.dtype}")
        if guides.shape != needed:
            raise ValueError(f"{rule}, so the shape must be {needed}, got {guides.shape}")
        clipped = np.minimum(np.maximum(guides, -1.0), 1.0)
        rows: Array = clipped.astype(np.float32).reshape(-1, columns)
        if np.count_nonzero(np.isnan(rows)):
            index, column = np.argwhere(np.isnan(rows))[0]
            place = f"row {index}, column {column}" if shape else f"column {column}"
            raise ValueError(f"a guide must hold numbers from -1 to 1, but {place} is NaN")
        return rows

    def sweep(self, copies: Array, guides: Array) -> tuple[Array, Array, Array]:
        """Run a sweep in each of these copies, under its row of `checked_guides`.

        Return their rewards, events and numbers of updates. The features follow.
        """
        rewards = np.zeros(len(copies))
        events = np.zeros(len(copies), np.int64)
        updates = np.zeros(len(copies), np.int64)
        rows = np.ascontiguousarray(guides, np.float32)
        self._sweeper(np.ascontiguousarray(copies, np.int64), rows, rewards, events, updates)
        actions = np.full(self.count, SKIP)
        actions[copies] = MANY_NODES
        self.follow(actions)
        return rewards, events, updates

    @cached_property
    def _sweeper(self) -> Callable[..., None]:
        world, _, frame, episode = self.simulation
        given: tuple[Any, ...] = world, frame, episode, self._guided_queue
        integers = np.zeros(1, np.int64)
        examples = integers, np.zeros((1, 1), np.float32), np.zeros(1), integers, integers
        return partial(compiled_for(sweep_by_guides, *given, *examples), *given)

    def follow(self, actions: Array) -> None:
        """Bring the features up to date after each copy's action, `SKIP` or `EVERY_NODE`."""
        if self.groups is not None:
            actions = np.where(actions < 0, actions, MANY_NODES)
        self.observer.refresh(actions)


def _check_guides_fit(groups: Any, settings: dict[str, Any]) -> None:
    conflicts = {
        "groups": groups is not None,
        "skip=True": settings.get("skip", False),
        "remaining_set=False": not settings.get("remaining_set", True),
    }
    for option, is_given in conflicts.items():
        if is_given:
            raise ValueError(
                f"a guide orders a whole sweep, one node at a time, so actions='guides' cannot go "
                f"with {option}; leave out one of the two"
            )
