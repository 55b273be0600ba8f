"""What all decoders share: input checks, batches and threads."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qldpc_gym._checks import whole_number
from qldpc_gym._frozen import Frozen, own_memory
from qldpc_gym._types import Array, Bits, Outcome
from qldpc_gym.codes.binary import as_rows, as_vector, pack, packed_size, read_with_hint, unpack
from qldpc_gym.problems.priors import as_shot_priors, log_odds
from qldpc_gym.problems.problem import Problem

_LARGEST_SLICE = 4096
_SCRATCH_BYTES = 2**22
_SWEEP_WEIGHT = 10  # 5 to 20 rank about as well, on codes and on circuits


class DecodeResult(NamedTuple):
    """What `Decoder.decode_detailed` returns. Every field has one row for each shot.

    Attributes:
        corrections: The corrections, as uint8 of shape (shots, columns), or packed into bytes.
        converged: Whether each correction has the given syndrome, as booleans of shape (shots,).
        iterations: The sweeps of belief propagation that were begun, as int64 of shape (shots,).
        rounds: The stages of decimation, or the legs of `rl-relay`, the first included, as int64 of
            shape (shots,). These are not rounds of syndrome extraction.
        updates: The node updates, as int64 of shape (shots,).
    """

    corrections: Bits
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int64]
    rounds: NDArray[np.int64]
    updates: NDArray[np.int64]


@dataclass(frozen=True)
class Prediction:
    """What `Decoder.predict` returns. Read the fields by name, as later releases may add more.

    Attributes:
        observables: The observables that each shot's error is predicted to flip, as uint8 of shape
            (shots, observables), or packed into bytes.
        converged: Whether a correction with the shot's syndrome was found, as booleans of shape
            (shots,).
        confidence: How sure each prediction is, as float64 of shape (shots,), and `-inf` without
            convergence. For `rl-relay` it estimates the log-odds that the prediction is right, if
            the priors are. For the other decoders it only ranks the shots, the surest highest.
        iterations: The sweeps of each shot, as in `DecodeResult`.
        rounds: Its stages of decimation or its legs, as in `DecodeResult`.
        updates: Its node updates, as in `DecodeResult`.
    """

    observables: Bits
    converged: NDArray[np.bool_]
    confidence: NDArray[np.float64]
    iterations: NDArray[np.int64]
    rounds: NDArray[np.int64]
    updates: NDArray[np.int64]


class Engine(ABC):
    """Decodes checked syndromes in one thread. `Decoder` adds the checks, batches and threads."""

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


class Decoder(Frozen, Engine):
    """A decoder for one problem. Build one with `make_decoder`.

    It is read-only. A result depends only on the syndrome and the priors, and not on the batch or
    the threads. In shapes, "checks" and "columns" are those of `problem.h`.

    Attributes:
        problem: The `Problem` that it decodes.
    """

    releases_gil = True
    _sealed = False
    _fixed = ("problem",)
    _advice = "call make_decoder again with the problem and the options you want"

    def __init__(self, problem: Problem, settings: dict[str, Any]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                f"expected a Problem, such as Problem.bit_flip(code, 0.05), got {problem!r}"
            )
        super().__init__(problem, settings)
        self._workspaces: list[Any] = []

    @property
    def settings(self) -> dict[str, Any]:
        """A new dict of every setting that can change a result."""
        settings: dict[str, Any] = vars(self)["settings"]
        return copy.deepcopy(settings) if self._sealed else settings

    @settings.setter
    def settings(self, settings: dict[str, Any]) -> None:
        vars(self)["settings"] = settings

    def decode(self, syndrome: Any, *, priors: Any = None, bit_packed: bool = False) -> Bits:
        """Decode one syndrome.

        Args:
            syndrome: Zeros and ones, of shape (checks,).
            priors: Priors for this shot alone, as an array that `Problem.with_priors` takes.
            bit_packed: Whether the syndrome and the result are packed into bytes, as in stim.

        Returns:
            The correction, as uint8 of shape (columns,). If the decoder did not converge, it has
            another syndrome; `decode_detailed` tells.

        Raises:
            ValueError: If the syndrome or the priors have the wrong shape or values.
        """
        row = self._read(syndrome, as_vector, "the syndrome", bit_packed)
        correction: Bits = self._correct(row[None], 1, priors, bit_packed).corrections[0]
        return correction

    def decode_batch(
        self, syndromes: Any, *, threads: int = 1, priors: Any = None, bit_packed: bool = False
    ) -> Bits:
        """Decode many syndromes, which is faster than one at a time.

        Args:
            syndromes: Zeros and ones, of shape (shots, checks).
            threads: The number of threads. `bp-osd` and agents that run in Python use only one.
            priors: Priors for each shot, in place of the problem's. Shape (shots, n) gives each
                node's probability of a flip, or under Pauli noise its depolarizing rate. Under
                Pauli noise, shape (shots, n, 3) gives px, py and pz. A last axis like that of
                `problem.priors` also works.
            bit_packed: Whether the rows that go in and come out are packed into uint8, lowest bit
                first, as in stim.

        Returns:
            The corrections, as uint8 of shape (shots, columns).

        Raises:
            ValueError: If the syndromes or the priors have the wrong shape or values.

        Example:
            >>> from qldpc_gym import make_decoder
            >>> problem = Problem.bit_flip("BB72", 0.02)
            >>> errors, syndromes = problem.sample(100, seed=1)
            >>> make_decoder("rl-svns", problem).decode_batch(syndromes).shape
            (100, 72)
        """
        rows = self._read(syndromes, as_rows, "syndrome", bit_packed)
        return self._correct(rows, threads, priors, bit_packed).corrections

    def decode_detailed(
        self, syndromes: Any, *, threads: int = 1, priors: Any = None, bit_packed: bool = False
    ) -> DecodeResult:
        """Decode syndromes, and report whether each converged and how much work it took.

        Args:
            syndromes: Zeros and ones, of shape (shots, checks). One syndrome is a batch of one.
            threads: As in `decode_batch`.
            priors: As in `decode_batch`.
            bit_packed: As in `decode_batch`.

        Returns:
            The corrections and the counts, with one row for each shot.

        Raises:
            ValueError: If the syndromes or the priors have the wrong shape or values.

        Example:
            >>> from qldpc_gym import make_decoder
            >>> problem = Problem.bit_flip("BB72", 0.005)
            >>> errors, syndromes = problem.sample(100, seed=1)
            >>> result = make_decoder("rl-svns", problem).decode_detailed(syndromes)
            >>> failed = ~result.converged | problem.logical_errors(errors, result.corrections)
            >>> int(failed.sum())
            0
        """
        return self._correct(self._as_batch(syndromes, bit_packed), threads, priors, bit_packed)

    def predict(
        self, events: Any, *, threads: int = 1, priors: Any = None, bit_packed: bool = False
    ) -> Prediction:
        """Predict which observables each shot's error flipped, with a confidence.

        No corrections are kept, so this is the method for large circuits. Where `rl-relay` cannot
        vouch for its confidence, it warns once, with the reason.

        Args:
            events: Detection events or syndromes, as zeros and ones of shape (shots, checks). One
                row is a batch of one.
            threads: As in `decode_batch`.
            priors: As in `decode_batch`.
            bit_packed: As in `decode_batch`.

        Returns:
            The predictions, their confidence and the counts, with one row for each shot.

        Raises:
            ValueError: If the problem has no observables, or the events or the priors have the
                wrong shape or values.

        Example:
            >>> from qldpc_gym import make_decoder
            >>> decoder = make_decoder("rl-svns", Problem.bit_flip("BB72", 0.02))
            >>> prediction = decoder.predict(decoder.problem.sample(100, seed=1).syndromes)
            >>> prediction.observables.shape, prediction.confidence.shape
            ((100, 12), (100,))
        """
        observables, rows = self.problem.observables, self._as_batch(events, bit_packed)
        if observables is None:
            raise ValueError(f"{self.problem} has no observables, so there is nothing to predict")
        shots, count = len(rows), observables.shape[0]
        whole = _new_prediction(shots, packed_size(count) if bit_packed else count)
        if shots == 1 and priors is None and type(threads) is int and threads == 1:
            workspace = self._take_workspace()  # slices would take longer than an easy shot
            self._predict_rows(workspace, rows, whole, None, bit_packed)
            self._workspaces.append(workspace)
            return whole

        def run(workspace: Any, part: slice, given: Array | None) -> None:
            share = Prediction(*(field[part] for field in vars(whole).values()))
            self._predict_rows(workspace, rows[part], share, given, bit_packed)

        self._share(run, shots, threads, priors, max(self.problem.h.shape))
        return whole

    def _predict(
        self, workspace: Any, syndromes: Bits, prediction: Prediction, priors: Array | None
    ) -> None:
        """As `_decode`. By default a shot is surer the likelier its correction and the sooner it
        converged; the two together rank failures better than either."""
        corrections = np.empty((len(syndromes), self.problem.h.shape[1]), np.uint8)
        counts = prediction.iterations, prediction.rounds, prediction.updates
        outcome = Outcome(corrections, prediction.converged, *counts)
        self._decode(workspace, syndromes, outcome, priors)
        prediction.observables[:] = self.problem.predict_observables(corrections)
        sweeps = prediction.updates / max(self.problem.n, 1)
        odds = log_odds(corrections, self.problem.priors[None] if priors is None else priors)
        score = odds - _SWEEP_WEIGHT * np.log1p(sweeps)
        prediction.confidence[:] = np.where(prediction.converged, score, -np.inf)

    def _predict_rows(
        self, workspace: Any, rows: Bits, into: Prediction, priors: Array | None, packed: bool
    ) -> None:
        if not packed:
            return self._predict(workspace, rows, into, priors)
        flips = np.zeros((len(rows), self.problem.observables.shape[0]), np.uint8)  # type: ignore[union-attr]
        plain = replace(into, observables=flips)
        self._predict(workspace, unpack(rows, self.problem.h.shape[0]), plain, priors)
        into.observables[:] = pack(flips)

    def _read(self, given: Any, read: Callable[..., Bits], name: str, packed: bool) -> Bits:
        return read_with_hint(read, given, self.problem.h.shape[0], name, packed)

    def _as_batch(self, syndromes: Any, packed: bool = False) -> Bits:
        if getattr(syndromes, "ndim", None) == 1 or (
            isinstance(syndromes, list | tuple) and syndromes and np.isscalar(syndromes[0])
        ):
            return self._read(syndromes, as_vector, "the syndrome", packed)[None]
        return self._read(syndromes, as_rows, "syndrome", packed)

    def _correct(self, rows: Bits, threads: int, priors: Any, packed: bool = False) -> DecodeResult:
        shots, (checks, columns) = len(rows), self.problem.h.shape
        corrections = np.empty((shots, packed_size(columns) if packed else columns), np.uint8)
        result = DecodeResult(corrections, np.empty(shots, bool), *np.zeros((3, shots), np.int64))

        def run(workspace: Any, part: slice, given: Array | None) -> None:
            outcome = Outcome(*(field[part] for field in result))
            if not packed:
                return self._decode(workspace, rows[part], outcome, given)
            flips = np.empty((len(outcome.corrections), columns), np.uint8)
            plain = outcome._replace(corrections=flips)
            self._decode(workspace, unpack(rows[part], checks), plain, given)
            outcome.corrections[:] = pack(flips)

        self._share(run, shots, threads, priors, checks + columns if packed else 0)
        return result

    def _take_workspace(self) -> Any:
        """Give it back only after a decoding that ran to its end."""
        try:
            return self._workspaces.pop()
        except IndexError:
            return self._new_workspace()

    def _share(
        self,
        run: Callable[[Any, slice, Array | None], None],
        shots: int,
        threads: int,
        priors: Any,
        scratch: int,
    ) -> None:
        """Run slices of a batch on the threads. `scratch` is the bytes that a shot needs."""
        threads = whole_number("threads", threads, 1, 4096)
        given = None if priors is None else as_shot_priors(priors, self.problem.priors.shape, shots)
        scratch += 0 if given is None else self.problem.priors.nbytes
        largest = min(max(_SCRATCH_BYTES // max(scratch, 1), 4), _LARGEST_SLICE)

        def run_slice(part: slice) -> None:
            workspace = self._take_workspace()
            run(workspace, part, None if given is None else given.rows(part))
            self._workspaces.append(workspace)

        if threads == 1 or not self.releases_gil:
            for start in range(0, shots, largest):  # slices let Ctrl-C through
                run_slice(slice(start, start + largest))
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(run_slice, _shrinking_slices(shots, threads, largest)))

    def _seal(self) -> "Decoder":
        """Freeze the settings, to which each class's constructor has added its own."""
        if self.problem._merges_twins is None and self.problem._bp_merges:
            self.settings["merge_twins"] = True  # where it was chosen, the problem's digest tells
        self._sealed = True
        return self

    def _is_set(self, name: str) -> bool:
        is_setting = self._sealed and (name == "settings" or name in vars(self)["settings"])
        return is_setting or super()._is_set(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(own_memory(state))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workspaces": []}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.settings} on {self.problem}>"


def _new_prediction(shots: int, width: int) -> Prediction:
    return Prediction(
        np.zeros((shots, width), np.uint8),
        np.zeros(shots, bool),
        np.zeros(shots),
        np.zeros(shots, np.int64),
        np.zeros(shots, np.int64),
        np.zeros(shots, np.int64),
    )


def _shrinking_slices(shots: int, threads: int, largest: int) -> list[slice]:
    """Large slices first and small ones last, so that the threads finish together."""
    slices, start = [], 0
    while start < shots:
        size = min(max((shots - start) // (3 * threads), 16), largest)
        slices.append(slice(start, start + size))
        start += size
    return slices
