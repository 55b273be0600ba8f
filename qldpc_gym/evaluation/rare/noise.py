"""A problem's noise at every strength, and the random steps from one strength to another.

A *fault* is one value of one node: a flip, or one of X, Z and Y. Its number is
`node * values + value - 1`. An error is a row of faults, with at most one for each node.
"""

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.bp.policies.symmetry import cyclic_shifts
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.problems.problem import Problem

CEILING = 0.5
"""Scaling raises no node's chance of a fault above this."""
_ITEMS_AT_ONCE = 2**19


class Noise:
    """At `scale`, a node is that many times as likely to be faulty, with the same mix of values."""

    def __init__(self, problem: Problem) -> None:
        self.nodes, self.values = problem.n, problem.priors.shape[1] - 1
        self.chances: Array = problem.priors[:, 1:].ravel()
        self.totals: Array = np.minimum(problem.priors[:, 1:].sum(axis=1), 1)
        whole = np.repeat(self.totals, self.values)
        self._shares = self.chances / np.where(whole > 0, whole, 1)
        flips = np.array([[1]] if self.values == 1 else [[1, 0], [0, 1], [1, 1]], np.uint8)
        parts = [sparse.kron(sparse.identity(self.nodes, np.uint8), f[:, None]) for f in flips.T]
        columns = sparse.csr_matrix(sparse.hstack(parts))
        columns.eliminate_zeros()
        self.columns = Rows.of_matrix(columns)
        """For each fault, the columns of `h` that it flips."""
        self.checks = Rows.of_matrix(_odd(columns @ problem.h.T))
        self.observables = self.columns
        """For each fault, the observables that it flips. Without any, each column counts as one."""
        self.observable_count: int = problem.h.shape[1]
        if problem.observables is not None:
            self.observables = Rows.of_matrix(_odd(columns @ problem.observables.T))
            self.observable_count = problem.observables.shape[0]
        shifts = () if problem.noise == "circuit" else cyclic_shifts(problem)
        self.symmetries = [image for image, _ in shifts]
        """Cyclic shifts of the nodes that keep the graph and the priors."""

    def at(self, scale: float) -> Array:
        """Each node's chance of a fault."""
        return np.maximum(self.totals, np.minimum(scale * self.totals, CEILING))

    def growing(self, scale: float) -> float:
        """The sum of the unscaled chances of the nodes that are still under the ceiling."""
        return float(self.totals[scale * self.totals < CEILING].sum())

    def batch(self, scale: float) -> int:
        """How many errors to hold at once."""
        return int(max(_ITEMS_AT_ONCE / (self._intensities(scale).sum() + 8), 1))

    def log_contained(self, errors: Rows, scale: float = 1.0) -> Array:
        """For each error, the log of the chance that a shot holds all its faults."""
        chances = self.at(scale)[errors.items // self.values] * self._shares[errors.items]
        with np.errstate(divide="ignore"):
            return errors.sums(np.log(chances))

    def exactly(self, errors: Rows) -> Array:
        """For each error, the chance that a shot at the target is that error."""
        quiet, nodes = self._intensities(1.0), errors.items // self.values
        chances = np.exp(self.log_contained(errors) + errors.sums(quiet[nodes]) - quiet.sum())
        return np.asarray(chances * self.are_possible(errors))

    def are_possible(self, errors: Rows) -> Array:
        """Whether each error has a fault on every node that is always faulty."""
        certain = self.totals == 1
        return np.asarray(errors.sums(certain[errors.items // self.values]) == certain.sum())

    def thin(self, errors: Rows, high: float, low: float, rng: np.random.Generator) -> Rows:
        """Drop faults at random, so that shots at the scale `high` become shots at `low`."""
        nodes = errors.items // self.values
        return errors.where(rng.random(len(nodes)) * self.at(high)[nodes] < self.at(low)[nodes])

    def thicken(self, errors: Rows, low: float, high: float, rng: np.random.Generator) -> Rows:
        """The reverse of `thin`: draw what each error was at `high`, given that it is so at `low`.

        With `low` at 0, this adds a whole shot on the nodes that the error leaves free. Faults
        arrive as a Poisson process, and the first on a node stays. So a free node stays free with
        the chance `(1 - P_high) / (1 - P_low)`.
        """
        extra = self._intensities(high) - (self._intensities(low) if low else 0)
        cumulative = (np.repeat(extra, self.values) * self._shares).cumsum()
        counts = rng.poisson(cumulative[-1], len(errors))
        drawn = np.searchsorted(cumulative, (1 - rng.random(counts.sum())) * cumulative[-1])
        return self.overlay(errors, Rows(counts, drawn))

    def sample(self, shots: int, scale: float, rng: np.random.Generator) -> Rows:
        return self.thicken(Rows.empty(shots), 0, scale, rng)

    def overlay(self, errors: Rows, more: Rows) -> Rows:
        """Each error with the faults of that row of `more`. The first fault on a node stays."""
        owners = np.concatenate([errors.owners, more.owners])
        faults = np.concatenate([errors.items, more.items])
        first = np.unique(owners * self.nodes + faults // self.values, return_index=True)[1]
        return Rows(np.bincount(owners[first], minlength=len(errors)), faults[first])

    def _intensities(self, scale: float) -> Array:
        return np.asarray(-np.log1p(-np.minimum(self.at(scale), 1 - 2**-53)))


def parities(errors: Rows, effects: Rows, width: int) -> Array:
    """The bits that each error flips, where `effects` lists those of each fault."""
    flipped, bits = effects.take(errors.items), np.zeros(len(errors) * width, np.uint8)
    np.add.at(bits, np.repeat(errors.owners * width, flipped.sizes) + flipped.items, np.uint8(1))
    bits &= 1
    return bits.reshape(len(errors), width)


def _odd(product: sparse.csr_matrix) -> sparse.csr_matrix:
    product.data &= 1
    product.eliminate_zeros()
    return product
