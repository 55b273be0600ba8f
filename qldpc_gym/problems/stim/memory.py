"""The error model of a memory experiment."""

import numpy as np
from scipy import sparse

from qldpc_gym.circuits.memory import build_memory
from qldpc_gym.circuits.syndrome import SyndromeCycle
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.problems.stim.read import ErrorModel, circuit_dem, read_dem
from qldpc_gym.problems.twins import merge_twins

_LOWEST_SAFE_RATE = 1e-6  # far below it, stim rounds some chances to 0 and drops their errors


def memory_mechanisms(
    code: CSSCode, rate: float, rounds: int, basis: str, cycle: SyndromeCycle | None = None
) -> ErrorModel:
    """The merged model of `memory_circuit`, with the same columns at every rate."""

    def read(p: float) -> ErrorModel:
        return read_dem(circuit_dem(build_memory(code, p, rounds, basis, cycle)))

    found = read(rate)
    if rate < _LOWEST_SAFE_RATE:
        every = read(_LOWEST_SAFE_RATE)
        found = ErrorModel(
            sparse.hstack([found.h, every.h], "csr"),
            sparse.hstack([found.observables, every.observables], "csr"),
            np.concatenate([found.chances, 0 * every.chances]),
        )
    return merge_twins(found)
