"""SplitMix64, a random generator whose whole state is one uint64, at `stream[0]`.

A frame, an episode or a chunk gets a stream of its own from `mix`, so that no result depends on
what ran before it or beside it.
"""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline

_STEP = np.uint64(0x9E3779B97F4A7C15)


@inline
def _scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def mix(seed: int | np.uint64, index: int | np.uint64) -> np.uint64:
    """The state of stream number `index` under `seed`."""
    return _scramble(_scramble(np.uint64(seed) + _STEP) + np.uint64(index) * _STEP)


@inline
def random_word(stream: Array) -> np.uint64:
    stream[0] += _STEP
    return _scramble(stream[0])


@inline
def uniform(stream: Array) -> float:
    """A float in [0, 1)."""
    return float(np.int64(random_word(stream) >> np.uint64(11))) * 2.0**-53


@inline
def below(stream: Array, bound: int) -> int:
    """An integer in [0, bound), for a bound under 2^23."""
    return int(np.int64(random_word(stream) >> np.uint64(24))) * bound >> 40


@inline
def shuffle(stream: Array, items: Array, count: int) -> None:
    for last in range(count - 1, 0, -1):
        other = below(stream, last + 1)
        items[last], items[other] = items[other], items[last]
