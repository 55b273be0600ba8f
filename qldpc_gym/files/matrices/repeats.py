"""Ones that a sparse file lists twice, which SciPy would add up."""

from typing import Any

import numpy as np


def refuse_repeats(stored: Any, *, first_index: int) -> None:
    """`stored` is a COO matrix, from a file that counts rows and columns from `first_index`."""
    places = (stored.row.astype(np.int64) * stored.shape[1] + stored.col)[stored.data == 1]
    distinct, counts = np.unique(places, return_counts=True)
    if len(repeated := distinct[counts > 1]):
        row, column = divmod(int(repeated[0]), stored.shape[1])
        raise ValueError(
            f"row {row + first_index}, column {column + first_index} is listed twice; remove the "
            "repeated entry, or both if they are meant to cancel modulo 2"
        )
