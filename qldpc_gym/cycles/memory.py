"""Memory experiments on CSS codes, as stim circuits."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from qldpc_gym._checks import one_of, real_number, require, whole_number
from qldpc_gym._types import Array, Matrix
from qldpc_gym.codes.catalogue import known_distance
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.cycles.cycle import SyndromeCycle
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.cycles.standard import Cycle
from qldpc_gym.limits import MAX_EDGES

_USUAL_ROUNDS = 6
_HIGHEST_RATE = 0.75  # a qubit is then fully depolarized


def build_memory(
    code: CSSCode, p: float, rounds: int, basis: str, cycle: Cycle | SyndromeCycle
) -> Any:
    """The circuit, for rounds, a basis and a cycle that are known to fit."""
    stim = require("stim", "stim")
    writer = _Writer(code, as_circuit_rate(p), basis)
    if isinstance(cycle, SyndromeCycle):
        return stim.Circuit("\n".join(writer.experiment(cycle, rounds)))
    usual = stim.Circuit("\n".join(writer.round(cycle, first=False)))
    circuit = stim.Circuit()
    # With a repeat block, stim's model would have twins at the block's ends.
    for index in range(rounds):
        if 0 < index < rounds - 1:
            circuit += usual
        else:
            own = cycle.closing() if index == rounds - 1 else cycle
            circuit += stim.Circuit("\n".join(writer.round(own, first=index == 0)))
    circuit += stim.Circuit("\n".join(writer.readout(np.arange(-writer.checks, 0))))
    return circuit


def as_circuit_rate(p: object) -> float:
    return real_number("the error rate of a circuit", p, 0, _HIGHEST_RATE)


def as_basis(basis: str) -> str:
    return one_of("basis", basis.lower() if isinstance(basis, str) else basis, ("z", "x"))


def as_rounds(code: CSSCode, rounds: int | None) -> int:
    if rounds is None:
        return known_distance(code) or _USUAL_ROUNDS
    targets = 4 * (code.hx.nnz + code.hz.nnz + code.n + 1)  # at least these in each round
    return whole_number("rounds", rounds, 1, max(MAX_EDGES // targets, 1))


class _Writer:
    """Lines of stim's language. The data qubits come first, then the Z and the X ancillas."""

    def __init__(self, code: CSSCode, rate: float, basis: str) -> None:
        self.code, self.rate, self.basis = code, rate, basis
        self.data = range(code.n)
        z = range(code.n, code.n + code.hz.shape[0])
        self.ancillas = {"z": z, "x": range(z.stop, z.stop + code.hx.shape[0])}
        self.checks = len(z) + code.hx.shape[0]

    def round(self, cycle: Cycle, *, first: bool) -> Iterator[str]:
        """One round of layers. Its last step measures the X checks, and is the next one's first."""
        z, x = self.ancillas["z"], self.ancillas["x"]
        yield from self._reset("z", z)
        yield from self._reset(self.basis, self.data) if first else [self._idle(self.data)]
        steps = cycle.x_start + max(len(cycle.x_layers), 1)
        for step in range(steps):
            yield "TICK"
            pairs, waiting = [], set(self.data)
            if step < len(cycle.z_layers):
                pairs += [(qubit, z[check]) for check, qubit in cycle.z_layers[step]]
                waiting.update(z)
            if 0 <= step - cycle.x_start < len(cycle.x_layers):
                pairs += [(x[c], qubit) for c, qubit in cycle.x_layers[step - cycle.x_start]]
                waiting.update(x)
            busy = [qubit for pair in pairs for qubit in pair]
            yield _line("CX", busy)
            yield _line(f"DEPOLARIZE2({self.rate!r})", busy)
            if step == cycle.x_start - 1:
                yield from self._reset("x", x)
            if step == len(cycle.z_layers):
                yield _line(f"M({self.rate!r})", z)
            if step or not first:  # data that the very first step leaves alone is reset in it
                yield self._idle(sorted(waiting.difference(busy)))
        yield "TICK"
        if steps == len(cycle.z_layers):
            yield _line(f"M({self.rate!r})", z)
        yield _line(f"MX({self.rate!r})", x)
        now = np.arange(-self.checks, 0)
        yield from self._detectors(np.array([now] if first else [now - self.checks, now]))

    def experiment(self, cycle: SyndromeCycle, rounds: int) -> Iterator[str]:
        """All rounds of a given cycle. Until the readout, each qubit has one noise in each step."""
        gates, steps, depth, n = Gates(self.code), cycle._steps, cycle.depth, self.code.n
        reset, measure = gates.windows(steps)
        finish = int(measure.max(initial=0))
        last, qubits = (rounds - 1) * depth + finish, np.arange(n + self.checks)
        if last * len(qubits) > MAX_EDGES:
            raise ValueError(
                f"{rounds:,} rounds of depth {depth:,} on {len(qubits):,} qubits are over the "
                f"limit of {MAX_EDGES:,} targets"
            )
        pairs = np.column_stack([gates.qubit, n + gates.check])
        pairs[gates.z_count :] = pairs[gates.z_count :, ::-1]
        is_z = np.arange(self.checks) < gates.z_checks
        records, measured = np.zeros((rounds, self.checks), np.int64), 0

        def due(times: Array, step: int) -> Array:
            index, rest = np.divmod(step - times, depth)
            return np.asarray((rest == 0) & (index >= 0) & (index < rounds))

        yield from self._reset(self.basis, self.data)
        for step in range(-1, last + 1):
            busy = pairs[due(steps, step)].ravel()
            yield _line("CX", busy.tolist())
            yield _line(f"DEPOLARIZE2({self.rate!r})", busy.tolist())
            starting, ending = due(reset, step), due(measure, step)
            for basis, gate, own in (("z", "M", is_z), ("x", "MX", ~is_z)):
                yield from self._reset(basis, (n + np.flatnonzero(starting & own)).tolist())
                read = np.flatnonzero(ending & own)
                yield _line(f"{gate}({self.rate!r})", (n + read).tolist())
                records[(step - measure[read]) // depth, read] = measured + np.arange(len(read))
                measured += len(read)
            idle = np.concatenate([np.full(n, -1 < step < last), ~(starting | ending)])
            idle[busy] = False
            yield self._idle(qubits[idle].tolist())
            if step >= finish and (step - finish) % depth == 0:
                yield from self._detectors(records[: (step - finish) // depth + 1][-2:] - measured)
            if step < last:
                yield "TICK"
        yield from self.readout(records[-1] - measured)

    def _detectors(self, offsets: Array) -> Iterator[str]:
        """From each check's record in the round before, if there is one, and in this round."""
        n = self.code.n
        known = self.ancillas[self.basis] if len(offsets) == 1 else range(n, n + self.checks)
        for ancilla in known:
            yield _records(f"DETECTOR({ancilla - n}, 0)", offsets[::-1, ancilla - n].tolist())
        yield "SHIFT_COORDS(0, 1)"

    def readout(self, offsets: Array) -> Iterator[str]:
        """`offsets` are those of each check's last record."""
        code, n = self.code, self.code.n
        checks, logicals = (code.hz, code.lz) if self.basis == "z" else (code.hx, code.lx)
        yield _line(f"M{self.basis.upper()}", self.data)
        for ancilla, qubits in zip(self.ancillas[self.basis], _supports(checks), strict=True):
            last = int(offsets[ancilla - n]) - n
            yield _records(f"DETECTOR({ancilla - n}, 0)", [last, *(q - n for q in qubits)])
        for index, qubits in enumerate(_supports(logicals)):
            yield _records(f"OBSERVABLE_INCLUDE({index})", [q - n for q in qubits])

    def _reset(self, basis: str, qubits: Sequence[int]) -> list[str]:
        flip = "X" if basis == "z" else "Z"
        return [_line(f"R{basis.upper()}", qubits), _line(f"{flip}_ERROR({self.rate!r})", qubits)]

    def _idle(self, qubits: Iterable[int]) -> str:
        return _line(f"DEPOLARIZE1({self.rate!r})", qubits)


def _line(gate: str, targets: Iterable[object]) -> str:
    listed = " ".join(map(str, targets))
    return listed and f"{gate} {listed}"


def _records(annotation: str, offsets: list[int]) -> str:
    return _line(annotation, (f"rec[{offset}]" for offset in offsets))


def _supports(matrix: Matrix) -> list[list[int]]:
    return list(matrix.tolil().rows)
