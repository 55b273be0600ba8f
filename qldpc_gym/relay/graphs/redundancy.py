"""Checks that are sums of other checks. They hold no news, and BP would count theirs twice."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.relay.graphs.sides import names

_MOST_SPARE = 2
"""Checks of one weight are all kept while they are at most this many times their rank. The few
that a bicycle or a toric code has to spare keep its graph regular, which helps BP."""
_MOST_ENTRIES = 2**30
_MOST_WORK = 2**34
"""The entries of a matrix that is eliminated, and the bits added on the way: about a second."""


class Redundancy(NamedTuple):
    kept: Array
    """The checks that are not dropped."""
    words: Array
    """A random word for each check, such that those of a syndrome XOR to 0 if the dropped checks
    agree with the kept ones."""

    def is_broken(self, syndromes: Bits) -> Array:
        """For each shot, whether a dropped check differs from the sum that it stands for."""
        broken = np.zeros(len(syndromes), bool)
        for plane in self.words.view(np.uint8).reshape(-1, 8).T.copy():
            broken |= np.bitwise_xor.reduce(syndromes * plane, axis=1) != 0
        return broken


class _Sum(NamedTuple):
    """A sum of checks, with a bit for each of its columns and for each check in it."""

    columns: int
    checks: int


class _Basis:
    """Independent sums of checks, each under its highest column."""

    def __init__(self) -> None:
        self.work = 0
        self._by_pivot: dict[int, _Sum] = {}

    def reduced(self, row: _Sum) -> _Sum:
        columns = row.columns
        checks = row.checks
        while other := self._by_pivot.get(columns.bit_length()):
            self.work += columns.bit_length() + 4096
            columns ^= other.columns
            checks ^= other.checks
        return _Sum(columns, checks)

    def add(self, row: _Sum) -> None:
        self._by_pivot[row.columns.bit_length()] = row


def find_redundancy(h: Matrix) -> Redundancy | None:
    """Drop the repeated checks, and those that are sums of lighter ones. None if there are none.

    Of a matrix that is too large to eliminate, only the repeats are dropped. Empty checks stay.
    """
    weights = h.getnnz(axis=1)
    generator = np.random.default_rng(0)
    _, first, kind = np.unique(names(h.T), return_index=True, return_inverse=True)
    is_kept = (first[kind] == np.arange(len(weights))) | (weights == 0)
    words = np.zeros(len(weights), np.int64)
    repeats = np.flatnonzero(~is_kept)
    words[repeats] = generator.integers(2**63, size=len(repeats))
    np.bitwise_xor.at(words, first[kind[repeats]], words[repeats])
    distinct = np.flatnonzero(is_kept & (weights > 0))
    if len(distinct) * (h.shape[1] + len(distinct)) <= _MOST_ENTRIES:
        checks = distinct[np.argsort(weights[distinct], kind="stable")]
        for relation in _relations(h[checks]):
            is_kept[checks[relation.bit_length() - 1]] = False
            packed = np.frombuffer(relation.to_bytes(len(checks) // 8 + 1, "little"), np.uint8)
            members = np.flatnonzero(np.unpackbits(packed, bitorder="little"))
            words[checks[members]] ^= generator.integers(2**63)
    return None if is_kept.all() else Redundancy(np.flatnonzero(is_kept), words)


def _relations(h: Matrix) -> list[int]:
    """For rows in the order of their weights: sets that add up to 0, of which the last can go."""
    weights = h.getnnz(axis=1).tolist()
    basis = _Basis()
    relations: list[int] = []
    for _, rows in groupby(range(len(weights)), weights.__getitem__):
        first = None
        spare = []
        rank = 0
        for row in rows:
            first = row if first is None else first
            left = basis.reduced(_Sum(_as_integer(h, row), 1 << row))
            if basis.work > _MOST_WORK:
                return relations
            if left.columns:
                basis.add(left)
                rank += 1
            elif left.checks >> first == 1 << row - first:  # it is a sum of lighter ones alone
                relations.append(left.checks)
            else:
                spare.append(left.checks)
        if rank + len(spare) > _MOST_SPARE * rank:
            relations += spare
    return relations


def _as_integer(h: Matrix, row: int) -> int:
    bits = np.zeros(h.shape[1], np.uint8)
    bits[h.indices[h.indptr[row] : h.indptr[row + 1]]] = 1
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
