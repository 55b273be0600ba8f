"""A decoding problem: a check matrix, a noise model and what counts as success."""

import copy
import hashlib
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym.circuits.memory import as_basis, as_rounds, memory_circuit, memory_mechanisms
from qldpc_gym.codes.binary import Bits, Matrix, as_rows, as_vector, shared_matrix
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.jit.compile import Array
from qldpc_gym.limits import MAX_NODE_DEGREE
from qldpc_gym.problems.frames import Columns, Noise, judge_frames
from qldpc_gym.problems.priors import flip_chances, node_chances, one_row
from qldpc_gym.problems.sampling import Frames, build_columns, build_noise, sample_frames
from qldpc_gym.problems.stim.read import ErrorModel, Origin, circuit_dem, dem_origin, read_dem
from qldpc_gym.problems.stim.text import circuit_text
from qldpc_gym.problems.stim.write import write_dem
from qldpc_gym.problems.ties import TwinSets, harmful_ties, may_have_twins, on_likeliest, twin_sets
from qldpc_gym.problems.twins import merge_twins


class Problem(Frozen):
    """What a decoder or an environment works on. Build one with a class method.

    A variable node is a qubit or an error mechanism. Under Pauli noise it owns two columns of
    `h`: errors and corrections are `[x | z]`, and syndromes are `[hx @ z | hz @ x] % 2`.

    All but its name is read-only: `with_error_rate` and `with_priors` give changed copies.

    Attributes:
        h: The check matrix: `syndrome = h @ error % 2`.
        n: The number of variable nodes.
        priors: For each node, the chances of (no flip, flip), or of (I, X, Z, Y).
        noise: `"bit-flip"`, `"depolarizing"`, `"pauli"`, `"matrix"` or `"circuit"`.
        error_rate: The one number that sets the priors, or None where there is none.
        code: The `CSSCode`, where the problem came from one.
        rounds: The syndrome cycles of a memory experiment, or None where they are not known.

    >>> problem = Problem.bit_flip("BB72", error_rate=0.05)
    >>> errors, syndromes = problem.sample(3, seed=1)
    >>> errors.shape, syndromes.shape
    ((3, 72), (3, 36))
    """

    _fixed = (
        *("h", "priors", "n", "noise", "error_rate", "code", "rounds", "observables"),
        *("column_degrees", "max_degree", "degrees", "fingerprint", "_given_observables"),
        *("compiled_columns", "compiled_noise", "_origin", "_merges_twins"),
    )
    _advice = (
        "for a changed copy, use problem.with_error_rate or problem.with_priors, or build another "
        "problem, as by Problem.from_matrix"
    )
    _origin: Origin | None = None
    _merges_twins = False
    _impossible: tuple[int, ...] = ()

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
        rounds: int | None = None,
    ) -> None:
        self.rounds = None if rounds is None else whole_number("rounds", rounds, 1)
        self._basis: str | None = None
        h, shape = shared_matrix(h, "h"), np.shape(priors)
        if shape not in ((h.shape[1], 2), (h.shape[1] / 2, 4)):
            raise ValueError(
                f"priors must have shape (columns, 2) or (columns / 2, 4), but h has {h.shape[1]} "
                f"columns and priors has shape {shape}; Problem.from_matrix takes a chance a column"
            )
        if observables is not None:
            observables = shared_matrix(observables, "observables")
            if observables.shape[1] != h.shape[1]:
                raise ValueError(
                    f"observables has {observables.shape[1]} columns, but h has {h.shape[1]}"
                )
        elif code is not None and code.n != shape[0]:
            raise ValueError(f"the code has {code.n} qubits, but priors has {shape[0]} rows")
        self.h, self.priors, self.n = h, one_row(priors, shape), shape[0]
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
        priors = one_row(rate, (css.n, 2))
        return cls(css.hz, priors, noise="bit-flip", name=css.name, error_rate=rate, code=css)

    @classmethod
    def depolarizing(cls, code: Any, error_rate: float) -> "Problem":
        """X, Y and Z errors, each with a third of `error_rate`."""
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        h, priors = _both_halves(css), one_row(rate, (css.n, 4))
        return cls(h, priors, noise="depolarizing", name=css.name, error_rate=rate, code=css)

    @classmethod
    def pauli(cls, code: Any, px: Any, py: Any, pz: Any) -> "Problem":
        """X, Y and Z errors with their own chances, each one number or one value a qubit."""
        css = as_code(code)
        given = {"px": px, "py": py, "pz": pz}
        chances = np.column_stack([node_chances(*item, css.n) for item in given.items()])
        priors = one_row(chances, (css.n, 4))
        return cls(_both_halves(css), priors, noise="pauli", name=css.name, code=css)

    @classmethod
    def from_matrix(
        cls, h: Any, priors: Any = 0.01, observables: Any = None, *, name: str = "matrix"
    ) -> "Problem":
        """Independent flips of the columns of `h`, with one prior or one a column.

        A correction succeeds if it agrees with the error on every row of `observables`. With no
        observables it must equal the error.
        """
        checks = shared_matrix(h, "h")
        flip = node_chances("priors", priors, checks.shape[1])
        rate = float(priors) if np.ndim(priors) == 0 else None
        pairs = one_row(flip, (len(flip), 2))
        return cls(
            checks, pairs, noise="matrix", name=name, error_rate=rate, observables=observables
        )

    @classmethod
    def from_dem(cls, dem: Any, *, name: str = "circuit") -> "Problem":
        """The error mechanisms of a `stim.DetectorErrorModel`, one column each, in its order."""
        problem = cls._from_mechanisms(read_dem(dem), dem_origin(dem), noise="circuit", name=name)
        problem._impossible = tuple(np.flatnonzero(problem.flip_chances == 0).tolist())
        return problem

    @classmethod
    def from_circuit(
        cls, circuit: Any, *, name: str = "circuit", allow_gauge_detectors: bool = False
    ) -> "Problem":
        """The error mechanisms of a `stim.Circuit`, with twins merged as by `merged`.

        With `allow_gauge_detectors`, detectors that are random without noise get errors of chance
        one half, as in stim.
        """
        mechanisms = merge_twins(read_dem(circuit_dem(circuit, gauges=allow_gauge_detectors)))
        origin = Origin(circuit_text(circuit), True, bool(allow_gauge_detectors))
        return cls._from_mechanisms(mechanisms, origin, noise="circuit", name=name)

    @classmethod
    def circuit_noise(
        cls, code: Any, error_rate: float, rounds: int | None = None, basis: str = "z"
    ) -> "Problem":
        """The problem of `memory_circuit`. Its graph is the same at every error rate, even 0."""
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        rounds, basis = as_rounds(css, rounds), as_basis(basis)
        problem = cls._from_mechanisms(
            memory_mechanisms(css, rate, rounds, basis),
            noise="circuit",
            name=css.name if basis == "z" else f"{css.name}-x",
            error_rate=rate,
            code=css,
            rounds=rounds,
        )
        problem._basis = basis
        return problem

    @classmethod
    def _from_mechanisms(
        cls, mechanisms: ErrorModel, origin: Origin | None = None, **labels: Any
    ) -> "Problem":
        h, observables, chances = mechanisms
        problem = cls(h, one_row(chances, (len(chances), 2)), observables=observables, **labels)
        vars(problem)["_origin"] = origin
        return problem

    def to_dem(self) -> Any:
        """A `stim.DetectorErrorModel` with an error for each column, in order.

        Coordinates and tags are kept. Errors are decomposed as in the model that they came from,
        or if stim can decompose their circuit's. Under Pauli noise, the X and Z errors are followed
        by the Y errors, each written as `X part ^ Z part`. They get the independent chances that
        make the same channel; where there are none, a warning says if the model is far off.
        """
        origin = self._origin
        if self.code is not None and self._basis is not None:
            origin = Origin(str(memory_circuit(self.code, 0.001, self.rounds, self._basis)), True)
        observables = self.h[:0] if self.observables is None else self.observables
        return write_dem(self.h, observables, self.priors, origin)

    def merged(self, *, keep_columns: bool = False) -> "Problem":
        """A copy with one column for each set of twins, which flip the same checks and observables.

        Columns are sorted by their checks, those that flip nothing are dropped, and priors are
        rounded to 11 digits. So it does not matter how a model was ordered or decomposed.

        With `keep_columns`, twins are merged only in the priors that belief propagation starts
        from: the likeliest gets the chance of them all. The columns, the error rate and the frames
        stay as they are, and the noise may be Pauli noise.
        """
        if keep_columns:
            merges, other = self._twins is not None, copy.copy(self)
            vars(other)["_merges_twins"] = merges
            return other
        if self.sides == 2:
            raise ValueError(
                f"{self} has Pauli noise; only independent columns can be merged, so pass "
                "keep_columns=True"
            )
        if self._basis is not None:
            return copy.copy(self)
        judged = self.observables is not None
        observables = self.observables if judged else self.h[:0]
        h, observables, chances = merge_twins(ErrorModel(self.h, observables, self.flip_chances))
        merged = type(self)(
            h,
            one_row(chances, (len(chances), 2)),
            noise="circuit" if self.noise == "circuit" else "matrix",
            name=self.name,
            observables=observables if judged else None,
            rounds=self.rounds,
        )
        vars(merged)["_origin"] = self._origin
        return merged

    @cached_property
    def _twins(self) -> TwinSets | None:
        return twin_sets(self.h, self.observables) if may_have_twins(self.h) else None

    def _bp_priors(self, rows: Array) -> Array:
        """What belief propagation starts from, for each of some rows like `priors`."""
        return on_likeliest(self._twins, rows) if self._merges_twins and self._twins else rows

    def _warn_of_twins(self, *, flooding: bool = False, stacklevel: int) -> None:
        """`stacklevel` is as the caller would give it to `warnings.warn`."""
        if self._merges_twins or (twins := self._twins) is None:
            return
        decisive = np.ones(self.h.shape[1], bool)
        if not self.needs_convergence and self.observables is not None:
            decisive = self.observables.getnnz(axis=0) > 0
        chances, degrees = self.flip_chances, self.column_degrees
        tied = harmful_ties(twins, chances, degrees, decisive, flooding=flooding)
        if not len(tied):
            return
        first, second = twins.columns[twins.starts[tied[0]] :][:2]
        smaller = "; problem.merged() also drops the spare columns" * (self.sides == 1)
        warnings.warn(
            f"{self.name} has {np.isin(twins.sets, tied).sum():,} repeated columns (twins), such "
            f"as {first} and {second}. Belief propagation splits an error between twins and flips "
            "none of them, which can make most frames fail. To merge them, pass "
            "--merge-twins to a command or merge_twins=True to gym.make, or use "
            f"problem.merged(keep_columns=True){smaller}",
            stacklevel=stacklevel + 1,
        )

    def with_error_rate(self, error_rate: float) -> "Problem":
        """The same problem at another error rate."""
        if self.error_rate is None:
            raise ValueError(
                f"{self} has a prior for each node, so it takes no error rate; "
                "use with_priors for a copy with other priors"
            )
        rate = real_number("error_rate", error_rate, 0, 1)
        chances: float | Array = rate
        if self.code is not None and self.rounds is not None and self._basis is not None:
            chances = memory_mechanisms(self.code, rate, self.rounds, self._basis).chances
        return self._with(chances, rate, self.noise)

    def with_priors(self, priors: Any) -> "Problem":
        """The same problem with other priors, and no `error_rate`.

        Give each node its chance of a flip, or its line of `priors`. Under Pauli noise, one number
        a qubit is a depolarizing rate, and three are px, py and pz.
        """
        return self._with(priors, None, "pauli" if self.sides == 2 else self.noise)

    def _with(self, priors: Any, error_rate: float | None, noise: str) -> "Problem":
        other = copy.copy(self)
        priors = freeze(one_row(priors, self.priors.shape))
        vars(other).update(priors=priors, error_rate=error_rate, noise=noise)
        vars(other).pop("compiled_noise", None)
        return other

    @property
    def sides(self) -> int:
        """Columns of `h` a node: 2 under Pauli noise, otherwise 1."""
        return int(self.priors.shape[1]) // 2

    @property
    def absent(self) -> Array:
        """The columns that a model listed with chance 0, unless other priors have brought one back.

        `rl-relay` lays out its graph without them, so that they change nothing.
        """
        columns = np.array(self._impossible, np.int64)
        return columns[:0] if self.priors[columns, 1].any() else columns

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
        return freeze(np.asarray(self.column_degrees.reshape(self.sides, self.n).sum(axis=0)))

    @property
    def flip_chances(self) -> Array:
        """The marginal chance that each column is flipped."""
        return flip_chances(self.priors)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        checks, columns = self.h.nonzero()
        return np.stack([columns % max(self.n, 1), checks]).astype(np.int64)

    @cached_property
    def observables(self) -> Matrix | None:
        """The rows on which a right correction agrees with the error, if there are any."""
        if self.code is None or self._given_observables is not None:
            return self._given_observables
        if self.sides == 1:
            return self.code.lz
        return shared_matrix(sparse.block_diag([self.code.lz, self.code.lx]))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the Tanner graph alone. A Q-table fits the problems that share it."""
        return _digest([self.sides, *self.h.shape], self.h.indptr, self.h.indices)

    def digest(self) -> str:
        """A digest of everything that a simulation depends on: graph, priors and verdict."""
        judge = self.observables
        verdict = [] if judge is None else [judge.indptr, judge.indices]
        verdict += [-1] * self._merges_twins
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
        return sample_frames(
            self.compiled_columns, self.compiled_noise, shots, as_seed(seed), first
        )

    def logical_errors(self, errors: Any, corrections: Any) -> NDArray[np.bool_]:
        """For each row, whether the correction and the error differ on an observable."""
        errors = as_rows(errors, self.h.shape[1], "error")
        corrections = as_rows(corrections, self.h.shape[1], "correction")
        if len(errors) != len(corrections):
            raise ValueError(f"got {len(errors)} errors but {len(corrections)} corrections")
        wrong = np.empty(len(errors), np.bool_)
        judge_frames(self.compiled_columns, errors, corrections, wrong)
        return wrong

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"rounds": None, "_basis": None} | state)  # absent in older pickles

    def __copy__(self) -> "Problem":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """What kernels read is built anew, as a pickle can arrive in read-only memory."""
        return {name: value for name, value in vars(self).items() if "compiled" not in name}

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
        return build_columns(self.h, self.observables, self.n)

    @cached_property
    def compiled_noise(self) -> Noise:
        return build_noise(self.priors)


def as_seed(seed: int | None) -> int:
    """A checked seed; a fresh one for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, 0, 2**128) % 2**63


def _both_halves(code: CSSCode) -> Matrix:
    return shared_matrix(sparse.bmat([[None, code.hx], [code.hz, None]]))


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.asarray(part, "<i8").tobytes())
    return digest.hexdigest()[:16]
