"""The tables that come with the package, found by the fingerprint of their graph."""

from pathlib import Path

from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.problems.problem import Problem

FOLDER = Path(__file__).parent / "tables"


def shipped_path(problem: Problem) -> Path:
    return FOLDER / f"{problem.name.lower()}-{problem.noise}-{problem.fingerprint}.npz"


def shipped_table(problem: Problem) -> QTable | None:
    """The shipped table for this graph, whatever the priors, if there is one."""
    for path in sorted(FOLDER.glob(f"*-{problem.fingerprint}.npz")):
        return QTable.load(path)
    return None
