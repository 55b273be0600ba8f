"""The hand-made rule for `skip=True`, which a learned one has to beat."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.heuristics import MostUnsatisfied, Observation
from qldpc_gym.policies.identity import agent_fingerprint

_PASSED_ON = ("features", "batched", "prepare", "reset", "reset_rows", "remaining_set")


class NewsFirst:
    """Let `agent` choose among the nodes with news, and end the sweep when there are none.

    Where the sweep may not end, the agent chooses among all that remain. It sees the environment
    without skipping, and is `MostUnsatisfied()` by default.
    """

    skip = True

    def __init__(self, agent: Callable[[Observation], Any] | None = None) -> None:
        self.agent = MostUnsatisfied() if agent is None else agent

    def __getattr__(self, name: str) -> Any:
        if name == "fingerprint" and hasattr(self.agent, name):
            return f"news-first-{agent_fingerprint(self.agent)}"
        return (
            getattr(self.agent, name) if name in _PASSED_ON else object.__getattribute__(self, name)
        )

    def __call__(self, observation: Observation) -> Any:
        news, mask = observation["news"], observation["action_mask"]
        may_end, quiet = mask[..., -1] != 0, ~news.any(axis=-1)
        choices = np.where((may_end & ~quiet)[..., None], news, mask[..., :-1])
        node = self.agent(observation | {"action_mask": choices})
        return np.where(may_end & quiet, news.shape[-1], node)[()]
