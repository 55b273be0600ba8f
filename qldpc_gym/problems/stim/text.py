"""Circuits as text with every digit. Stim's own `str` keeps six of each argument."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from qldpc_gym._checks import require

TAG = r"(?:\[[^\]\n]*\])?"
"""Matches an instruction's tag, if it has one. Stim escapes any `]` inside."""

_ARGUMENTS = re.compile(rf"(\w+{TAG})\([^)]*\)(.*)")


def circuit_text(circuit: Any) -> str:
    """Text that reads back as the same circuit."""
    text = str(circuit)
    with contextlib.suppress(ValueError):  # rounded chances may add up to more than 1
        if require("stim", "stim").Circuit(text) == circuit:
            return text
    return "\n".join(_lines(circuit))


def instruction_text(step: Any) -> str:
    if not (parts := _ARGUMENTS.fullmatch(text := str(step))):
        return text
    return f"{parts[1]}({', '.join(map(repr, step.gate_args_copy()))}){parts[2]}"


def _lines(circuit: Any) -> Iterator[str]:
    for step in circuit:
        if step.name == "REPEAT":
            yield f"REPEAT {step.repeat_count} {{"
            yield from _lines(step.body_copy())
            yield "}"
        else:
            yield instruction_text(step)
