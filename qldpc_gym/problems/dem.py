"""Stim's circuits and detector error models as matrices."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._checks import require
from qldpc_gym.codes.binary import Matrix
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.limits import (
    MAX_DIMENSION,
    MAX_EDGES,
    MAX_INSTRUCTIONS,
    MAX_NESTING,
    check_matrix_size,
)


def read_dem(dem: Any) -> tuple[Matrix, Matrix, Array]:
    """The check matrix, the observables and the chance of each error mechanism."""
    stim = require("stim", "stim")
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"expected a stim.DetectorErrorModel, got {type(dem).__name__}; "
            "for a circuit, pass circuit.detector_error_model()"
        )
    _check_unrolled_size(dem, "the error model")
    height = max(dem.num_detectors, dem.num_observables)
    check_matrix_size("the error model", height, dem.num_errors)
    chances = array("d")
    detectors, observables = _ColumnList(), _ColumnList()
    for instruction in dem.flattened():
        if instruction.type == "error":
            chances.append(instruction.args_copy()[0])
            targets = instruction.targets_copy()
            detectors.append([t.val for t in targets if t.is_relative_detector_id()])
            observables.append([t.val for t in targets if t.is_logical_observable_id()])
    return (
        detectors.matrix(dem.num_detectors),
        observables.matrix(dem.num_observables),
        np.array(chances),
    )


def load_dem(path: PathLike, *, circuit: bool) -> Any:
    """The detector error model in a `.dem` file, or that of the circuit in a `.stim` file."""
    stim = require("stim", "stim")
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        _check_nesting(text)
        text = "\n".join(line.strip() for line in text.splitlines())
        parsed = stim.Circuit(text) if circuit else stim.DetectorErrorModel(text)
        if not len(parsed):
            raise ValueError("it is empty")
        _check_unrolled_size(parsed, "it")
        if not circuit:
            return parsed
        sizes = parsed.num_qubits, parsed.num_detectors, parsed.num_observables
        if max(sizes) > MAX_DIMENSION:
            raise ValueError(f"it has over {MAX_DIMENSION:,} qubits, detectors or observables")
        return parsed.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        kind = "stim circuit" if circuit else "detector error model"
        reason = str(error).strip().splitlines()[0]
        raise ValueError(f"cannot use {path} as a {kind}: {reason}") from error


class _ColumnList:
    def __init__(self) -> None:
        self._rows, self._starts = array("i"), array("i", [0])

    def append(self, targets: list[int]) -> None:
        """Add a column. A target named twice, as on both sides of a `^`, cancels."""
        odd: set[int] = set()
        for target in targets:
            odd ^= {target}
        self._rows.extend(sorted(odd))
        self._starts.append(len(self._rows))

    def matrix(self, height: int) -> Matrix:
        parts = np.ones(len(self._rows), np.uint8), np.array(self._rows), np.array(self._starts)
        return sparse.csc_matrix(parts, shape=(height, len(self._starts) - 1)).tocsr()


def _check_nesting(text: str) -> None:
    """Stim's parser recurses into every repeat block, and would overflow its stack."""
    depth = 0
    for line in text.splitlines():
        code = line.partition("#")[0]
        if depth + code.count("{") > MAX_NESTING:
            raise ValueError(f"repeat blocks nest over {MAX_NESTING} deep")
        depth += code.count("{") - code.count("}")


def _check_unrolled_size(model: Any, name: str) -> None:
    instructions, targets = _unrolled_size(model, 0)
    if instructions > MAX_INSTRUCTIONS or targets > MAX_EDGES:
        raise ValueError(
            f"{name} has {instructions:,} instructions and {targets:,} targets with its repeat "
            f"blocks unrolled; the limits are {MAX_INSTRUCTIONS:,} and {MAX_EDGES:,}"
        )


def _unrolled_size(model: Any, depth: int) -> tuple[int, int]:
    """Counted in Python's integers, because stim's own counts wrap at 2^64."""
    if depth > MAX_NESTING:
        raise ValueError(f"repeat blocks nest over {MAX_NESTING} deep")
    instructions, targets = 0, 0
    for item in model:
        if hasattr(item, "repeat_count"):
            inner_instructions, inner_targets = _unrolled_size(item.body_copy(), depth + 1)
            instructions += item.repeat_count * max(inner_instructions, 1)
            targets += item.repeat_count * inner_targets
        else:
            instructions, targets = instructions + 1, targets + len(item.targets_copy())
    return instructions, targets
