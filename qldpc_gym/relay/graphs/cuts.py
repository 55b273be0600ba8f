"""Whether a mechanism of an error model is two others side by side.

A set of detectors has a *tag*: the sum of a random word for each, whose lowest bits count them.
"""

import numpy as np

from qldpc_gym._types import Array, Matrix

_COUNT_BITS = 12
_COUNT = np.uint64(2**_COUNT_BITS - 1)


class Cuts:
    """A model's mechanisms by their tags. `signature` names the observables of each."""

    def __init__(self, h: Matrix, signature: Array) -> None:
        words = np.random.default_rng(0).integers(2**64, size=h.shape[0], dtype=np.uint64)
        self.words: Array = words & ~_COUNT | 1
        self.tags: Array = h.T @ self.words
        order = np.argsort(self.tags)
        self._tags, self._signature = self.tags[order], signature[order]
        # A table by some of a tag's bits answers nearly every question without a search.
        self._places = np.full(8 << len(order).bit_length(), -1, np.int32)
        self._places[self._slot(self._tags)] = np.arange(len(order))

    def valid(self, first: Array, second: Array, signature: Array) -> Array:
        """Whether both tags are those of mechanisms, which together have that signature."""
        one, other = self._places[self._slot(first)], self._places[self._slot(second)]
        valid: Array = (one >= 0) & (other >= 0)
        one, other = (
            self._confirm(one[valid], first[valid]),
            self._confirm(other[valid], second[valid]),
        )
        wanted = np.broadcast_to(signature, valid.shape)[valid]
        adds_up = self._signature[one] ^ self._signature[other] == wanted
        valid[valid] = (one >= 0) & (other >= 0) & adds_up
        return valid

    def _confirm(self, places: Array, tags: Array) -> Array:
        clashes = np.flatnonzero(self._tags[places] != tags)
        places[clashes] = find(self._tags, tags[clashes])
        return places

    def _slot(self, tags: Array) -> Array:
        return (tags >> _COUNT_BITS).view(np.int64) & (len(self._places) - 1)


def larger(first: Array, second: Array) -> Array:
    """The number of detectors in the larger of two sets."""
    return np.asarray(np.maximum(first & _COUNT, second & _COUNT))


def find(table: Array, keys: Array) -> Array:
    """The place of each key in a sorted table, or -1."""
    if not len(table):
        return np.full(len(keys), -1)
    place = np.minimum(np.searchsorted(table, keys), len(table) - 1)
    return np.where(table[place] == keys, place, -1)
