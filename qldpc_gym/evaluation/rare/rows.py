"""Rows of integers that differ in length, such as the faults of some errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """`items` holds the rows one after another. SciPy's matrices are too slow for small batches."""

    sizes: Array
    items: Array

    @classmethod
    def empty(cls, count: int = 0) -> "Rows":
        return cls(np.zeros(count, np.int64), np.zeros(0, np.int64))

    @classmethod
    def of_lists(cls, lists: Sequence[Sequence[int]]) -> "Rows":
        return cls(np.fromiter(map(len, lists), np.int64), np.fromiter(chain(*lists), np.int64))

    @classmethod
    def of_matrix(cls, matrix: Any) -> "Rows":
        """The columns of the ones in each row of a sparse matrix."""
        by_row = sparse.csr_matrix(matrix)
        return cls(np.diff(by_row.indptr).astype(np.int64), by_row.indices.astype(np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        sizes, items = zip(
            *((part.sizes, part.items) for part in (cls.empty(), *parts)), strict=True
        )
        return cls(np.concatenate(sizes), np.concatenate(items))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Array:
        """Where each row starts, and last where the last one ends."""
        return np.concatenate([[0], self.sizes.cumsum()])

    @cached_property
    def owners(self) -> Array:
        """The row of each item."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, rows: Array) -> "Rows":
        """The rows with these numbers, which may repeat."""
        sizes = self.sizes[rows]
        shifts = np.repeat(self.starts[rows] - sizes.cumsum() + sizes, sizes)
        return Rows(sizes, self.items[shifts + np.arange(len(shifts))])

    def where(self, kept: Array) -> "Rows":
        """The same rows, with only the items that are marked."""
        return Rows(np.bincount(self.owners[kept], minlength=len(self)), self.items[kept])

    def sums(self, values: Array) -> Array:
        """For each row, the sum of `values`, which has a number for each item."""
        return np.bincount(self.owners, values, len(self))

    def pick(self, rows: Array, rng: np.random.Generator) -> Array:
        """A random item from each of these rows, none of which is empty."""
        return np.asarray(self.items[self.starts[rows] + rng.integers(self.sizes[rows])])

    def keys(self) -> Array:
        """A 63-bit hash of each row, in any order. With 64, `isin` overflows in NumPy 2.0.0."""
        mixed = (self.items.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
        totals = np.concatenate([np.zeros(1, np.uint64), (mixed ^ mixed >> np.uint64(31)).cumsum()])
        return np.diff(totals[self.starts]) >> np.uint64(1)

    def distinct(self) -> "Rows":
        return self.take(np.sort(np.unique(self.keys(), return_index=True)[1]))

    def matrix(self, width: int) -> Any:
        ones = np.ones(len(self.items), np.int32)
        return sparse.csr_matrix((ones, self.items, self.starts), shape=(len(self), width))

    def lists(self) -> list[list[int]]:
        items = self.items.tolist()
        return [items[start:stop] for start, stop in pairwise(self.starts.tolist())]
