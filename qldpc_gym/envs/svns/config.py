"""The arguments of the paper's environments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qldpc_gym._checks import one_of
from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.envs.config import ProblemConfig

UPDATE_COST = 0.01
"""What an update costs where sweeps can end early."""


@dataclass(frozen=True, kw_only=True)
class SVNSConfig(ProblemConfig):
    """See `SVNSEnv` for the meaning of each."""

    max_iter: int = 100
    max_llr: float = DEFAULT_MAX_LLR
    remaining_set: bool = True
    invalid_action: str = "update"
    features: Sequence[str] = ()
    logical_penalty: float = 0.0
    memory: Any = None
    skip: bool = False
    update_cost: float = UPDATE_COST
    groups: Any = None
    frames: str = "all"
    actions: str = "nodes"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("invalid_action", self.invalid_action, ("update", "raise"))
        one_of("value of frames,", self.frames, ("all", "hard"))
        if not self.skip and self.update_cost != UPDATE_COST:
            raise ValueError("update_cost is paid only with skip=True")

    def memory_range(self, nodes: int) -> tuple[Array, Array] | None:
        """The lowest and highest memory strength of each node."""
        if self.memory is None:
            return None
        is_range = isinstance(self.memory, Sequence) and len(self.memory) == 2
        if is_range and not isinstance(self.memory, tuple):  # JSON turns a tuple into a list
            is_range = not isinstance(self.memory, str) and (
                nodes != 2 or any(map(np.ndim, self.memory))
            )
        try:
            low, high = (
                np.broadcast_to(np.asarray(end, float), nodes)
                for end in (self.memory if is_range else (self.memory, self.memory))
            )
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"memory must be a number, {nodes} numbers, or a pair (low, high) of those"
            ) from error
        if not ((low >= -1) & (low <= high) & (high <= 1)).all():
            raise ValueError("memory strengths must be from -1 to 1, with low at most high")
        return low, high
