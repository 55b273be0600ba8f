"""What every decoding kernel fills in."""

from typing import NamedTuple

from qldpc_gym.jit.compile import Array


class Outcome(NamedTuple):
    """One row a shot. The counts must start at zero."""

    corrections: Array
    converged: Array
    iterations: Array
    rounds: Array
    updates: Array
