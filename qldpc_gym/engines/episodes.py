"""Episodes of one node update a step, which the paper's environments and an agent's decoder run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.engines.features import SOFT_FEATURES, Observer, check_features
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules.episode import (
    GIVEN_ERROR,
    GIVEN_SYNDROME,
    SAMPLED,
    Rates,
    start_episodes,
)
from qldpc_gym.kernels.schedules.simulation import new_simulation
from qldpc_gym.kernels.schedules.soft import EVERY_NODE, SKIP
from qldpc_gym.problems.problem import Problem


class Episodes:
    """`count` of them side by side. `settings` are the keywords of `new_simulation`."""

    def __init__(
        self, problems: Sequence[Problem], count: int, features: Sequence[str], **settings: Any
    ) -> None:
        self.count, self.features = count, check_features(features)
        beliefs = bool(set(self.features) & set(SOFT_FEATURES))
        self.simulation = new_simulation(problems, copies=count, beliefs=beliefs, **settings)
        self.observer = Observer(problems[0], self.simulation, self.features)
        self.actions = problems[0].n + self.simulation.world.settings.skip

    def begin(
        self,
        copies: Array,
        seeds: Array,
        rates: Rates,
        syndrome: Bits | None,
        error: Bits | None = None,
    ) -> None:
        """Start these copies on a checked syndrome and its error, if known; or on sampled ones."""
        (world, _, frame, episode), source = self.simulation, SAMPLED
        if syndrome is not None:
            episode.syndrome[copies], source = syndrome, GIVEN_SYNDROME
        if error is not None:
            episode.error[copies], source = error, GIVEN_ERROR
        start_episodes(world, rates, frame, episode, copies, seeds, source)
        nodes = np.full(self.count, SKIP)
        nodes[copies] = EVERY_NODE
        self.follow(nodes)

    def follow(self, nodes: Array) -> None:
        """Bring the features up to date; `nodes` is as `refresh_soft` takes it."""
        self.observer.refresh(nodes)
