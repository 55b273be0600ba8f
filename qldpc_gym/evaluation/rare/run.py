"""The state of a run, whose size does not grow: what to do next, and what a task's result adds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.cores import MOST_CORES, Cores, lightest, likeliest
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.pilot import Plan
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.search import SearchResult
from qldpc_gym.evaluation.rare.steps import STEP
from qldpc_gym.evaluation.rare.sums import ALL, PLANTED, REST, TOTAL, combined
from qldpc_gym.evaluation.rare.thinning import Repeat, RepeatPlan

_LIGHTEST = 32
_MOSTLY = 0.95
_MOST_GROUPS = 16
_MOST_COPIES = 64
"""Particles for each ancestor."""
_TIME_TO_SPARE = 3
"""A repeat is patient if its sampling is to cost this many times as much as its thinning."""


@dataclass
class Run:
    """Costs are in the unit of the budget. `spent` and `searched` are not summed over workers."""

    plan: Plan
    sums: Array
    lightest: Rows
    cores: Rows = field(default_factory=Rows.empty)
    groups: list[list[float]] = field(default_factory=list)
    """For neighbouring repeats: their shots, and then their total on each level."""
    spent: float = 0.0
    seconds: float = 0.0
    searched: float = 0.0
    is_settled: bool = False
    """Whether the search seems to have found all the cores that matter."""
    listed: int = 0
    """How many of the light errors the search has tried in order."""
    tasks: int = 0
    repeats: int = 0
    shots: int = 0
    decoded: int = 0
    particles: float = 0.0
    sampling_cost: float = 0.0
    thinning_cost: float = 0.0

    def order(self, cost: float, allowance: float, noise: Noise) -> RepeatPlan:
        """A repeat of about this cost, of which thinning gets up to half."""
        plan, found = self.plan, self.sums[:, ALL, TOTAL]
        # The pilot's guesses count as four failures, so they soon give way.
        weight = 4 / plan.rates[0]
        rates = (found + weight * np.array(plan.rates)) / (self.shots + weight)
        shot_cost = (self.sampling_cost + plan.shot_cost) / (self.shots + 1)
        particle_cost = (self.thinning_cost + 4 * plan.particle_cost) / (self.particles + 4)
        even = shot_cost / rates[0] / max(particle_cost, 1e-12)
        # Copies average out the chance in each step, but not the differences between ancestors.
        copies = float(np.clip(min(even, (even * len(rates)) ** 0.5), 0.5, _MOST_COPIES))
        cost = cost if self.repeats else cost / 4  # the pilot's costs may be far off
        shots = cost / (shot_cost + rates[0] * copies * particle_cost)
        room = noise.batch(plan.scales[0]) * STEP / 2
        shots = min(shots, room / (rates[0] * max(copies, 1)), 8 * self.shots + 16 * weight)
        particles = max(shots * rates[0] * copies, 0.25)
        order = RepeatPlan(plan.scales, rates.tolist(), int(shots) + 1, float(particles), allowance)
        return order._replace(is_patient=bool(even > _TIME_TO_SPARE * copies))

    def add_repeat(self, repeat: Repeat, noise: Noise) -> None:
        self.sums = combined(self.sums, repeat.sums)
        self.repeats += 1
        self.shots += repeat.order.shots
        self.decoded += repeat.decoded
        self.particles += repeat.order.particles
        self.sampling_cost += repeat.sampling_cost
        self.thinning_cost += repeat.thinning_cost
        self._keep_lightest(repeat.lightest, noise)
        totals = repeat.sums[:, [REST, PLANTED], TOTAL].sum(axis=1)
        self.groups.append([repeat.order.shots, *totals.tolist()])
        if len(self.groups) > _MOST_GROUPS:
            groups = np.array(self.groups)
            at = int((groups[1:, 0] + groups[:-1, 0]).argmin())
            self.groups[at : at + 2] = [(groups[at] + groups[at + 1]).tolist()]

    def add_finds(self, finds: SearchResult, noise: Noise) -> None:
        self.cores = likeliest(Rows.joined([self.cores, finds.cores]), noise)
        self.listed = max(self.listed, finds.listed)
        self.decoded += finds.decoded
        self._keep_lightest(finds.cores, noise)

    def add_last_finds(self, finds: SearchResult, noise: Noise) -> None:
        """Those of the search after the repeats, which adds little if the first was complete."""
        before = Cores(self.cores, noise).chances(1).sum()
        self.add_finds(finds, noise)
        self.is_settled &= bool(before > _MOSTLY * Cores(self.cores, noise).chances(1).sum())

    def settle(self, halfway: Rows, unaided: Array, noise: Noise) -> None:
        """Judge the search by its second half, which should add little and find old cores again."""
        if not len(self.cores):
            return
        logs, keys = noise.log_contained(self.cores), self.cores.keys()
        shares = np.exp(logs - logs.max())
        shares /= shares.sum()
        old = np.isin(keys, halfway.keys())
        overflows = len(keys) == MOST_CORES and shares[-1] * MOST_CORES > 0.05
        again = shares[old & np.isin(keys, unaided)].sum()
        self.is_settled = bool(shares[old].sum() > _MOSTLY and again > 0.1 and not overflows)

    def to_json(self) -> dict[str, Any]:
        arrays = {"lightest": self.lightest.lists(), "cores": self.cores.lists()}
        return vars(self) | arrays | {"plan": self.plan._asdict(), "sums": self.sums.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Run":
        # Format 1 has two names for one count.
        stored = {"listed" if key == "singles" else key: value for key, value in stored.items()}
        built: dict[str, Any] = {
            name: Rows.of_lists(stored[name]) for name in ("lightest", "cores")
        }
        built |= {"plan": Plan(**stored["plan"]), "sums": np.array(stored["sums"], float)}
        return cls(**stored | built)

    def _keep_lightest(self, errors: Rows, noise: Noise) -> None:
        """An error that holds a lighter one adds nothing to see."""
        found = lightest(Rows.joined([self.lightest, errors]), noise, 4 * _LIGHTEST)
        minimal = np.flatnonzero(Cores(found, noise).count_in(found) <= 1)
        self.lightest = found.take(minimal[:_LIGHTEST])
