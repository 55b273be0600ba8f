"""Noise for a circuit that has none: every fault that a device might have, at a usual rate.

The proportions are near those of SI1000 (Gidney et al., arXiv:2108.10457).
"""

from collections.abc import Iterator
from typing import Any

from qldpc_gym._checks import require
from qldpc_gym.problems.stim.text import instruction_text

_TWO_QUBIT_GATE = 1e-3
_ONE_QUBIT_GATE = 1e-4
_IDLE = 1e-4
_IDLE_IN_READOUT = 2e-3
_MEASUREMENT = 3e-3
_RESET = 1e-3


def with_generic_noise(circuit: Any) -> Any:
    """A copy with noise on each gate, reset and measurement, and on qubits that idle in a tick."""
    stim = require("stim", "stim")
    steps = [(step, stim.gate_data(step.name)) for step in circuit.without_noise().flattened()]
    every = {q for step, gate in steps if _acts(gate) for q in _qubits(step.targets_copy())}
    lines, busy, readout = list[str](), set[int](), False
    for step, gate in steps:
        if step.name == "TICK" and busy:
            lines += _noise("DEPOLARIZE1", _IDLE_IN_READOUT if readout else _IDLE, every - busy)
            busy, readout = set(), False
        if not _acts(gate):
            lines.append(instruction_text(step))
            continue
        for groups in _layers(step.target_groups()):
            lines += _noisy(gate, groups)
        busy.update(_qubits(step.targets_copy()))
        readout |= not gate.is_unitary
    return stim.Circuit("\n".join(lines))


def _acts(gate: Any) -> bool:
    return bool(
        gate.name != "MPAD" and (gate.is_unitary or gate.is_reset or gate.produces_measurements)
    )


def _qubits(targets: list[Any]) -> list[int]:
    """Each qubit once, though a product such as X0*X0 may name it twice."""
    named = (target.qubit_value for target in targets)
    return list(dict.fromkeys(qubit for qubit in named if qubit is not None))


def _layers(groups: list[list[Any]]) -> Iterator[list[list[Any]]]:
    """Stim joins like instructions, so one may use a qubit twice. Noise goes between the uses."""
    layer, used = list[list[Any]](), set[int]()
    for group in groups:
        if used.intersection(_qubits(group)):
            yield layer
            layer, used = [], set()
        layer.append(group)
        used.update(_qubits(group))
    yield layer


def _noisy(gate: Any, groups: list[list[Any]]) -> list[str]:
    stim = require("stim", "stim")
    joined = map(stim.target_combined_paulis, groups) if gate.takes_pauli_targets else groups
    targets = [target for group in joined for target in group]
    flip = [_MEASUREMENT] if gate.produces_measurements else []
    lines = [str(stim.CircuitInstruction(gate.name, targets, flip))]
    # A gate that a measurement or a sweep bit controls acts on one qubit.
    acted = [_qubits(group) for group in groups]
    pairs = [q for qubits in acted if len(qubits) == 2 for q in qubits]
    others = [q for qubits in acted if len(qubits) != 2 for q in qubits]
    if gate.is_reset:
        return lines + _noise("Z_ERROR" if gate.name[-1] == "X" else "X_ERROR", _RESET, others)
    lines += _noise("DEPOLARIZE2", _TWO_QUBIT_GATE, pairs)
    return lines + _noise("DEPOLARIZE1", _RESET if flip else _ONE_QUBIT_GATE, others)


def _noise(name: str, chance: float, qubits: list[int] | set[int]) -> list[str]:
    listed = sorted(qubits) if isinstance(qubits, set) else qubits
    return [f"{name}({chance}) {' '.join(map(str, listed))}"] if listed else []
