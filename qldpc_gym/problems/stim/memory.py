"""Memory experiments: their circuits and their error models."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._checks import require
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.cycles.cycle import SyndromeCycle, as_cycle
from qldpc_gym.cycles.design.default import default_cycle
from qldpc_gym.cycles.memory import as_basis, as_circuit_rate, as_rounds, build_memory
from qldpc_gym.cycles.standard import Cycle, generic_cycle, has_published_cycle
from qldpc_gym.problems.stim.read import ErrorModel, Origin, circuit_dem, read_dem
from qldpc_gym.problems.twins import merge_twins

_LOWEST_SAFE_RATE = 1e-6  # far below it, stim rounds some chances to 0 and drops their errors


def memory_circuit(
    code: Any, p: float, rounds: int | None = None, basis: str = "z", *, cycle: Any = None
) -> Any:
    """Build the noisy circuit of a memory experiment on a CSS code.

    The circuit prepares the data qubits, runs rounds of syndrome extraction, and reads the data
    out. Without a `cycle`, a bivariate bicycle code with three terms in each polynomial gets the
    depth-8 cycle of Bravyi et al. Any other code gets a cycle that is designed for it, once and in
    the same way on every run. That takes a few seconds on 150 qubits, and half a minute on 900.

    Args:
        code: A `CSSCode`, or a name from the catalogue.
        p: The probability, at most 0.75, that a reset or a check's measurement is flipped, and that
            a CNOT or an idle qubit is depolarized. The final readout has no noise.
        rounds: The number of rounds. By default it is the distance of a catalogue code, where that
            is known, and otherwise 6.
        basis: `"z"` or `"x"`: the basis of the preparation, the readout and the observables.
        cycle: A `SyndromeCycle` for this code, or the path of one. `"generic"` measures all Z
            checks and then all X checks, and needs no design. `"default"` is the same as None.

    Returns:
        A `stim.Circuit` with one observable for each logical qubit. The checks of both bases have
        detectors, at the coordinates (check, round).

    Raises:
        ValueError: If the code or the basis is unknown, a number is out of range, the cycle is not
            valid for this code, or none is given for a code over the limits of `design_cycle`.
        OSError: If the cycle's file cannot be read.
        ImportError: If the `stim` extra is not installed.

    Example:
        >>> circuit = memory_circuit("BB72", 0.003)
        >>> circuit.num_detectors, circuit.num_observables
        (432, 12)
    """
    rate = as_circuit_rate(p)
    return Memory.checked(as_code(code), rounds, basis, cycle).circuit(rate)


class Memory(NamedTuple):
    """All that sets a memory experiment, but for its error rate."""

    code: CSSCode
    rounds: int
    basis: str
    cycle: Cycle | SyndromeCycle
    name: str

    @classmethod
    def checked(cls, code: CSSCode, rounds: int | None, basis: str, cycle: Any) -> "Memory":
        """The arguments are those of `memory_circuit`."""
        rounds = as_rounds(code, rounds)
        basis = as_basis(basis)
        require("stim", "stim")
        name = code.name
        chosen: Cycle | SyndromeCycle
        if cycle is None or cycle == "default":
            chosen = default_cycle(code)
        elif cycle == "generic":
            chosen = generic_cycle(code)
            if has_published_cycle(code):
                name += "-generic"
        else:
            chosen = as_cycle(code, cycle)
            name += f"-cycle-{chosen.digest()[:6]}"
        return cls(code, rounds, basis, chosen, name if basis == "z" else f"{name}-x")

    def mechanisms(self, rate: float) -> ErrorModel:
        """The merged model, with the same columns at every rate."""
        found = read_dem(circuit_dem(self.circuit(rate)))
        if rate < _LOWEST_SAFE_RATE:
            every = read_dem(circuit_dem(self.circuit(_LOWEST_SAFE_RATE)))
            found = ErrorModel(
                sparse.hstack([found.h, every.h], "csr"),
                sparse.hstack([found.observables, every.observables], "csr"),
                np.concatenate([found.chances, 0 * every.chances]),
            )
        return merge_twins(found)

    def origin(self) -> Origin:
        """The circuit, for its coordinates and the way in which its errors decompose."""
        return Origin(str(self.circuit(0.001)), True)

    def circuit(self, rate: float) -> Any:
        return build_memory(self.code, rate, self.rounds, self.basis, self.cycle)
