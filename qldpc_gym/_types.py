"""The types that every package shares."""

import os
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
"""A NumPy array in Python and a bare pointer in compiled code: see `jit.pointers.view`."""

Bits: TypeAlias = NDArray[np.uint8]
Matrix: TypeAlias = sparse.csr_matrix
PathLike = str | os.PathLike[str]


class Outcome(NamedTuple):
    """What a decoding kernel fills in, one row a shot. The counts must start at zero."""

    corrections: Array
    converged: Array
    iterations: Array
    rounds: Array
    updates: Array
