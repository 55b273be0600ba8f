"""Ones that a sparse file lists twice, which SciPy would add up."""

from typing import Any

import numpy as np

ADVICE = "remove the repeated entry, or both if they are meant to cancel modulo 2"


def first_repeat(rows: Any, columns: Any) -> tuple[int, int] | None:
    """The positions of two entries in one place, the second as early as it can be."""
    order = np.lexsort((columns, rows))
    same = (np.diff(np.take(rows, order)) == 0) & (np.diff(np.take(columns, order)) == 0)
    if not same.any():
        return None
    earlier, later = order[:-1][same], order[1:][same]
    return int(earlier[later.argmin()]), int(later.min())
