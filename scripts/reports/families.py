"""Decoding problems of any size, shape and noise, made with no outside data.

A `code` is a name from the catalogue, or comes from `lattices.py` or `cases.py`. On a circuit,
`noise` is `"uniform"` or `"si1000"`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse

from qldpc_gym import Problem, memory_circuit
from qldpc_gym._types import Array
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.cycles.standard import has_published_cycle
from reports.cases import STIM_NOISES, colour_code
from reports.cycles import direct_cycle, repeat, superdense_cycle, surface_cycle, yoked
from reports.lattices import Plaquette, patch_code, plaquettes, ring_code
from reports.noise import add_noise


class Instance(NamedTuple):
    problem: Problem
    circuit: Any = None
    """The `stim.Circuit` that the problem came from, if any."""
    shot_priors: Callable[[int, np.random.Generator], Array] | None = None
    """Where each shot has its own priors, this draws so many rows of them."""


def from_circuit(circuit: Any, name: str) -> Instance:
    return Instance(Problem.from_circuit(circuit, name=name), circuit)


def bit_flips(code: Any, p: float) -> Instance:
    return Instance(Problem.bit_flip(code, p))


def depolarizing(code: Any, p: float) -> Instance:
    return Instance(Problem.depolarizing(code, p))


def phenomenological(code: Any, rounds: int, p: float) -> Instance:
    """Depolarized data, and checks that are misread with the same chance."""
    css = as_code(code)
    return from_circuit(repeat(css, direct_cycle(css, p, "DEPOLARIZE1"), rounds), css.name)


def repeated_flips(code: Any, rounds: int, p: float) -> Instance:
    """Bit flips and misread checks in each round but the last, as a bare matrix."""
    css = as_code(code)
    steps = sparse.eye(rounds + 1, rounds) + sparse.eye(rounds + 1, rounds, -1)
    data, misread = (
        sparse.kron(sparse.eye(rounds + 1), css.hz),
        sparse.kron(steps, sparse.eye(css.hz.shape[0])),
    )
    unseen = sparse.csr_matrix((css.k, misread.shape[1]))
    observables = sparse.hstack([*[css.lz] * (rounds + 1), unseen])
    return Instance(
        Problem.from_matrix(sparse.hstack([data, misread]), p, observables, name=css.name)
    )


def memory(code: Any, rounds: int, p: float, noise: str = "uniform") -> Instance:
    """The published cycle of a bicycle code; the generic one suits toric and product codes."""
    css = as_code(code)
    cycle = "default" if has_published_cycle(css) else "generic"
    gates = memory_circuit(css, 0, rounds, cycle=cycle).without_noise()
    return from_circuit(add_noise(gates, p, noise, gates.num_qubits), css.name)


def surface_memory(
    rows: int, columns: int, rounds: int, p: float, noise: str = "uniform"
) -> Instance:
    """A rotated patch. Its distance is `rows`."""
    return _patch(rows, columns, rounds, p, noise, stability=False)


def surface_stability(
    rows: int, columns: int, rounds: int, p: float, noise: str = "uniform"
) -> Instance:
    """A rotated patch whose logical error runs through time. Its distance is `rounds`."""
    return _patch(rows, columns, rounds, p, noise, stability=True)


def ring_stability(checks: int, rounds: int, p: float) -> Instance:
    """A ring of ZZ checks under bit flips. The observable is one round's parity."""
    ring = ring_code(checks)
    circuit = repeat(ring, direct_cycle(ring, p, "X_ERROR"), rounds, stability=True)
    return from_circuit(circuit, ring.name)


def colour_memory(distance: int, rounds: int, p: float, noise: str = "uniform") -> Instance:
    """The superdense circuit of the triangular code."""
    code, cycle = colour_code(distance), superdense_cycle(distance)
    circuit = repeat(code, add_noise(cycle, p, noise, cycle.num_qubits), rounds)
    return from_circuit(circuit, code.name)


def yoked_memory(
    patches: int, distance: int, rounds: int, p: float, noise: str = "uniform"
) -> Instance:
    """An even number of square patches, with two more detectors over their logical operators."""
    checks, size = plaquettes(distance, distance), distance**2
    checks = [
        Plaquette(basis, [None if qubit is None else qubit + patch * size for qubit in qubits])
        for patch in range(patches)
        for basis, qubits in checks
    ]
    code = patch_code(checks, patches * size, f"yoked{patches}x{distance}")
    cycle = add_noise(surface_cycle(checks, code.n), p, noise, code.n + len(checks))
    tops = [range(corner, corner + distance) for corner in range(0, code.n, size)]
    return from_circuit(yoked(code, cycle, rounds, range(0, code.n, distance), tops), code.name)


def stim_memory(task: str, distance: int, rounds: int, p: float, *kinds: str) -> Instance:
    """One of stim's own circuits, such as `"repetition_code:memory"`.

    The `kinds` of noise are among `"gates"`, `"resets"`, `"measurements"` and `"data"`; by default
    it has them all.
    """
    noises = {STIM_NOISES[kind]: p for kind in kinds or STIM_NOISES}
    circuit = stim.Circuit.generated(task, distance=distance, rounds=rounds, **noises)
    return from_circuit(circuit, f"{task.partition('_')[0]}{distance}")


def _patch(
    rows: int, columns: int, rounds: int, p: float, noise: str, *, stability: bool
) -> Instance:
    checks = plaquettes(rows, columns, closed=stability)
    code = patch_code(
        checks, rows * columns, f"{'closed' if stability else 'rotated'}{rows}x{columns}"
    )
    cycle = add_noise(surface_cycle(checks, code.n), p, noise, code.n + len(checks))
    return from_circuit(repeat(code, cycle, rounds, stability=stability), code.name)
