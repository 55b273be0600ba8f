"""The file of a syndrome cycle: JSON, with one line of [qubit, step] pairs for each check."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._checks import suggestion, whole_number
from qldpc_gym.codes.binary import Matrix
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.files.atomic import PathLike, atomic_write
from qldpc_gym.limits import MAX_CYCLE_BYTES, MAX_DIMENSION

KIND, FORMAT_VERSION = "qldpc-gym cycle", 1
_KEYS = "kind", "version", "qubits", "depth", "x_checks", "z_checks"

Rows = list[dict[int, int]]


def write_cycle(path: PathLike, qubits: int, depth: int, x_rows: Rows, z_rows: Rows) -> None:
    def listed(rows: Rows) -> str:
        lines = (json.dumps(sorted(row.items(), key=lambda gate: gate[1])) for row in rows)
        return "[" + ",".join(f"\n    {line}" for line in lines) + "\n  ]"

    values = json.dumps(KIND), FORMAT_VERSION, qubits, depth, listed(x_rows), listed(z_rows)
    entries = ",\n".join(f'  "{key}": {value}' for key, value in zip(_KEYS, values, strict=True))
    with atomic_write(path) as stream:
        stream.write(f"{{\n{entries}\n}}\n".encode())


def read_cycle(path: PathLike) -> tuple[CSSCode, Any, Rows, Rows]:
    """The code, the depth or None, and the rows. `SyndromeCycle` checks the steps and the depth."""
    with Path(path).open("rb") as stream:
        data = stream.read(MAX_CYCLE_BYTES + 1)
    if len(data) > MAX_CYCLE_BYTES:
        raise ValueError(f"a cycle's file may have at most {MAX_CYCLE_BYTES:,} bytes")
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"a cycle's file is JSON, and this is not: {error}") from error
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise ValueError(f'this is not a cycle, as it lacks "kind": "{KIND}"')
    if (version := whole_number("version", content.get("version"), 1)) > FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}, and this release reads {FORMAT_VERSION}; "
            "upgrade qldpc-gym"
        )
    for key in content.keys() - _KEYS:
        raise ValueError(f"a cycle has no entry {key!r}{suggestion(key, _KEYS)}")
    qubits = whole_number("qubits", content.get("qubits"), 1, MAX_DIMENSION)
    x_rows, z_rows = (_rows(content, kind, qubits) for kind in "xz")
    code = CSSCode(_matrix(x_rows, qubits), _matrix(z_rows, qubits))
    return code, content.get("depth"), x_rows, z_rows


def _without_repeats(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in entries:
        if key in content:
            raise ValueError(f"the entry {key!r} comes twice")
        content[key] = value
    return content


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
