"""What decodes checked syndromes in one thread. `Decoder` adds the checks, batches and threads."""

from abc import ABC, abstractmethod
from typing import Any

from qldpc_gym.codes.binary import Bits
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.problems.problem import Problem


class Engine(ABC):
    def __init__(self, problem: Problem, settings: dict[str, Any]) -> None:
        self.problem = problem
        self.settings = settings

    @abstractmethod
    def _new_workspace(self) -> Any:
        """What one thread decodes in. It is reused from call to call."""

    @abstractmethod
    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        """Fill in `outcome` for a batch that is checked and not empty.

        `priors` holds one `problem.priors` for each shot, or is None for the problem's own.
        """
