"""What each hook that a check could have would add to the score, to guide the search."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.cycles.design.faults import Side
from qldpc_gym.cycles.design.score import Found


class HookPrices(NamedTuple):
    """Hooks that lie along a light logical error, on one check of each orbit."""

    check: Array
    pattern: Array
    """A bit for each of the check's gates in `Side.spreading` that the hook covers."""
    price: Array
    """The share of the score that it would add, if its amplitude were 1."""
    is_present: Array


def hook_prices(side: Side, found: Found, lowest_image: Array, log_score: float) -> HookPrices:
    """Where a word flips several qubits of a check, one hook could take the place of its faults.

    `lowest_image` names the orbit of each spreading check.
    """
    checks, width = side.spreading.shape
    check, place = np.nonzero(side.spreading >= 0)
    qubit, hooks = side.qubit[side.spreading[check, place]], np.arange(side.n, side.faults)
    own = np.cumsum(1 << found.order, axis=1)[side.hook_check, side.hook_last]
    row, at = np.nonzero(found.words >= 0)
    entries = np.ones(len(row), np.int64), (row, found.words[row, at])
    words = sparse.csr_matrix(entries, (len(found.words), side.faults))

    def on_checks(values: Array, faults: Array, owners: Array) -> Array:
        table = sparse.csr_matrix((values, (faults, owners)), (side.faults, checks))
        return np.asarray((words @ table).toarray())

    def reduced(patterns: Array, owners: Array) -> Array:
        """A hook equals that on the check's other qubits."""
        full = (1 << side.weights[owners]) - 1
        return np.asarray(np.minimum(patterns & full, ~patterns & full))

    by_hook = on_checks(own, hooks, side.hook_check)
    flipped = on_checks(1 << place, qubit, check) ^ by_hook
    faults = np.append(qubit, hooks)
    cost = on_checks(found.costs[faults], faults, np.append(check, side.hook_check))
    word, owner = np.nonzero(np.bitwise_count(flipped) > 1)
    pattern = reduced(flipped[word, owner], owner)
    size = np.bitwise_count(pattern)
    is_hook = (size > 1) & (size < side.weights[owner] - 1)
    word, owner, pattern = word[is_hook], owner[is_hook], pattern[is_hook]
    rest = np.exp(found.log_values[word] - log_score + cost[word, owner])
    keys, which = np.unique(lowest_image[owner] << width | pattern, return_inverse=True)
    # A hook that is present is seen twice: in words with it, and in those with its qubits.
    seen = np.zeros((2, len(keys)))
    np.add.at(seen, (np.minimum(by_hook[word, owner], 1), which), rest)
    present = np.isin(keys, side.hook_check << width | reduced(own, side.hook_check))
    return HookPrices(keys >> width, keys & (1 << width) - 1, seen.max(axis=0), present)
