"""`SyndromeCycle`: the step in which each CNOT of a round runs."""

import hashlib
from collections.abc import Iterable, Mapping
from os import PathLike as OSPath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import whole_number
from qldpc_gym._frozen import Frozen
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Array, PathLike
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.cycles.drawing import timetable_picture, timetable_text
from qldpc_gym.cycles.files import read_cycle, write_cycle
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.cycles.standard import reference_cycle
from qldpc_gym.limits import MAX_CYCLE_STEPS


class DesignReport(NamedTuple):
    """What `design_cycle` knows of the cycle that it returns."""

    z_distance: int
    """An upper bound on the distance of the memory circuit in the Z basis."""
    x_distance: int
    gain: float | None
    """How many times less often than the reference cycle it should fail, going by the score. It
    is None if that would be more than 30, where the score is no guide."""
    cycles_scored: int
    interrupted: bool


class SyndromeCycle(Frozen):
    """The step in which each CNOT of a round of syndrome extraction runs.

    Each check has one ancilla, which is reset in the step before its first CNOT and measured in the
    step after its last. A new round starts every `depth` steps, so it may begin on some qubits
    while the last round ends on others. `design_cycle` finds a good cycle, and `memory_circuit`
    turns one into a circuit. A cycle is read-only, and `print` shows its timetable.

    Args:
        code: A `CSSCode`, or a name from the catalogue.
        x_steps: For each row of `hx`, a dict from each of its qubits to a step, counted from 0.
        z_steps: The same for the rows of `hz`.
        depth: The steps from one round to the next, with those of the reset and the measurement.
            By default it is the least that the gates allow.

    Attributes:
        code: The `CSSCode`.
        depth: The steps from one round to the next.
        report: For a cycle from `design_cycle`: `z_distance` and `x_distance`, which are upper
            bounds on the circuit's distance; the estimated `gain` over the generic cycle, or over
            the published one where that applies, or None where it is too large to estimate;
            `cycles_scored`; and whether the design was `interrupted`. For any other cycle the
            report is None.

    Raises:
        ValueError: If the gates are not those of the code, if two of them share a qubit in one
            step, or if an X check comes before a Z check on an odd number of their shared qubits.
            The message names the gates.

    Example:
        >>> code = CSSCode([[1, 1, 1, 1]], [[1, 1, 1, 1]])
        >>> cycle = SyndromeCycle(code, [{0: 0, 1: 1, 2: 2, 3: 3}], [{2: 0, 3: 1, 0: 2, 1: 3}])
        >>> print(cycle)
        css-4, depth 6: the qubit that each check meets in each step (R reset, M measured)
        step -1  0  1  2  3  4
        Z0    R  2  3  0  1  M
        X0    R  0  1  2  3  M
    """

    _fixed = ("code", "depth", "_steps")
    _advice = "for a changed copy, build another SyndromeCycle from its x_steps and z_steps"
    report: DesignReport | None = None

    def __init__(
        self,
        code: Any,
        x_steps: Iterable[Mapping[int, int]],
        z_steps: Iterable[Mapping[int, int]],
        depth: int | None = None,
    ) -> None:
        self.code = as_code(code)
        gates = Gates(self.code)
        steps = _in_gate_order(gates, list(x_steps), list(z_steps))
        self._steps = steps = steps - (steps.min() if len(steps) else 0)
        if depth is None:
            depth = gates.least_depth(steps)
        self.depth = whole_number("depth", depth, 2, MAX_CYCLE_STEPS + 3)
        gates.validate(steps, self.depth)

    @property
    def x_steps(self) -> list[dict[int, int]]:
        """For each row of `hx`, a new dict from its qubits to their steps."""
        return _by_check(Gates(self.code), self._steps)[0]

    @property
    def z_steps(self) -> list[dict[int, int]]:
        """The same for the rows of `hz`."""
        return _by_check(Gates(self.code), self._steps)[1]

    def digest(self) -> str:
        """Identify the gates, their steps and the depth.

        Returns:
            A hash of 16 hexadecimal digits. Equal cycles have the same.
        """
        content = self.code.n, self.depth, self.x_steps, self.z_steps
        return hashlib.sha256(repr(content).encode()).hexdigest()[:16]

    def save(self, path: PathLike) -> None:
        """Write the cycle as JSON. A file that is there is replaced only once the new one is whole.

        Args:
            path: The file to write.

        Raises:
            OSError: If it cannot be written.
        """
        write_cycle(path, self.code.n, self.depth, self.x_steps, self.z_steps)

    @classmethod
    def load(cls, path: PathLike, code: Any = None) -> "SyndromeCycle":
        """Read a cycle that `save` wrote, or one written by hand in the same format.

        Args:
            path: The file to read.
            code: The code that the cycle must be for. By default it is built from the gates.

        Returns:
            The cycle.

        Raises:
            ValueError: If the file holds no valid cycle, or one for another code.
            OSError: If it cannot be read.
        """
        wanted = None if code is None else as_code(code)
        try:
            own, depth, x_steps, z_steps = read_cycle(path)
            if wanted is not None:
                _check_fits(own, wanted)
            return cls(own if wanted is None else wanted, x_steps, z_steps, depth)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def draw(self, path: PathLike) -> None:
        """Draw the timetable, with a row for each check and a column for each step.

        Args:
            path: The PNG file to write.

        Raises:
            ValueError: If its name does not end in `.png`.
            OSError: If it cannot be written.
        """
        check_picture_name(path)
        picture = timetable_picture(Gates(self.code), self._steps, self._title())
        with atomic_write(path) as stream:
            picture.save(stream, "png")

    def _title(self) -> str:
        return f"{self.code.name}, depth {self.depth}"

    def __str__(self) -> str:
        return timetable_text(Gates(self.code), self._steps, self._title())

    def __repr__(self) -> str:
        return f"<SyndromeCycle of {self._title()}, {len(self._steps)} CNOTs>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SyndromeCycle) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())


