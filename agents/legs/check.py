"""The check of a learned leg policy against the default, on fresh frames."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from agents.legs.frames import Evaluator, Score
from qldpc_gym import LegPolicy
from qldpc_gym._types import Array

_FAILURE_POWER = 2
"""Half the failures are worth four times the work."""


class Check(NamedTuple):
    name: str
    frames: int
    learned: Score
    default: Score
    random: Score

    @property
    def is_gain(self) -> bool:
        """Better on balance, with no more failures or heavier corrections than chance explains."""
        new, old = self.learned, self.default
        failures = new.failed.astype(int) - old.failed
        weights = np.clip(np.minimum(new.weight, 1e30) - np.minimum(old.weight, 1e30), -5, 5)
        by_chance = _deviations(failures) <= 1 and _deviations(weights) <= 2
        return by_chance and _loss(new) < _loss(old)

    def __str__(self) -> str:
        base = max(self.random.work.sum(), 1)
        rows = [
            f"  {name:8}{score.failed.sum():7,} failures, {score.work.sum() / base:.2f} of the work"
            for name, score in zip(self._fields[2:], self[2:], strict=True)
            if isinstance(score, Score)
        ]
        needed = len(self.random.failed)
        heading = f"{self.name}: the {needed:,} of {self.frames:,} fresh frames that needed legs"
        return "\n".join([heading, *rows])


class LegResult(NamedTuple):
    policy: LegPolicy
    """The learned policy; or the default, if a check did not show the learned one better."""
    learned: LegPolicy
    checks: list[Check]

    def report(self) -> str:
        kept = "learned policy is better" if self.policy is self.learned else "default is no worse"
        return "\n".join([*map(str, self.checks), f"The {kept}, and is the result."])


def better_policy(
    evaluators: list[Evaluator], learned: LegPolicy, seed: int, work: float, pool: Executor
) -> LegResult:
    """The learned policy if it gains on every problem, and otherwise the first one's default."""
    checks = [check_policy(evaluator, learned, seed, work, pool) for evaluator in evaluators]
    is_gain = all(check.is_gain for check in checks)
    return LegResult(learned if is_gain else evaluators[0].leg_policy, learned, checks)


def check_policy(
    evaluator: Evaluator, learned: LegPolicy, seed: int, work: float, pool: Executor
) -> Check:
    rivals = [learned, evaluator.leg_policy, LegPolicy.random()]
    drawn, _, scores = evaluator.compare(rivals, evaluator.settings, seed, work, pool)
    return Check(str(evaluator.problem), drawn, *scores)


def _deviations(differences: Array) -> float:
    """How many standard deviations above zero the sum of paired differences is."""
    return float(differences.sum() / max(np.linalg.norm(differences), 1e-6))


def _loss(score: Score) -> float:
    return float(score.work.sum() * (score.failed.sum() + 1) ** _FAILURE_POWER)
