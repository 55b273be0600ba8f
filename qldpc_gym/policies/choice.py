"""From a decoder's `policy=` to the policy that it runs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from qldpc_gym.files.atomic import PathLike
from qldpc_gym.policies.shared import Counting, CountPolicy, shared_policy
from qldpc_gym.policies.shipped import shipped_table
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem

Policy: TypeAlias = QTable | CountPolicy

_NAMED: dict[str, Callable[[], Policy]] = {"shared": shared_policy, "counting": Counting}


def load_policy(source: PathLike) -> Policy:
    """The policy in a file, or else the one of this name."""
    if isinstance(source, str) and source in _NAMED and not Path(source).is_file():
        return _NAMED[source]()
    return QTable.load(source)


def choose_policy(policy: Policy | PathLike | None, problem: Problem) -> Policy:
    """By default the shipped table for the graph, and where there is none the shared policy."""
    if policy is None:
        policy = shipped_table(problem) or shared_policy()
    elif isinstance(policy, str | os.PathLike):
        policy = load_policy(policy)
    elif not isinstance(policy, Policy):
        raise TypeError(
            f"policy must be a QTable, its path, 'shared' or 'counting', "
            f"got {type(policy).__name__}"
        )
    if isinstance(policy, QTable):
        policy.check_fits(problem)
    return policy