def check_picture_name(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".png":
        raise ValueError(f"a cycle is drawn as a PNG picture, so {path} must end in .png")


def cycle_from_steps(gates: Gates, steps: Array, depth: int | None = None) -> SyndromeCycle:
    """From a step for each gate, in the order of `gates`."""
    return SyndromeCycle(gates.code, *_by_check(gates, steps), depth)


def reference_steps(gates: Gates) -> tuple[Array, int]:
    """The steps and the depth of the code's `reference_cycle`."""
    z_layers, x_layers, x_start = reference_cycle(gates.code)
    step_of = {
        (first + check, qubit): step
        for layers, first, start in ((z_layers, 0, 0), (x_layers, gates.z_checks, x_start))
        for step, layer in enumerate(layers, start)
        for check, qubit in layer
    }
    pairs = zip(gates.check.tolist(), gates.qubit.tolist(), strict=True)
    steps = np.array([step_of[pair] for pair in pairs], np.int64)
    return steps, max(x_start + max(len(x_layers), 1) + 1, gates.least_depth(steps))


def as_cycle(code: CSSCode, cycle: Any) -> SyndromeCycle:
    """A cycle that fits the code, from one or from its path."""
    if isinstance(cycle, str | OSPath):
        return SyndromeCycle.load(cycle, code)
    if not isinstance(cycle, SyndromeCycle):
        raise TypeError(
            f'cycle must be a SyndromeCycle or its path, or "generic", got {type(cycle).__name__}'
        )
    _check_fits(cycle.code, code)
    return cycle


def _check_fits(own: CSSCode, code: CSSCode) -> None:
    sizes = [(one.n, one.hx.shape[0], one.hz.shape[0]) for one in (own, code)]
    causes = []
    if sizes[0] != sizes[1]:
        first, second = (f"{n} qubits, {x} X checks and {z} Z checks" for n, x, z in sizes)
        causes.append(f"it has {first}, where the code has {second}")
    has, needs = (_gate_set(one) for one in (own, code))
    for odd, words in ((has - needs, "has the extra gate"), (needs - has, "lacks the gate")):
        if odd:
            causes.append("it {} ({}{}, qubit {})".format(words, *min(odd)))
    if causes:
        raise ValueError(
            f"the cycle is for another code than {code.name}, or for another order of its rows "
            f"and columns: {'; '.join(causes)}"
        )


def _gate_set(code: CSSCode) -> set[tuple[str, int, int]]:
    return {
        (kind, check, qubit)
        for kind, matrix in (("X", code.hx), ("Z", code.hz))
        for check, qubit in np.transpose(matrix.nonzero()).tolist()
    }


def _by_check(gates: Gates, steps: Array) -> tuple[list[dict[int, int]], list[dict[int, int]]]:
    rows = [
        dict(zip(gates.qubit[own].tolist(), steps[own].tolist(), strict=True))
        for own in map(gates.of_check, range(gates.checks))
    ]
    return rows[gates.z_checks :], rows[: gates.z_checks]


def _in_gate_order(gates: Gates, x_rows: list[Any], z_rows: list[Any]) -> Array:
    for kind, rows, matrix in (("x", x_rows, gates.code.hx), ("z", z_rows, gates.code.hz)):
        if len(rows) != matrix.shape[0]:
            raise ValueError(
                f"{kind}_steps has {len(rows)} checks, but h{kind} has {matrix.shape[0]} rows"
            )
    steps = []
    for check, row in enumerate([*z_rows, *x_rows]):
        name, qubits = gates.check_name(check), gates.qubit[gates.of_check(check)].tolist()
        if not isinstance(row, Mapping):
            raise TypeError(f"check {name} needs a dict from its qubits to steps, got {row!r}")
        for qubit in row.keys() - qubits:
            raise ValueError(f"the code has no gate ({name}, qubit {qubit!r})")
        for qubit in qubits:
            gate = f"the gate ({name}, qubit {qubit})"
            if qubit not in row:
                raise ValueError(f"{gate} has no step")
            steps.append(whole_number(f"the step of {gate}", row[qubit], 0, MAX_CYCLE_STEPS))
    return np.array(steps, np.int64)
