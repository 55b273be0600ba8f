"""Priors that users give for each shot, checked and put in the form of `Problem.priors`."""

from typing import Any

import numpy as np

from qldpc_gym.jit.compile import Array


class ShotPriors:
    """A chance for each shot and column; under Pauli noise, (px, py, pz) for each shot and qubit.

    Rows are converted a slice at a time, so a large batch is never copied whole.
    """

    def __init__(self, given: Any, like: tuple[int, ...], shots: int) -> None:
        nodes, values = like
        row = (nodes,) if values == 2 else (nodes, 3)
        array = np.asarray(given)
        if shots == 1 and array.shape == row:
            array = array[None]
        if array.shape != (shots, *row):
            raise ValueError(f"priors must have shape {(shots, *row)}, got {array.shape}")
        self._array = array

    def rows(self, part: slice) -> Array:
        """Contiguous float64 of shape (shots, nodes, values)."""
        chances = np.asarray(self._array[part], np.float64)
        if chances.ndim == 2:
            return np.stack([1 - chances, chances], axis=-1)
        x, y, z = np.moveaxis(chances, -1, 0)
        return np.stack([np.maximum(1 - (x + y + z), 0), x, z, y], axis=-1)
