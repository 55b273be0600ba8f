"""Episodes of BP under an agent's order, which the paper's environments and its decoder run."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.bp.features import SOFT_FEATURES, Observer, check_features
from qldpc_gym.bp.schedules.episode import (
    GIVEN_ERROR,
    GIVEN_SYNDROME,
    SAMPLED,
    Rates,
    start_episodes,
    step_one,
)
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
        **settings: Any,
    ) -> None:
        problems[0]._check_has_local_states()
        self.count = count
        self.features = check_features(features)
        self.groups = None if groups is None else partition(groups, problems[0])
        beliefs = bool(set(self.features) & set(SOFT_FEATURES))
        self.simulation = new_simulation(
            problems, copies=count, beliefs=beliefs, groups=self.groups, **settings
        )
        self.observer = Observer(problems[0], self.simulation, self.features, self.groups)
        self.actions = self.simulation.episode.remaining.shape[1]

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
        """Start these copies on a checked syndrome and its error, if known; or on sampled ones."""
        world, _, frame, episode = self.simulation
        source = SAMPLED
        if syndrome is not None:
            episode.syndrome[copies] = syndrome
            source = GIVEN_SYNDROME
        if error is not None:
            episode.error[copies] = error
            source = GIVEN_ERROR
        start_episodes(world, rates, frame, episode, copies, seeds, source)
        actions = np.full(self.count, SKIP)
        actions[copies] = EVERY_NODE
        self.follow(actions)

    def stepper(self) -> Callable[[int], tuple[float, int, int]]:
        """`step_one` on the first copy, as a function of an action that must have been checked."""
        world, _, frame, episode = self.simulation
        return partial(compiled_for(step_one, world, frame, episode, 0), world, frame, episode)

    def follow(self, actions: Array) -> None:
        """Bring the features up to date after each copy's action, `SKIP` or `EVERY_NODE`."""
        if self.groups is not None:
            actions = np.where(actions < 0, actions, MANY_NODES)
        self.observer.refresh(actions)
