"""The error model of a memory experiment."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym.circuits.memory import as_basis, as_rounds, build_memory, warn_of_generic_cycle
from qldpc_gym.circuits.syndrome import SyndromeCycle, as_cycle
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.problems.stim.read import ErrorModel, Origin, circuit_dem, read_dem
from qldpc_gym.problems.twins import merge_twins

_LOWEST_SAFE_RATE = 1e-6  # far below it, stim rounds some chances to 0 and drops their errors


class Memory(NamedTuple):
    """All that sets a memory experiment, but for its error rate."""

    code: CSSCode
    rounds: int
    basis: str
    cycle: SyndromeCycle | None
    name: str

    @classmethod
    def checked(cls, code: CSSCode, rounds: int | None, basis: str, cycle: Any) -> "Memory":
        """The arguments are those of `memory_circuit`."""
        rounds = as_rounds(code, rounds)
        basis = as_basis(basis)
        given = as_cycle(code, cycle)
        name = code.name if given is None else f"{code.name}-cycle-{given.digest()[:6]}"
        if cycle is None:
            warn_of_generic_cycle(code)
        return cls(code, rounds, basis, given, name if basis == "z" else f"{name}-x")

    def mechanisms(self, rate: float) -> ErrorModel:
        """The merged model, with the same columns at every rate."""
        found = read_dem(circuit_dem(self._circuit(rate)))
        if rate < _LOWEST_SAFE_RATE:
            every = read_dem(circuit_dem(self._circuit(_LOWEST_SAFE_RATE)))
            found = ErrorModel(
                sparse.hstack([found.h, every.h], "csr"),
                sparse.hstack([found.observables, every.observables], "csr"),
                np.concatenate([found.chances, 0 * every.chances]),
            )
        return merge_twins(found)

    def origin(self) -> Origin:
        """The circuit, for its coordinates and the way in which its errors decompose."""
        return Origin(str(self._circuit(0.001)), True)

    def _circuit(self, rate: float) -> Any:
        return build_memory(self.code, rate, self.rounds, self.basis, self.cycle)
