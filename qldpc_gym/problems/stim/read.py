"""Stim's circuits and detector error models as matrices.

Models are read from their text, a chunk at a time: stim's own iterators make a Python object for
every target, which takes ten times as long.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._checks import require
from qldpc_gym._types import Array, Matrix, PathLike
from qldpc_gym.files.text import open_text
from qldpc_gym.limits import (
    MAX_DIMENSION,
    MAX_EDGES,
    MAX_INSTRUCTIONS,
    MAX_NESTING,
    check_matrix_size,
)
from qldpc_gym.problems.stim.text import TAG

_CHUNK = 2**20
_ERROR = re.compile(rf"^error{TAG}\(([^)]*)\)(.*)", re.MULTILINE)
_ERROR_LINE = re.compile(r"^ *error.*\n?", re.MULTILINE)
_ONLY_NUMBERS = bytes.maketrans(b"DL^", b"   ")


class ErrorModel(NamedTuple):
    """Independent errors, one a column."""

    h: Matrix
    observables: Matrix
    chances: Array


class Origin(NamedTuple):
    """The circuit or the error model that a problem came from. As text, it needs no stim."""

    text: str
    is_circuit: bool
    gauges: bool = False


def dem_origin(dem: Any) -> Origin:
    """The errors are kept only if they are decomposed or tagged, as the problem has all else."""
    text = str(dem)
    return Origin(
        text if "^" in text or "error[" in text else _ERROR_LINE.sub("", text), is_circuit=False
    )


def read_dem(dem: Any) -> ErrorModel:
    """The error mechanisms of a detector error model, in its order."""
    stim = require("stim", "stim")
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"expected a stim.DetectorErrorModel, got {type(dem).__name__}; "
            "for a circuit, use Problem.from_circuit"
        )
    _check_unrolled_size(dem, "the error model")
    detectors, observables = dem.num_detectors, dem.num_observables
    check_matrix_size("the error model", max(detectors, observables), dem.num_errors)
    flat = dem.flattened()
    blocks, chances = [], []
    for chunk in _chunks(str(flat)):
        errors = _ERROR.findall(chunk)
        chances.append(np.array([float(chance) for chance, _ in errors]))
        blocks.append(_columns([targets for _, targets in errors], detectors, observables))
    if not _prints_exactly(stim):
        chances = [np.array([item.args_copy()[0] for item in flat if item.type == "error"])]
    both = sparse.hstack(blocks, "csc").tocsr()
    return ErrorModel(both[:detectors], both[detectors:], np.concatenate(chances))


def circuit_dem(circuit: Any, *, gauges: bool = False) -> Any:
    """The detector error model of a circuit, with no error decomposed."""
    if not isinstance(circuit, require("stim", "stim").Circuit):
        raise TypeError(
            f"expected a stim.Circuit, got {type(circuit).__name__}; for a file, pass "
            "stim.Circuit.from_file(path), and for an error model use Problem.from_dem"
        )
    _check_unrolled_size(circuit, "the circuit")
    if max(circuit.num_qubits, circuit.num_detectors, circuit.num_observables) > MAX_DIMENSION:
        raise ValueError(f"the circuit has over {MAX_DIMENSION:,} qubits, detectors or observables")
    try:
        return circuit.detector_error_model(
            approximate_disjoint_errors=True, allow_gauge_detectors=bool(gauges)
        )
    except (ValueError, IndexError) as error:
        cause, *details = str(error).strip().split("\n")
        if not gauges and "non-deterministic detectors" in cause:
            cause += (
                " If they are gauge detectors, pass allow_gauge_detectors=True, or "
                "--allow-gauge-detectors to a command."
            )
        headline = f"the circuit has no error model, so it cannot be decoded: {cause}"
        raise ValueError("\n".join([headline, *details])) from error


def load_dem(path: PathLike, *, circuit: bool) -> Any:
    """The detector error model in a `.dem` file, or that of the circuit in a `.stim` file."""
    return load_with_origin(path, circuit=circuit)[0]


def load_with_origin(path: PathLike, *, circuit: bool, gauges: bool = False) -> tuple[Any, Origin]:
    stim = require("stim", "stim")
    try:
        with open_text(path) as lines:
            text = "\n".join(line.strip() for line in lines)
        _check_nesting(text)
        parsed = stim.Circuit(text) if circuit else stim.DetectorErrorModel(text)
        if not len(parsed):
            raise ValueError("it is empty")
        if circuit:
            return circuit_dem(parsed, gauges=gauges), Origin(text, True, gauges)
        _check_unrolled_size(parsed, "it")
        return parsed, dem_origin(parsed)
    except (ValueError, IndexError) as error:
        kind = "stim circuit" if circuit else "detector error model"
        reason = str(error).strip().splitlines()[0]
        raise ValueError(f"cannot use {path} as a {kind}: {reason}") from error


def _chunks(text: str) -> Iterator[str]:
    """Runs of whole lines; one even of an empty text."""
    start = 0
    while (end := text.find("\n", start + _CHUNK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _columns(lines: list[str], detectors: int, observables: int) -> sparse.csc_matrix:
    """A column for each line of targets, with the observables' rows below the detectors'."""
    text = "\n".join(lines).encode()
    letters = np.frombuffer(text, np.uint8)
    starts = np.flatnonzero((letters == ord("D")) | (letters == ord("L")))
    rows = np.fromstring(text.translate(_ONLY_NUMBERS), np.int64, len(starts), sep=" ")
    rows[letters[starts] == ord("L")] += detectors
    columns = np.searchsorted(np.flatnonzero(letters == ord("\n")), starts)
    shape = detectors + observables, len(lines)
    block = sparse.csc_matrix((np.ones(len(rows), np.uint8), (rows, columns)), shape)
    block.data &= 1  # a target named twice, as on both sides of a `^`, cancels
    block.eliminate_zeros()
    return block


def _prints_exactly(stim: Any) -> bool:
    """Stim prints a digit too few where C's long double is only a double."""
    chance = 0.1 + 0.2
    printed = str(stim.DetectorErrorModel(f"error({chance!r}) D0"))
    return float(_ERROR.findall(printed)[0][0]) == chance


def _check_nesting(text: str) -> None:
    """Stim's parser recurses into every repeat block, and would overflow its stack."""
    depth = 0
    for line in text.split("\n"):
        code = line.partition("#")[0]
        if depth + code.count("{") > MAX_NESTING:
            raise ValueError(f"repeat blocks nest over {MAX_NESTING} deep")
        depth += code.count("{") - code.count("}")


def _check_unrolled_size(model: Any, name: str) -> None:
    """Counted in Python's integers, because stim's own counts wrap at 2^64."""
    instructions, targets, repeats = 0, 0, [1]
    for chunk in _chunks(str(model)):
        for line in map(str.strip, chunk.split("\n")):
            if line.endswith("{"):
                repeats.append(repeats[-1] * int(line.split()[-2]))
                if len(repeats) > MAX_NESTING + 1:
                    raise ValueError(f"repeat blocks nest over {MAX_NESTING} deep")
            elif line == "}":  # even an empty block takes time to unroll
                instructions = max(instructions, repeats.pop())
            elif line:
                after_arguments = line.rpartition(")")[2]
                instructions += repeats[-1]
                targets += repeats[-1] * (after_arguments.count(" ") + after_arguments.count("*"))
    if instructions > MAX_INSTRUCTIONS or targets > MAX_EDGES:
        raise ValueError(
            f"{name} has {instructions:,} instructions and {targets:,} targets with its repeat "
            f"blocks unrolled; the limits are {MAX_INSTRUCTIONS:,} and {MAX_EDGES:,}"
        )
