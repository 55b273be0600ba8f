"""A decoding problem: a check matrix, a noise model and what counts as success."""

import copy
import hashlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym.codes.binary import Bits, Matrix, as_matrix, as_rows, as_vector
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.jit.compile import Array
from qldpc_gym.limits import MAX_DENSE_BITS, MAX_NODE_DEGREE
from qldpc_gym.problems.dem import read_dem
from qldpc_gym.problems.frames import Columns, Noise, draw_frames, judge_frames


class Frames(NamedTuple):
    """Sampled errors and their syndromes, one shot a row."""

    errors: Bits
    syndromes: Bits


class Problem:
    """What a decoder or an environment works on. Build one with a class method.

    A variable node is a qubit or an error mechanism. Under Pauli noise it owns two columns of
    `h`: errors and corrections are `[x | z]`, and syndromes are `[hx @ z | hz @ x] % 2`.

    Attributes:
        h: The check matrix: `syndrome = h @ error % 2`.
        n: The number of variable nodes.
        priors: For each node, the chances of (no flip, flip), or of (I, X, Z, Y).
        noise: `"bit-flip"`, `"depolarizing"`, `"pauli"`, `"matrix"` or `"circuit"`.
        error_rate: The one number that sets the priors, or None where there is none.
        code: The `CSSCode`, where the problem came from one.

    >>> problem = Problem.bit_flip("BB72", error_rate=0.05)
    >>> errors, syndromes = problem.sample(3, seed=1)
    >>> errors.shape, syndromes.shape
    ((3, 72), (3, 36))
    """

    def __init__(
        self,
        h: Matrix,
        priors: Array,
        *,
        noise: str,
        name: str,
        error_rate: float | None = None,
        code: CSSCode | None = None,
        observables: Matrix | None = None,
    ) -> None:
        self.h, self.priors, self.n = h, priors, len(priors)
        self.noise, self.name, self.error_rate, self.code = noise, name, error_rate, code
        self._given_observables = observables
        self.column_degrees: Array = np.bincount(h.indices, minlength=h.shape[1])
        self.max_degree = int(self.column_degrees.max(initial=0))
        if self.max_degree > MAX_NODE_DEGREE:
            raise ValueError(
                f"column {self.column_degrees.argmax()} is in {self.max_degree:,} checks; "
                f"the limit is {MAX_NODE_DEGREE:,}"
            )

    @classmethod
    def bit_flip(cls, code: Any, error_rate: float) -> "Problem":
        """Independent X errors, seen by `hz`."""
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        priors = _uniform_priors(css.n, rate, 2)
        return cls(css.hz, priors, noise="bit-flip", name=css.name, error_rate=rate, code=css)

    @classmethod
    def depolarizing(cls, code: Any, error_rate: float) -> "Problem":
        """X, Y and Z errors, each with a third of `error_rate`."""
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        h, priors = _both_halves(css), _uniform_priors(css.n, rate, 4)
        return cls(h, priors, noise="depolarizing", name=css.name, error_rate=rate, code=css)

    @classmethod
    def pauli(cls, code: Any, px: Any, py: Any, pz: Any) -> "Problem":
        """X, Y and Z errors with their own chances, each one number or one value a qubit."""
        css = as_code(code)
        x, y, z = (_chances(*given, css.n) for given in (("px", px), ("py", py), ("pz", pz)))
        total = x + y + z
        if (total > 1 + 1e-12).any():
            raise ValueError(f"px + py + pz is {total.max():g} on qubit {total.argmax()}, above 1")
        priors = np.column_stack([np.maximum(1 - total, 0), x, z, y])
        return cls(_both_halves(css), priors, noise="pauli", name=css.name, code=css)

    @classmethod
    def from_matrix(
        cls, h: Any, priors: Any = 0.01, observables: Any = None, *, name: str = "matrix"
    ) -> "Problem":
        """Independent flips of the columns of `h`, with one prior or one a column.

        A correction succeeds if it agrees with the error on every row of `observables`. With no
        observables it must equal the error.
        """
        checks = as_matrix(h, "h")
        flip = _chances("priors", priors, checks.shape[1])
        if observables is not None:
            observables = as_matrix(observables, "observables")
            if observables.shape[1] != checks.shape[1]:
                raise ValueError(
                    f"observables has {observables.shape[1]} columns, but h has {checks.shape[1]}"
                )
        rate = float(priors) if np.ndim(priors) == 0 else None
        pairs = np.column_stack([1 - flip, flip])
        return cls(
            checks, pairs, noise="matrix", name=name, error_rate=rate, observables=observables
        )

    @classmethod
    def from_dem(cls, dem: Any, *, name: str = "circuit") -> "Problem":
        """The error mechanisms of a `stim.DetectorErrorModel`, one column each, in its order."""
        h, observables, flip = read_dem(dem)
        pairs = np.column_stack([1 - flip, flip])
        return cls(h, pairs, noise="circuit", name=name, observables=observables)

    def with_error_rate(self, error_rate: float) -> "Problem":
        """The same problem at another error rate."""
        if self.error_rate is None:
            raise ValueError(
                f"{self} has a prior for each node, so it takes no error rate; "
                "build another problem with the priors you want"
            )
        other = copy.copy(self)
        other.error_rate = real_number("error_rate", error_rate, 0, 1)
        other.priors = _uniform_priors(self.n, other.error_rate, self.priors.shape[1])
        vars(other).pop("compiled_noise", None)
        return other

    @property
    def sides(self) -> int:
        """Columns of `h` a node: 2 under Pauli noise, otherwise 1."""
        return int(self.priors.shape[1]) // 2

    @property
    def needs_convergence(self) -> bool:
        """Whether a correction that misses the syndrome fails even if its observables are right.

        It does, as in the paper, except on a circuit, where the prediction is all that is used.
        """
        return self.noise != "circuit"

    @property
    def state_bits(self) -> int:
        """The width of a local state: the paper's A_max, doubled under Pauli noise."""
        return self.sides * self.max_degree

    @cached_property
    def degrees(self) -> Array:
        """The number of checks on each node."""
        return np.asarray(self.column_degrees.reshape(self.sides, self.n).sum(axis=0))

    @property
    def flip_chances(self) -> Array:
        """The marginal chance that each column is flipped."""
        values = np.arange(self.priors.shape[1])
        return np.concatenate([(self.priors * (values >> s & 1)).sum(1) for s in range(self.sides)])

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        checks, columns = self.h.nonzero()
        return np.stack([columns % max(self.n, 1), checks]).astype(np.int64)

    @cached_property
    def observables(self) -> Matrix | None:
        """The rows on which a right correction agrees with the error, if there are any."""
        if self.code is None:
            return self._given_observables
        if self.sides == 1:
            return self.code.lz
        return as_matrix(sparse.block_diag([self.code.lz, self.code.lx]))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the Tanner graph alone. A Q-table fits the problems that share it."""
        return _digest([self.sides, *self.h.shape], self.h.indptr, self.h.indices)

    def digest(self) -> str:
        """A digest of everything that a simulation depends on: graph, priors and verdict."""
        judge = self.observables
        verdict = () if judge is None else (judge.indptr, judge.indices)
        return _digest(list(self.fingerprint.encode()), self.priors.view(np.int64), *verdict)

    def syndrome(self, errors: Any) -> Bits:
        """The syndrome of one error, or of each row of a batch."""
        return self._apply(self.h, errors, "error")

    def predict_observables(self, corrections: Any) -> Bits:
        """The observables that one correction flips, or each row of a batch."""
        if self.observables is None:
            raise ValueError(f"{self} has no observables")
        return self._apply(self.observables, corrections, "correction")

    def sample(self, shots: int, *, seed: int | None = None, first: int = 0) -> Frames:
        """Frames `first` to `first + shots` of the endless sequence that `seed` names."""
        shots, first = whole_number("shots", shots), whole_number("first", first)
        errors = np.empty((shots, self.h.shape[1]), np.uint8)
        syndromes = np.empty((shots, self.h.shape[0]), np.uint8)
        stream = np.zeros(1, np.uint64)
        draw_frames(
            self.compiled_columns,
            self.compiled_noise,
            as_seed(seed),
            first,
            stream,
            errors,
            syndromes,
        )
        return Frames(errors, syndromes)

    def logical_errors(self, errors: Any, corrections: Any) -> NDArray[np.bool_]:
        """For each row, whether the correction and the error differ on an observable."""
        errors = as_rows(errors, self.h.shape[1], "error")
        corrections = as_rows(corrections, self.h.shape[1], "correction")
        if len(errors) != len(corrections):
            raise ValueError(f"got {len(errors)} errors but {len(corrections)} corrections")
        wrong = np.empty(len(errors), np.bool_)
        judge_frames(self.compiled_columns, errors, corrections, wrong)
        return wrong

    def __repr__(self) -> str:
        rate = "" if self.error_rate is None else f" at {self.error_rate:g}"
        return (
            f"<Problem {self.name}, {self.noise}{rate}, {self.h.shape[0]} checks, {self.n} nodes>"
        )

    def _apply(self, matrix: Matrix, vectors: Any, name: str) -> Bits:
        if np.ndim(vectors) == 1:
            return np.asarray(matrix @ as_vector(vectors, matrix.shape[1], name) & 1)
        return np.ascontiguousarray((matrix @ as_rows(vectors, matrix.shape[1], name).T).T & 1)

    @cached_property
    def compiled_columns(self) -> Columns:
        by_column, (checks, count) = self.h.tocsc(), self.h.shape
        words = 0 if self.observables is None else max(1, -(-self.observables.shape[0] // 32))
        if words * count * 32 > MAX_DENSE_BITS:
            raise ValueError(f"{self} has too many observables: see qldpc_gym.limits")
        packed = np.zeros((words, count), np.int32)
        if self.observables is not None:
            rows, columns = self.observables.nonzero()
            np.bitwise_or.at(packed, (rows // 32, columns), np.int32(1) << rows % 32)
        start, check = by_column.indptr.astype(np.int32), by_column.indices.astype(np.int32)
        return Columns(self.n, count, checks, start, check, words, packed)

    @cached_property
    def compiled_noise(self) -> Noise:
        cumulative = np.cumsum(self.priors[:, 1:], axis=1).reshape(1, -1)
        return Noise(cumulative.max(axis=1, initial=0), cumulative)


def as_seed(seed: int | None) -> int:
    """A checked seed; a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, 0, 2**128) % 2**63


def _uniform_priors(n: int, rate: float, values: int) -> Array:
    return np.tile([1 - rate] + [rate / (values - 1)] * (values - 1), (n, 1))


def _both_halves(code: CSSCode) -> Matrix:
    return as_matrix(sparse.bmat([[None, code.hx], [code.hz, None]]))


def _chances(name: str, given: Any, n: int) -> Array:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be one number or {n} numbers: {error}") from error
    if values.shape not in ((), (n,)):
        raise ValueError(f"{name} must be one number or {n} numbers, got shape {values.shape}")
    wrong = np.flatnonzero(~((values >= 0) & (values <= 1)))
    if wrong.size:
        place = f" at position {wrong[0]}" if values.ndim else ""
        raise ValueError(f"{name} must be from 0 to 1, got {values.flat[wrong[0]]:g}{place}")
    return np.broadcast_to(values, n).copy()


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.asarray(part, "<i8").tobytes())
    return digest.hexdigest()[:16]
