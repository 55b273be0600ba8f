"""Size limits. Each is checked before the memory is taken."""

MAX_DIMENSION = 2_000_000
"""Rows or columns of a check matrix; detectors or error mechanisms of a circuit."""

MAX_EDGES = 50_000_000
"""Ones in a check matrix; targets in an unrolled circuit or error model."""

MAX_ARRAY_BYTES = 2**30
"""The unpacked arrays of one .npy or .npz matrix file."""

MAX_NODE_DEGREE = 4096
"""Checks on one column."""

MAX_TABLE_ENTRIES = 2**26
"""Local states times nodes in a Q-table."""

MAX_INSTRUCTIONS = 5_000_000
"""Instructions in a circuit or an error model, with its repeat blocks unrolled."""

MAX_NESTING = 32
"""Repeat blocks inside one another, in a circuit or an error model."""

MAX_DENSE_BITS = 2**33
"""Entries of a matrix that is held dense and bit-packed, as for finding logical operators."""

MAX_CYCLE_STEPS = 10_000
"""The last step in which a gate of a syndrome cycle may run."""

MAX_CYCLE_BYTES = 2**26
"""The file of a syndrome cycle."""

MAX_DESIGN_GATES = 20_000
"""The CNOTs in one round of a code whose cycle is designed or scored."""

MAX_DESIGN_DEGREE = 32
"""The qubits in one check of such a code, and its checks of one type on one qubit."""


def check_matrix_size(name: str, rows: int, columns: int, ones: int = 0) -> None:
    """Refuse a matrix that is over the limits."""
    if max(rows, columns) > MAX_DIMENSION:
        raise ValueError(
            f"{name} is {rows:,} x {columns:,}; the limit is {MAX_DIMENSION:,} rows or columns"
        )
    if ones > MAX_EDGES:
        raise ValueError(f"{name} has {ones:,} entries; the limit is {MAX_EDGES:,}")
