"""The file of a syndrome cycle: JSON, with one line of [qubit, step] pairs for each check."""

from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._checks import suggestion, whole_number
from qldpc_gym._storage import JsonFormat, read_json, write_json
from qldpc_gym._types import Matrix, PathLike
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.limits import MAX_CYCLE_BYTES, MAX_DIMENSION

_FORMAT = JsonFormat("a cycle", 1, kind="qldpc-gym cycle", max_bytes=MAX_CYCLE_BYTES)
_KEYS = "kind", "version", "qubits", "depth", "x_checks", "z_checks"

Rows = list[dict[int, int]]


def write_cycle(path: PathLike, qubits: int, depth: int, x_rows: Rows, z_rows: Rows) -> None:
    content: dict[str, Any] = {"qubits": qubits, "depth": depth}
    for key, rows in {"x_checks": x_rows, "z_checks": z_rows}.items():
        content[key] = [sorted(row.items(), key=lambda gate: gate[1]) for row in rows]
    write_json(path, _FORMAT, content)


def read_cycle(path: PathLike) -> tuple[CSSCode, Any, Rows, Rows]:
    """The code, the depth or None, and the rows. `SyndromeCycle` checks the steps and the depth."""
    content = read_json(path, _FORMAT)
    for key in content.keys() - _KEYS:
        raise ValueError(f"a cycle has no entry {key!r}{suggestion(key, _KEYS)}")
    qubits = whole_number("qubits", content.get("qubits"), 1, MAX_DIMENSION)
    x_rows, z_rows = (_rows(content, kind, qubits) for kind in "xz")
    code = CSSCode(_matrix(x_rows, qubits), _matrix(z_rows, qubits))
    return code, content.get("depth"), x_rows, z_rows


def _rows(content: dict[str, Any], kind: str, qubits: int) -> Rows:
    if not isinstance(checks := content.get(f"{kind}_checks"), list):
        raise ValueError(f"{kind}_checks must be a list with an item for each check")
    rows: Rows = []
    for index, gates in enumerate(checks):
        name = f"{kind.upper()}{index}"
        if not isinstance(gates, list) or any(
            not isinstance(gate, list) or len(gate) != 2 for gate in gates
        ):
            raise ValueError(f"check {name} must be a list of [qubit, step] pairs")
        rows.append({})
        for given, step in gates:
            qubit = whole_number(f"a qubit of check {name}", given, 0, qubits - 1)
            if qubit in rows[-1]:
                raise ValueError(f"the gate ({name}, qubit {qubit}) comes twice")
            rows[-1][qubit] = step
    return rows


def _matrix(rows: Rows, qubits: int) -> Matrix:
    columns = np.array([qubit for row in rows for qubit in sorted(row)], np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    ones = np.ones(len(columns), np.uint8)
    return sparse.csr_matrix((ones, columns, starts), shape=(len(rows), qubits))
