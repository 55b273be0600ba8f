"""Noise models for circuits of resets, CNOTs and measurements."""

from typing import Any, NamedTuple

import stim

from qldpc_gym._checks import one_of


class Strengths(NamedTuple):
    """Multiples of p, which is the depolarization after a CNOT."""

    reset: float
    measurement: float
    after_measurement: float
    idle: float
    waiting: float
    """More for an idle qubit, while others are measured or reset."""


MODELS = {"uniform": Strengths(1, 1, 0, 1, 0), "si1000": Strengths(2, 5, 1, 0.1, 2)}


def add_noise(circuit: Any, p: float, model: str, qubits: int) -> Any:
    """A noisy copy. Of the first `qubits`, those that a step up to a TICK leaves alone are idle."""
    strengths = MODELS[one_of("noise", model, MODELS)]
    reset, measurement, after, idle, waiting = (p * strength for strength in strengths)
    lines: list[str] = []
    busy: set[str] = set()
    slow = False
    for line in str(circuit).splitlines():
        gate, *targets = line.split()
        if gate == "TICK":
            resting = [qubit for qubit in range(qubits) if str(qubit) not in busy]
            lines += [instruction(f"DEPOLARIZE1({idle + slow * waiting})", resting), line]
            busy = set()
            slow = False
            continue
        if gate in ("R", "RX"):
            lines += [line, instruction(f"{'X' if gate == 'R' else 'Z'}_ERROR({reset})", targets)]
        elif gate in ("M", "MX"):
            lines += [instruction(f"{gate}({measurement})", targets)]
            lines += [instruction(f"DEPOLARIZE1({after})", targets)]
        elif gate == "CX" and "rec" not in line:
            lines += [line, instruction(f"DEPOLARIZE2({p})", targets)]
        else:  # an annotation, or feedback, which is done in software
            lines.append(line)
            continue
        busy.update(targets)
        slow |= gate != "CX"
    return stim.Circuit("\n".join(lines))


def instruction(gate: str, targets: Any) -> str:
    return " ".join([gate, *map(str, targets)])
