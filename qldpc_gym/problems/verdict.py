"""The one rule for whether a shot failed."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.problems.problem import Problem


def failed_shots(problem: Problem, wrong: Array, converged: Array) -> Array:
    """`wrong` marks wrong observables, or wrong corrections where there are no observables."""
    if problem.needs_convergence:
        return np.asarray(wrong | ~converged)
    return wrong
