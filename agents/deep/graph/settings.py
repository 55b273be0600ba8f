"""The settings of a run that trains the graph network."""

import math
from dataclasses import dataclass

from qldpc_gym._checks import one_of, real_number, whole_number

METHODS = "labels", "reward"


@dataclass(frozen=True)
class GraphSettings:
    """The settings of `train_graph`.

    Attributes:
        max_seconds: The time to train for, by the clock. It may be None if there are `steps`.
        steps: The most gradient steps. With no `max_seconds`, the seed decides the whole run.
        seed: Seeds the first weights, the frames and the noise.
        method: `"labels"` learns from the true error, and `"reward"` by a policy gradient.
        learning_rate: The highest step size. It falls to 0 over the second half of the budget.
        batch_columns: About how many columns a batch has, over all of its frames.

    Raises:
        ValueError: If a setting is unknown or out of range, or there is no budget.
    """

    max_seconds: float | None = 300.0
    steps: int | None = None
    seed: int = 0
    method: str = "labels"
    learning_rate: float = 0.002
    batch_columns: int = 3000

    def __post_init__(self) -> None:
        if self.max_seconds is None and self.steps is None:
            raise ValueError("give max_seconds or steps")
        if self.max_seconds is not None and not 0 < self.max_seconds < math.inf:
            raise ValueError(f"max_seconds must be positive and finite, got {self.max_seconds}")
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        whole_number("seed", self.seed)
        one_of("method", self.method, METHODS)
        real_number("learning_rate", self.learning_rate, 0, 1)
        whole_number("batch_columns", self.batch_columns, 1, 10**6)

    def share_used(self, steps: int, seconds: float) -> float:
        """The share of the budget that so many steps and seconds take. The run ends at 1."""
        return max(steps / (self.steps or math.inf), seconds / (self.max_seconds or math.inf))
