"""The tables that come with the package, found by the fingerprint of their graph."""

from pathlib import Path

from qldpc_gym.policies.table import QTable, table_shape
from qldpc_gym.problems.problem import Problem

FOLDER = Path(__file__).parent / "tables"


class NoTableError(ValueError):
    """No shipped table fits the graph."""


def shipped_path(problem: Problem) -> Path:
    return FOLDER / f"{problem.name.lower()}-{problem.noise}-{problem.fingerprint}.npz"


def shipped_table(problem: Problem) -> QTable:
    """The shipped table for this graph, whatever the priors."""
    for path in sorted(FOLDER.glob(f"*-{problem.fingerprint}.npz")):
        return QTable.load(path)
    table_shape(problem)
    raise NoTableError(
        f"no table is shipped for {problem}. Train one with `qldpc-gym train tabular "
        f"{_problem_flags(problem)} --out table.npz`, and pass it as policy= or --policy"
    )


def _problem_flags(problem: Problem) -> str:
    if problem.code is None:
        return "--circuit FILE" if problem.noise == "circuit" else "--matrix FILE"
    named = problem.name.startswith("toric")
    source = f"--code {problem.name}" if named else "--hx FILE --hz FILE"
    return f"{source} --noise {'bit-flip' if problem.sides == 1 else 'depolarizing'}"
