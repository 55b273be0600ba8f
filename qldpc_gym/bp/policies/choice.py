"""From a decoder's `policy=` to the policy that it runs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from qldpc_gym._storage import existing
from qldpc_gym._types import PathLike
from qldpc_gym.bp.policies.rules import ScoringRule
from qldpc_gym.bp.policies.scorer import KIND as SCORER_KIND
from qldpc_gym.bp.policies.scorer import Scorer
from qldpc_gym.bp.policies.shared import (
    COUNTED_CHECKS,
    Counting,
    CountPolicy,
    Fraction,
    shared_policy,
)
from qldpc_gym.bp.policies.shipped import shipped_table
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.files.archives import OtherKindError
from qldpc_gym.policies.models import is_model, refuse_model_file
from qldpc_gym.problems.problem import Problem

Policy: TypeAlias = QTable | CountPolicy | Scorer | ScoringRule

_NAMED: dict[str, Callable[[], Policy]] = {
    "shared": shared_policy,
    "counting": Counting,
    "fraction": Fraction,
}


def load_policy(source: PathLike) -> Policy:
    """The policy in a file, or else the one of this name."""
    if isinstance(source, str) and source in _NAMED and not Path(source).is_file():
        return _NAMED[source]()
    refuse_model_file(existing(source, _NAMED), "make_decoder({}, problem)")
    try:
        return QTable.load(source)
    except OtherKindError as error:
        if error.kind != SCORER_KIND:
            raise
    return Scorer.load(source)


def choose_policy(policy: Any, problem: Problem) -> Policy:
    """By default the shipped table for the graph, and where there is none the shared policy."""
    if policy is None:
        policy = shipped_table(problem) or shared_policy()
    elif isinstance(policy, str | os.PathLike):
        policy = load_policy(policy)
    elif is_model(policy):
        raise TypeError(
            "a model is no policy for a compiled decoder: write make_decoder(model, problem), or "
            "for a model with NodePolicy, policy=agents.deep.export_scorer(model)"
        )
    elif callable(policy):
        policy = ScoringRule(policy)
    if not isinstance(policy, Policy):
        raise TypeError(
            "policy must be a QTable, a scorer, the path of either, a scoring function, 'shared', "
            f"'counting' or 'fraction', got {type(policy).__name__}"
        )
    if isinstance(policy, QTable | Scorer):
        policy.check_fits(problem)
    if isinstance(policy, Fraction) and problem.max_degree > COUNTED_CHECKS:
        rule = ScoringRule(_fraction)  # slower than a table, but it sees every check
        rule.digest = Fraction.digest
        return rule
    return policy


def _fraction(unsatisfied: float, degree: float) -> float:
    return unsatisfied / max(degree, 1)


def ends_sweeps(policy: Policy) -> bool:
    """Whether it was trained with `skip=True`, so that a score below zero means a node to skip."""
    if not isinstance(policy, QTable | Scorer):
        return False
    environment = policy.settings.get("environment")
    return bool((environment if isinstance(environment, dict) else policy.settings).get("skip"))
