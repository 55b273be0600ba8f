"""The CNOTs of one round of syndrome extraction, and the rules for the steps in which they run.

Rounds repeat every `depth` steps. An ancilla is reset in the step before its first gate, and is
measured in the step after its last. So one round may begin before the last has ended everywhere.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.codes.css import CSSCode

_MOST_NAMED = 8


class Gates:
    """A code's gates, numbered check by check. The Z checks come first, as the detectors do."""

    def __init__(self, code: CSSCode) -> None:
        both = sparse.vstack([code.hz, code.hx], "csr")
        self.code, self.checks, self.z_checks = code, both.shape[0], code.hz.shape[0]
        self.count, self.z_count = both.nnz, code.hz.nnz
        self.start: Array = both.indptr.astype(np.int64)
        self.qubit: Array = both.indices.astype(np.int64)
        self.check: Array = np.repeat(np.arange(self.checks), np.diff(self.start))

    def of_check(self, check: int) -> slice:
        return slice(self.start[check], self.start[check + 1])

    def check_name(self, check: int) -> str:
        return f"Z{check}" if check < self.z_checks else f"X{check - self.z_checks}"

    def name(self, gate: int, steps: Array | None = None) -> str:
        name = f"({self.check_name(self.check[gate])}, qubit {self.qubit[gate]})"
        return name if steps is None else f"{name} in step {steps[gate]}"

    @cached_property
    def meetings(self) -> tuple[Array, Array, Array]:
        """Each X gate and Z gate that share a qubit, and a number for their pair of checks."""
        x, z = pairs_within(self.qubit)[::-1]
        mixed = (x >= self.z_count) & (z < self.z_count)
        x, z = x[mixed], z[mixed]
        return x, z, np.unique(self.check[x] * self.checks + self.check[z], return_inverse=True)[1]

    def windows(self, steps: Array) -> tuple[Array, Array]:
        """The steps in which each ancilla is reset and measured."""
        first, last = _extremes(self.check, self.checks, steps)
        return first - 1, last + 1

    def least_depth(self, steps: Array) -> int:
        """The fewest steps after which every qubit and every ancilla is free for the next round."""
        reset, measure = self.windows(steps)
        first, last = _extremes(self.qubit, self.code.n, steps)
        return int(max((measure - reset).max(initial=1), (last - first).max(initial=1))) + 1

    def validate(self, steps: Array, depth: int) -> None:
        """Raise a `ValueError` that names the gates, unless they measure the checks."""
        for owner, kind in ((self.check, "an ancilla"), (self.qubit, "a qubit")):
            order = np.lexsort((steps, owner))
            same = (np.diff(owner[order]) == 0) & (np.diff(steps[order]) == 0)
            for at in np.flatnonzero(same)[:1]:
                raise ValueError(
                    f"the gates {self.name(order[at])} and {self.name(order[at + 1])} clash: "
                    f"they share {kind}, and both run in step {steps[order[at]]}"
                )
        self._check_commutation(steps)
        if depth < self.least_depth(steps):
            raise ValueError(
                f"a depth of {depth} is too small, as the next round would clash with "
                f"{self._longest(steps)}; the least is {self.least_depth(steps)}"
            )

    def _check_commutation(self, steps: Array) -> None:
        x, z, pair = self.meetings
        x_first = steps[x] < steps[z]
        for odd in np.flatnonzero(np.bincount(pair, x_first) % 2)[:1]:
            shared = np.flatnonzero(pair == odd)
            orders = [
                f"{self.name(x[at], steps)} is {'before' if x_first[at] else 'after'} "
                f"{self.name(z[at], steps)}"
                for at in shared[:_MOST_NAMED]
            ]
            one, other = (self.check_name(self.check[side[shared[0]]]) for side in (x, z))
            raise ValueError(
                f"the measurements of {one} and {other} do not commute: {one} must come first on "
                f"an even number of their {len(shared)} shared qubits, but {'; '.join(orders)}"
            )

    def _longest(self, steps: Array) -> str:
        """The first and last gates of the qubit or ancilla that is busy for longest."""
        found = []
        for owner, size, extra in ((self.check, self.checks, 2), (self.qubit, self.code.n, 0)):
            first, last = _extremes(owner, size, steps)
            own = np.flatnonzero(owner == (last - first).argmax())
            if len(own):
                ends = own[steps[own].argmin()], own[steps[own].argmax()]
                found.append((np.ptp(steps[own]) + extra, *ends))
        _, early, late = max(found)
        return f"the gates from {self.name(early, steps)} to {self.name(late, steps)}"


def pairs_within(owner: Array) -> tuple[Array, Array]:
    """Every two positions that have the same owner, with the lower position first."""
    count = len(owner)
    owned = sparse.csr_matrix(
        (np.ones(count, bool), owner, np.arange(count + 1)), (count, owner.max(initial=0) + 1)
    )
    lower, higher = sparse.triu(owned @ owned.T, 1).nonzero()
    return lower.astype(np.int64), higher.astype(np.int64)


def _extremes(owner: Array, size: int, steps: Array) -> tuple[Array, Array]:
    """The first and the last step of each owner; 0 and -1 for one that has no gates."""
    first, last = np.full(size, steps.max(initial=0)), np.full(size, -1)
    np.minimum.at(first, owner, steps)
    np.maximum.at(last, owner, steps)
    return np.where(last < 0, 0, first), last
