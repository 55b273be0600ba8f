"""What all decoders share: input checks, batches and threads."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qldpc_gym._checks import whole_number
from qldpc_gym.codes.binary import Bits, as_rows, as_vector
from qldpc_gym.kernels.batch import Outcome
from qldpc_gym.problems.problem import Problem

_LARGEST_SLICE = 4096


class DecodeResult(NamedTuple):
    """One row a shot."""

    corrections: Bits
    converged: NDArray[np.bool_]
    """Whether the correction has the given syndrome."""
    iterations: NDArray[np.int64]
    """Sweeps begun, over all rounds."""
    rounds: NDArray[np.int64]
    """Decimation rounds or relay legs, the first included."""
    updates: NDArray[np.int64]
    """Node updates."""


class Decoder(ABC):
    """Make one with `make_decoder`. A syndrome always gives the same result.

    Attributes:
        problem: What it decodes.
        settings: Every setting that can change a result.
    """

    releases_gil = True

    def __init__(self, problem: Problem, settings: dict[str, Any]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                f"expected a Problem, such as Problem.bit_flip(code, 0.05), got {problem!r}"
            )
        self.problem, self.settings = problem, settings
        self._workspaces: list[Any] = []

    def decode(self, syndrome: Any) -> Bits:
        """The correction for one syndrome."""
        rows = as_vector(syndrome, self.problem.h.shape[0], "the syndrome")[None]
        correction: Bits = self._run(rows, 1).corrections[0]
        return correction

    def decode_batch(self, syndromes: Any, *, threads: int = 1) -> Bits:
        """The correction for each row."""
        return self._run(
            as_rows(syndromes, self.problem.h.shape[0], "syndrome"), threads
        ).corrections

    def decode_detailed(self, syndromes: Any, *, threads: int = 1) -> DecodeResult:
        """As `decode_batch`, with what each shot took. One syndrome counts as a batch of one."""
        checks = self.problem.h.shape[0]
        if getattr(syndromes, "ndim", None) == 1 or (
            isinstance(syndromes, list | tuple) and syndromes and np.isscalar(syndromes[0])
        ):
            syndromes = as_vector(syndromes, checks, "the syndrome")[None]
        return self._run(as_rows(syndromes, checks, "syndrome"), threads)

    @abstractmethod
    def _new_workspace(self) -> Any:
        """What one thread decodes in. It is reused from call to call."""

    @abstractmethod
    def _decode(self, workspace: Any, syndromes: Bits, outcome: Outcome) -> None:
        """Fill in `outcome` for a batch that is checked and not empty."""

    def _run(self, syndromes: Bits, threads: int) -> DecodeResult:
        threads, shots = whole_number("threads", threads, 1, 4096), len(syndromes)
        corrections = np.empty((shots, self.problem.h.shape[1]), np.uint8)
        result = DecodeResult(corrections, np.empty(shots, bool), *np.zeros((3, shots), np.int64))

        def decode_slice(part: slice) -> None:
            try:
                workspace = self._workspaces.pop()
            except IndexError:
                workspace = self._new_workspace()
            self._decode(workspace, syndromes[part], Outcome(*(field[part] for field in result)))
            self._workspaces.append(workspace)

        if threads == 1 or not self.releases_gil:
            for start in range(0, shots, _LARGEST_SLICE):  # slices let Ctrl-C through
                decode_slice(slice(start, start + _LARGEST_SLICE))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(decode_slice, _shrinking_slices(shots, threads)))
        return result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workspaces": []}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.settings} on {self.problem}>"


def _shrinking_slices(shots: int, threads: int) -> list[slice]:
    """Large slices first and small ones last, so that the threads finish together."""
    slices, start = [], 0
    while start < shots:
        size = min(max((shots - start) // (3 * threads), 16), _LARGEST_SLICE)
        slices.append(slice(start, start + size))
        start += size
    return slices
