"""A decoding problem: a check matrix, a noise model and what counts as success."""

import copy
import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qldpc_gym._checks import as_flag, real_number, whole_number
from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.codes.binary import as_rows, as_vector, shared_matrix
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.limits import MAX_NODE_DEGREE
from qldpc_gym.problems.frames import Columns, Noise, judge_frames
from qldpc_gym.problems.priors import flip_chances, node_chances, one_row
from qldpc_gym.problems.sampling import Frames, build_columns, build_noise, sample_frames
from qldpc_gym.problems.stim.memory import Memory
from qldpc_gym.problems.stim.read import ErrorModel, Origin, circuit_dem, dem_origin, read_dem
from qldpc_gym.problems.stim.text import circuit_text
from qldpc_gym.problems.stim.write import write_dem
from qldpc_gym.problems.ties import TwinSets, may_have_twins, on_likeliest, twin_sets
from qldpc_gym.problems.twins import merge_twins


class Problem(Frozen):
    """A decoding problem: a check matrix, a noise model, and what counts as success.

    Every decoder and environment works on one. Build it with `bit_flip`, `depolarizing`, `pauli`,
    `circuit_noise`, `from_matrix`, `from_circuit` or `from_dem`. Everything but its name is
    read-only; `with_error_rate` and `with_priors` give changed copies.

    A (variable) node is a qubit or an error mechanism, and has one column of `h`. Under Pauli noise
    it has two: errors and corrections are then `[x | z]`, and syndromes are
    `[hx @ z | hz @ x] % 2`. In shapes, "checks" and "columns" are those of `h`.

    Args:
        h: The binary check matrix, dense or sparse. It is kept as a uint8 `csr_matrix`.
        priors: For each node, the probabilities of (no flip, flip), or of (I, X, Z, Y). They are
            kept as float64 of shape (n, 2) or (n, 4).
        noise: `"bit-flip"`, `"depolarizing"`, `"pauli"`, `"matrix"` or `"circuit"`.
        name: The problem's name in results and plots.
        error_rate: The one number that sets the priors, or None if there is none.
        code: The `CSSCode` that the problem came from, or None.
        observables: A binary matrix of shape (observables, columns). By default it holds the
            logical operators of `code`.
        rounds: The rounds of syndrome extraction in a circuit, or None if they are not known.

    Attributes:
        n: The number of nodes. Each argument above is an attribute too.

    Raises:
        ValueError: If the shapes disagree, a matrix is not binary or is over the size limits, or
            the priors are not probabilities.

    Example:
        >>> problem = Problem.bit_flip("BB72", error_rate=0.05)
        >>> errors, syndromes = problem.sample(3, seed=1)
        >>> errors.shape, syndromes.shape
        ((3, 72), (3, 36))
    """

    _fixed = (
        *("h", "priors", "n", "noise", "error_rate", "code", "rounds", "observables"),
        *("column_degrees", "max_degree", "degrees", "fingerprint", "_given_observables"),
        *("compiled_columns", "compiled_noise", "_origin", "_merges_twins", "_memory"),
    )
    _advice = (
        "for a changed copy, use problem.with_error_rate or problem.with_priors, or build another "
        "problem, as by Problem.from_matrix"
    )
    _origin: Origin | None = None
    _memory: Memory | None = None
    _merges_twins: bool | None = None
    """BP merges twins unless this is false. It is None until someone chooses."""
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
        """Give a code independent X errors, which its Z-type checks detect.

        Args:
            code: A `CSSCode`, a name from the catalogue, or a CSS code of the `qldpc` package.
            error_rate: The probability that each qubit is flipped.

        Returns:
            The problem, with `code.hz` as its check matrix and `code.lz` as its observables.

        Raises:
            ValueError: If the name is unknown, or the rate is not from 0 to 1.
            TypeError: If `code` is not a CSS code. For a bare matrix, use `from_matrix`.
        """
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        priors = one_row(rate, (css.n, 2))
        return cls(css.hz, priors, noise="bit-flip", name=css.name, error_rate=rate, code=css)

    @classmethod
    def depolarizing(cls, code: Any, error_rate: float) -> "Problem":
        """Give a code depolarizing noise.

        Args:
            code: A code or its name, as in `bit_flip`.
            error_rate: The probability of an error on each qubit. X, Y and Z each have a third.

        Returns:
            The problem, with two columns for each qubit: errors are `[x | z]`.

        Raises:
            ValueError: If the name is unknown, or the rate is not from 0 to 1.

        Example:
            >>> Problem.depolarizing("BB72", 0.05).h.shape
            (72, 144)
        """
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        h, priors = _both_halves(css), one_row(rate, (css.n, 4))
        return cls(h, priors, noise="depolarizing", name=css.name, error_rate=rate, code=css)

    @classmethod
    def pauli(cls, code: Any, px: Any, py: Any, pz: Any) -> "Problem":
        """Give a code X, Y and Z errors, each with its own probability.

        Args:
            code: A code or its name, as in `bit_flip`.
            px: The probability of X: one number, or an array of shape (n,).
            py: The probability of Y, in the same form.
            pz: The probability of Z, in the same form.

        Returns:
            The problem, with two columns for each qubit: errors are `[x | z]`.

        Raises:
            ValueError: If a shape is wrong, a value is negative, or a qubit's sum is above 1.
        """
        css = as_code(code)
        given = {"px": px, "py": py, "pz": pz}
        chances = np.column_stack([node_chances(*item, css.n) for item in given.items()])
        priors = one_row(chances, (css.n, 4))
        return cls(_both_halves(css), priors, noise="pauli", name=css.name, code=css)

    @classmethod
    def from_matrix(
        cls, h: Any, priors: Any = 0.01, observables: Any = None, *, name: str = "matrix"
    ) -> "Problem":
        """Build a problem in which the columns of a check matrix flip independently.

        Args:
            h: A binary matrix of shape (checks, columns), dense or sparse.
            priors: The probability of a flip: one number, or an array of shape (columns,).
            observables: A binary matrix of shape (observables, columns). A correction succeeds if
                it has the right syndrome and agrees with the error on each of these rows. Without
                observables, it must equal the error.
            name: The problem's name in results and plots.

        Returns:
            The problem. It has an `error_rate` if `priors` is one number.

        Raises:
            ValueError: If a matrix is not binary, the shapes disagree, or a prior is not from 0 to
                1.

        Example:
            >>> Problem.from_matrix([[1, 1, 0], [0, 1, 1]], 0.1, name="repetition")
            <Problem repetition, matrix at 0.1, 2 checks, 3 nodes>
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
        """Build a problem from a stim detector error model.

        Args:
            dem: A `stim.DetectorErrorModel`.
            name: The problem's name in results and plots.

        Returns:
            The problem, with a check for each detector and a column for each `error` instruction,
            in the model's order. Repeated columns are kept; `merged` removes them.

        Raises:
            TypeError: If `dem` is not a detector error model.
            ValueError: If it is over the size limits.
        """
        problem = cls._from_mechanisms(read_dem(dem), dem_origin(dem), noise="circuit", name=name)
        problem._impossible = tuple(np.flatnonzero(problem.flip_chances == 0).tolist())
        return problem

    @classmethod
    def from_circuit(
        cls, circuit: Any, *, name: str = "circuit", allow_gauge_detectors: bool = False
    ) -> "Problem":
        """Build a problem from a noisy stim circuit.

        Args:
            circuit: A `stim.Circuit` with detectors and observables.
            name: The problem's name in results and plots.
            allow_gauge_detectors: Whether to accept detectors that are random even without noise.
                As in stim, they get errors of probability one half.

        Returns:
            The problem, with a check for each detector and a column for each error mechanism.
            Repeated columns are merged, as by `merged`.

        Raises:
            TypeError: If `circuit` is not a `stim.Circuit`.
            ValueError: If stim cannot derive its error model, or it is over the size limits.

        Example:
            >>> from qldpc_gym import memory_circuit
            >>> problem = Problem.from_circuit(memory_circuit("Steane", 0.001, rounds=3))
            >>> problem.h.shape[0], problem.observables.shape[0]
            (18, 1)
        """
        mechanisms = merge_twins(read_dem(circuit_dem(circuit, gauges=allow_gauge_detectors)))
        origin = Origin(circuit_text(circuit), True, bool(allow_gauge_detectors))
        return cls._from_mechanisms(mechanisms, origin, noise="circuit", name=name)

    @classmethod
    def circuit_noise(
        cls,
        code: Any,
        error_rate: float,
        rounds: int | None = None,
        basis: str = "z",
        *,
        cycle: Any = None,
    ) -> "Problem":
        """Build the problem of a code's `memory_circuit`.

        Args:
            code: A code or its name, as in `bit_flip`.
            error_rate: The circuit's noise strength `p`, at most 0.75.
            rounds: The rounds of syndrome extraction. By default they are the distance of a
                catalogue code, where that is known, and otherwise 6.
            basis: The basis of the memory experiment, `"z"` or `"x"`.
            cycle: A `SyndromeCycle`, its path, or `"generic"`, as in `memory_circuit`.

        Returns:
            The problem. Its graph is the same at every error rate, even at 0. If it is given a
            cycle, its name says which.

        Raises:
            ValueError: If the code or the basis is unknown, a number is out of range, or the cycle
                is not valid for this code.
            OSError: If the cycle's file cannot be read.
            ImportError: If the `stim` extra is not installed.
        """
        css, rate = as_code(code), real_number("error_rate", error_rate, 0, 1)
        memory = Memory.checked(css, rounds, basis, cycle)
        problem = cls._from_mechanisms(
            memory.mechanisms(rate),
            noise="circuit",
            name=memory.name,
            error_rate=rate,
            code=css,
            rounds=memory.rounds,
        )
        vars(problem)["_memory"] = memory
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
        """Write the problem as a stim detector error model.

        Coordinates and tags are kept. Errors are decomposed as in the model that they came from, or
        if stim can decompose their circuit's. Under Pauli noise, the X and Z errors are followed by
        the Y errors, each written as `X part ^ Z part`. They get the independent probabilities that
        make the same channel. If there are none, they keep their own, as in stim's
        `approximate_disjoint_errors`.

        Returns:
            A `stim.DetectorErrorModel` with an error for each column, in order.

        Raises:
            ValueError: If that moves a Pauli's probability by over 2% of its qubit's error rate.
            ImportError: If the `stim` extra is not installed.
        """
        origin = self._origin if self._memory is None else self._memory.origin()
        observables = self.h[:0] if self.observables is None else self.observables
        return write_dem(self.h, observables, self.priors, origin)

    def merged(self, *, keep_columns: bool = False) -> "Problem":
        """Merge repeated columns (twins), which flip the same checks and observables.

        Decoders and environments merge their priors by default, as belief propagation (BP) would
        split an error between twins and flip none of them. This also drops the spare columns.

        Args:
            keep_columns: If true, twins are merged only in the priors that BP starts from, where
                the likeliest gets the probability of them all. The columns, the error rate and the
                sampled shots stay as they are.

        Returns:
            A copy of the problem. Without `keep_columns` it has one column for each set of twins.
            Columns are then sorted by their checks, those that flip nothing are dropped, and priors
            are rounded to 11 digits, so it does not matter how a model was ordered or decomposed.

        Raises:
            ValueError: If the noise is Pauli noise and `keep_columns` is false.
        """
        if keep_columns:
            return self._with_merging(True) if self._twins else copy.copy(self)
        if self.sides == 2:
            raise ValueError(
                f"{self} has Pauli noise; only independent columns can be merged, so pass "
                "keep_columns=True"
            )
        if self._memory is not None:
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

    @property
    def _bp_merges(self) -> bool:
        """Whether there are twins, and belief propagation merges them."""
        return self._merges_twins is not False and self._twins is not None

    def _bp_priors(self, rows: Array) -> Array:
        """What belief propagation starts from, for each of some rows like `priors`."""
        if self._merges_twins is False or self._twins is None:
            return rows
        return on_likeliest(self._twins, rows)

    def _with_merging(self, merge_twins: Any = None) -> "Problem":
        """The problem under the option `merge_twins`, where None keeps what it does now.

        The digest of the result tells whether twins are merged, so trainers record that one.
        """
        merges = self._bp_merges if merge_twins is None else as_flag("merge_twins", merge_twins)
        if self._twins is None or merges is self._merges_twins:
            return self
        other = copy.copy(self)
        vars(other)["_merges_twins"] = merges
        return other

    @property
    def _has_y_checks(self) -> bool:
        """Whether a check has both columns of one qubit, which no CSS code's does."""
        return self.sides == 2 and self.h[:, : self.n].multiply(self.h[:, self.n :]).nnz > 0

    def _check_has_local_states(self) -> None:
        """The kernels take a flip of a node to change each of its checks."""
        if self._has_y_checks:
            raise ValueError(
                f"a check of {self} has both columns of one qubit, which learned schedules and "
                "their environments cannot handle; use the decoder rl-relay or bp, or give the "
                "columns to Problem.from_matrix"
            )

    def _check_has_noise(self) -> None:
        """An error rate of 0 was asked for, so it passes. A gauge has a chance of one half."""
        silent = (0, 0.5) if self._origin and self._origin.gauges else (0,)
        is_model = self.noise == "circuit" and self.error_rate is None
        if is_model and np.isin(self.flip_chances, silent).all():
            raise ValueError(
                f"{self.name} has no noise, so no simulated shot fails and no error can explain a "
                "detection event. Add noise to it, or learn a model from recorded shots with "
                "`qldpc-gym train priors` or learn_priors"
            )

    def with_error_rate(self, error_rate: float) -> "Problem":
        """Copy the problem with another error rate.

        Args:
            error_rate: The new rate.

        Returns:
            The copy, which has the same graph.

        Raises:
            ValueError: If the rate is out of range, or if no single rate sets this problem's
                priors, as with a circuit of your own. Use `with_priors` for such a problem.
        """
        if self.error_rate is None:
            raise ValueError(
                f"{self} has a prior for each node, so it takes no error rate; "
                "use with_priors for a copy with other priors"
            )
        rate = real_number("error_rate", error_rate, 0, 1)
        chances: float | Array = rate
        if self._memory is not None:
            chances = self._memory.mechanisms(rate).chances
        return self._with(chances, rate, self.noise)

    def with_priors(self, priors: Any) -> "Problem":
        """Copy the problem with other priors.

        Args:
            priors: One number, or an array of shape (n,), gives each node's probability of a flip,
                or under Pauli noise its depolarizing rate. Under Pauli noise, shape (n, 3) gives
                px, py and pz. An array like `problem.priors` also works.

        Returns:
            The copy, which has the same graph and no `error_rate`.

        Raises:
            ValueError: If the shape is wrong, or the values are not probabilities.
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
        """The number of columns of `h` for each node: 2 under Pauli noise, and otherwise 1."""
        return int(self.priors.shape[1]) // 2

    @property
    def absent(self) -> Array:
        """The columns that an error model gave probability 0, which `rl-relay` leaves out."""
        columns = np.array(self._impossible, np.int64)
        return columns[:0] if self.priors[columns, 1].any() else columns

    @property
    def needs_convergence(self) -> bool:
        """Whether a correction with the wrong syndrome fails even if its observables are right.

        This is true, as in the paper, except on a circuit, where only the prediction is used.
        """
        return self.noise != "circuit"

    @property
    def state_bits(self) -> int:
        """The bits in a local state: the largest column weight, doubled under Pauli noise."""
        return self.sides * self.max_degree

    @cached_property
    def degrees(self) -> Array:
        """The number of checks on each node, as integers of shape (n,)."""
        return freeze(np.asarray(self.column_degrees.reshape(self.sides, self.n).sum(axis=0)))

    @property
    def flip_chances(self) -> Array:
        """The marginal probability that each column is flipped, as float64 of shape (columns,)."""
        return flip_chances(self.priors)

    @property
    def edge_index(self) -> Array:
        """The Tanner graph as int64 of shape (2, edges): each edge's node, then its check."""
        checks, columns = self.h.nonzero()
        return np.stack([columns % max(self.n, 1), checks]).astype(np.int64)

    @cached_property
    def observables(self) -> Matrix | None:
        """The rows on which a right correction agrees with the error, or None if there are none.

        They form a sparse uint8 matrix of shape (observables, columns).
        """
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
        """Identify everything that a simulation depends on: the graph, priors and observables.

        Returns:
            A hash of 16 hexadecimal digits, as stored in result files.
        """
        judge = self.observables
        verdict = [] if judge is None else [judge.indptr, judge.indices]
        verdict += [-1] * bool(self._merges_twins)
        return _digest(list(self.fingerprint.encode()), self.priors.view(np.int64), *verdict)

    def syndrome(self, errors: Any) -> Bits:
        """Compute `h @ error % 2`.

        Args:
            errors: Zeros and ones, of shape (columns,) or (shots, columns).

        Returns:
            The syndromes, as uint8 of shape (checks,) or (shots, checks).

        Raises:
            ValueError: If the shape is wrong, or a value is not 0 or 1.

        Example:
            >>> Problem.bit_flip("Steane", 0.05).syndrome([0, 0, 1, 0, 0, 0, 0])
            array([0, 1, 1], dtype=uint8)
        """
        return self._apply(self.h, errors, "error")

    def predict_observables(self, corrections: Any) -> Bits:
        """Compute which observables a correction, or an error, flips.

        Args:
            corrections: Zeros and ones, of shape (columns,) or (shots, columns).

        Returns:
            The flips, as uint8 of shape (observables,) or (shots, observables).

        Raises:
            ValueError: If the problem has no observables, the shape is wrong, or a value is not 0
                or 1.
        """
        if self.observables is None:
            raise ValueError(f"{self} has no observables")
        return self._apply(self.observables, corrections, "correction")

    def sample(self, shots: int, *, seed: int | None = None, first: int = 0) -> Frames:
        """Draw errors from the priors, with their syndromes.

        Args:
            shots: The number of errors to draw.
            seed: Selects an endless sequence of shots. By default it is random.
            first: The position in that sequence to start from, so that a run can be split.

        Returns:
            A named tuple of `errors`, uint8 of shape (shots, columns), and `syndromes`, uint8 of
            shape (shots, checks).

        Raises:
            ValueError: If an argument is negative or not a whole number.
        """
        shots, first = whole_number("shots", shots), whole_number("first", first)
        return sample_frames(
            self.compiled_columns, self.compiled_noise, shots, as_seed(seed), first
        )

    def logical_errors(self, errors: Any, corrections: Any) -> NDArray[np.bool_]:
        """Find the shots in which the correction and the error differ on an observable.

        Without observables, any difference counts. Syndromes are not compared, so on a code a shot
        also fails if the decoder did not converge.

        Args:
            errors: The true errors, as zeros and ones of shape (shots, columns).
            corrections: The decoder's corrections, of the same shape.

        Returns:
            Booleans of shape (shots,), true where they differ.

        Raises:
            ValueError: If a shape is wrong, or a value is not 0 or 1.
        """
        errors = as_rows(errors, self.h.shape[1], "error")
        corrections = as_rows(corrections, self.h.shape[1], "correction")
        if len(errors) != len(corrections):
            raise ValueError(f"got {len(errors)} errors but {len(corrections)} corrections")
        wrong = np.empty(len(errors), np.bool_)
        judge_frames(self.compiled_columns, errors, corrections, wrong)
        return wrong

    def __copy__(self) -> "Problem":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """What kernels read is built anew, as a pickle can arrive in read-only memory.

        So are the twins, which would change the id of an agent that holds the problem.
        """
        derived = "compiled_columns", "compiled_noise", "_twins"
        return {name: value for name, value in vars(self).items() if name not in derived}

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
        """The check matrix and the observables, laid out for the package's own kernels."""
        return build_columns(self.h, self.observables, self.n)

    @cached_property
    def compiled_noise(self) -> Noise:
        """The priors, laid out for the package's own kernels."""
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
