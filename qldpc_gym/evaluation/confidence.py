"""A histogram of confidence, kept among a result's counts, from which any threshold can be read."""

from collections import Counter

import numpy as np

from qldpc_gym._types import Array

BINS_AN_OCTAVE = 8
_FRAMES, _FAILED = "confidence:", "confidence_failed:"


def lower_edges(confidence: Array) -> Array:
    """The edge of each value's bin. Bins are 1/8 wide from -2 to 2, and double with each octave.

    >>> lower_edges(np.array([-np.inf, -0.01, 1.3, 21.0]))
    array([  -inf, -0.125,  1.25 , 20.   ])
    """
    width = np.ldexp(1 / BINS_AN_OCTAVE, np.maximum(np.frexp(confidence)[1] - 1, 0))
    return np.asarray(np.floor(confidence / width) * width + 0.0)  # adding 0.0 turns -0.0 into it


def histogram(confidence: Array, failed: Array) -> Counter[str]:
    """The frames in each bin, and those of them that failed."""
    counts: Counter[str] = Counter()
    edges = lower_edges(confidence)
    for prefix, chosen in ((_FRAMES, edges), (_FAILED, edges[failed])):
        values, sizes = np.unique(chosen, return_counts=True)
        for edge, size in zip(values.tolist(), sizes.tolist(), strict=True):
            counts[f"{prefix}{edge}"] = size
    return counts


def bins(counts: Counter[str]) -> list[tuple[float, int, int]]:
    """The lower edge, the frames and the failures of each bin, the least confident first."""
    edges = [key.removeprefix(_FRAMES) for key in counts if key.startswith(_FRAMES)]
    return sorted((float(edge), counts[_FRAMES + edge], counts[_FAILED + edge]) for edge in edges)
