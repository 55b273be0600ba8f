"""What `qldpc_gym.score` returns."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Score:
    """One agent on one task, as `score` returns it. Print it to see the table with the baselines.

    For several seeds of an agent, each figure is the mean over them. On a task for leg policies,
    the figures are those of `rl-relay` at the task's highest effort.

    Attributes:
        task: The task's name.
        agent: The label of the agent's row.
        frames: The frames that the figures are for, with those that a weighted task does not play.
        failures: The frames that stalled or ended in a logical error.
        updates: The mean node updates of a frame. On the task `stop` it is the units of work.
        microseconds: The mean time of a frame that was played. For an agent of nodes, groups or
            guides it is the time in the agent's own calls, and otherwise that of the whole decoder.
        gap_closed: `(rule's failures - agent's) / (rule's failures - rl-relay's)` on the same
            frames, for the fraction rule. It is None on the tasks for leg and stop policies, and on
            so few frames that the rule fails no more often than `rl-relay`.
        gap_interval: The 95% interval of `gap_closed`, or None if the frames are too few to bound
            it. It allows for the spread between seeds.
        entries: What the task adds to `scores.json`, with the baselines' rows. That is one entry,
            or on the tasks for leg and stop policies one for each seed.
        table: The text that `qldpc-gym score` prints.
    """

    task: str
    agent: str
    frames: int
    failures: float
    updates: float
    microseconds: float
    gap_closed: float | None
    gap_interval: tuple[float, float] | None
    entries: list[dict[str, Any]] = field(repr=False)
    table: str = field(repr=False)

    def __str__(self) -> str:
        return self.table
