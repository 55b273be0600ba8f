"""Codes and circuits outside the catalogue that the reports and the shipped leg policies use."""

from typing import Any

import numpy as np

from qldpc_gym import CSSCode, bivariate_bicycle
from qldpc_gym._checks import require

STIM_NOISES = {
    "gates": "after_clifford_depolarization",
    "resets": "after_reset_flip_probability",
    "measurements": "before_measure_flip_probability",
    "data": "before_round_data_depolarization",
}


def bb360() -> CSSCode:
    return bivariate_bicycle(
        30, 6, [(9, 0), (0, 1), (0, 2)], [(0, 3), (25, 0), (26, 0)], name="BB360"
    )


def bb756() -> CSSCode:
    return bivariate_bicycle(
        21, 18, [(3, 0), (0, 10), (0, 17)], [(0, 5), (3, 0), (19, 0)], name="BB756"
    )


def colour_sites(distance: int) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """A third of a triangular lattice are faces, and the rest qubits."""
    sites = [(row, place) for row in range(3 * (distance - 1) // 2 + 1) for place in range(row + 1)]
    faces = [site for site in sites if sum(site) % 3 == 1]
    return faces, [site for site in sites if sum(site) % 3 != 1]


def colour_code(distance: int) -> CSSCode:
    """The triangular 6.6.6 code."""
    faces, qubits = map(np.array, colour_sites(distance))
    down, right = np.moveaxis(faces[:, None] - qubits, -1, 0)
    h = np.maximum.reduce([abs(down), abs(right), abs(down - right)]) == 1
    return CSSCode(h, h, name=f"colour{distance}")


def residue_code(prime: int) -> CSSCode:
    """The quantum quadratic-residue code, for a prime of the form 8 m - 1. 23 gives Golay's."""
    squares = np.isin(np.arange(prime), np.arange(1, prime) ** 2 % prime)
    h = np.array([np.roll(~squares, shift) for shift in range(prime)])
    return CSSCode(h, h, name=f"residue{prime}")


def light_golay_code() -> CSSCode:
    """With the fewest checks, each of the least weight: 11 of weight 8."""
    first = np.isin(np.arange(23), [0, 1, 2, 3, 4, 7, 10, 12])
    h = np.array([np.roll(first, shift) for shift in range(11)])
    return CSSCode(h, h, name="golay")


def surface_circuit(distance: int, rounds: int, noise: float) -> Any:
    """Stim's rotated surface code, with all four of its kinds of noise."""
    return require("stim", "benchmark").Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        **dict.fromkeys(STIM_NOISES.values(), noise),
    )
