"""The kind of a graph, which decides the settings and the leg policy that suit it."""

from typing import NamedTuple

import numpy as np

from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.search.graph.plan import Plan


class GraphKind(NamedTuple):
    is_split: bool
    on_circuit: bool
    family: str
    """It names the shipped leg policy."""


def graph_kind(problem: Problem, plan: Plan, on_circuit: bool = False) -> GraphKind:
    """`on_circuit` says that a bare matrix is a circuit's, which only its split would show."""
    is_split = bool(plan.side.any() and len(plan.link_mechanism))
    on_circuit = on_circuit or problem.noise == "circuit" or (problem.sides == 1 and is_split)
    degrees = np.diff(plan.node_checks.start)
    if on_circuit:
        family = "sparse-circuit" if degrees.sum() < 3 * len(degrees) else "other"
    else:
        family = "cubic" if (degrees == 3).all() else "other"
    return GraphKind(is_split, on_circuit, family)
