"""The errors that one round of a cycle adds to a memory in one basis.

In a Z memory, the Z checks *watch* for bit flips, and the X checks *spread* them: a flip of an X
ancilla after k of its gates is a *hook*, which equals a flip of the first k of its qubits. In an X
memory the two swap. Probabilities are in units of p and to first order.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cycles.gates import Gates

_GATE, _IDLE = 4 / 15, 2 / 3
"""A CNOT flips either qubit alone, or both, each with the first chance."""
_RESET_AND_MEASUREMENT = 2.0
_NEVER = 2**40


class Round(NamedTuple):
    """The faults are the qubits, and then the hooks. A qubit's *moments* are the gaps before each
    of its watching gates. A hook has one."""

    order: Array
    """For each spreading check, its columns of `Side.spreading` in the order of their steps."""
    chance: Array
    """For each fault and moment."""
    misread: Array
    """For each watching check, the chance of a wrong measurement."""
    checks: Array
    """For each fault, the watching checks that it meets."""
    history: Array
    """For each fault, moment and such check, a bit for each round whose measurement is flipped."""


class Side:
    """What does not depend on the steps. Tables of gates are padded with -1."""

    def __init__(self, gates: Gates, basis: str, gate_class: Array) -> None:
        code, every = gates.code, np.arange(gates.count)
        watches = (every < gates.z_count) == (basis == "z")
        self.gates, self.n = gates, code.n
        self.h, self.logicals = (code.hz, code.lz) if basis == "z" else (code.hx, code.lx)
        self.first_spreading = gates.z_checks if basis == "z" else 0
        self.row = np.append(gates.check - gates.z_checks * (every >= gates.z_count), -1)
        self.qubit = np.append(gates.qubit, -1)
        watching, spreading = every[watches], every[~watches]
        # Checks that a symmetry joins then list their gates alike.
        spreading = spreading[np.argsort(gate_class[spreading], kind="stable")]
        self.watching = _table(watching, self.row, self.h.shape[0])
        self.spreading = _table(spreading, self.row, gates.checks - self.h.shape[0])
        self.watchers = _table(watching, self.qubit, code.n)
        self.weights = (self.spreading >= 0).sum(axis=1)
        places = np.arange(self.spreading.shape[1])
        self.hook_check, self.hook_last = np.nonzero(
            (places >= 1) & (places < self.weights[:, None] - 2)
        )
        self.faults = code.n + len(self.hook_check)
        self._list_neighbours()
        self._list_moves()

    def _list_neighbours(self) -> None:
        """For each spreading check: the watching checks near it, and their gates on its qubits."""
        met = np.where(self.spreading[..., None] < 0, -1, self.watchers[self.qubit[self.spreading]])
        near = [np.unique(self.row[own[own >= 0]]) for own in met]
        self.near = np.zeros((len(near), max([1, *map(len, near)])), np.int64)
        self.meets = np.full((*self.spreading.shape, self.near.shape[1]), -1)
        for check, rows in enumerate(near):
            self.near[check, : len(rows)] = rows
            place, which = np.nonzero(met[check] >= 0)
            gate = met[check, place, which]
            self.meets[check, place, np.searchsorted(rows, self.row[gate])] = gate

    def _list_moves(self) -> None:
        """Two hooks of one check, and its qubits between them, flip nothing together.

        Each item of a move is a place in the sorted `spreading`, or past those a hook.
        """
        width, items, sizes = self.spreading.shape[1], list[int](), [0]
        first_hook = self.spreading.size + np.searchsorted(
            self.hook_check, range(len(self.weights))
        )
        for check, weight in enumerate(self.weights.tolist()):
            for cuts in combinations([0, *range(2, weight - 1), weight] if weight else [], 2):
                move = [check * width + place for place in range(*cuts)]
                move += [first_hook[check] + cut - 2 for cut in cuts if 0 < cut < weight]
                items += move
                sizes.append(len(move))
        self.move_items, self.move_start = np.array(items, np.int64), np.cumsum(sizes)
        self.move_of_item = np.repeat(np.arange(len(sizes) - 1), sizes[1:])

    def round(self, steps: Array, depth: float) -> Round:
        """`depth` may have a fraction, for idle steps that are shared among several rounds."""
        time, n = np.append(steps, _NEVER), self.n
        order = np.argsort(time[self.spreading], axis=1)
        checks = np.arange(len(order))[:, None]
        gates = self.spreading[checks, order]
        # A flip of the ancilla between two gates comes from either gate, or from waiting.
        between = 2 * _GATE + _IDLE * (np.diff(time[gates], append=_NEVER) - 1)
        watchers = np.take_along_axis(self.watchers, np.argsort(time[self.watchers], axis=1), 1)
        moments = watchers.shape[1]
        reach = max(moments, self.near.shape[1])
        chance = np.zeros((self.faults, moments))
        chance[:n] = self._qubit_chances(time, depth, watchers, gates, between)
        chance[n:, 0] = between[self.hook_check, self.hook_last]

        met = np.zeros((self.faults, reach), np.int64)
        history = np.zeros((self.faults, moments, reach), np.int64)
        met[:n, :moments] = self.row[watchers]
        history[:n, :, :moments] = (-1 - np.tri(moments, k=-1, dtype=int)) * (watchers >= 0)[
            :, None
        ]
        meets = self.meets[checks, order]
        each = (-1 - (time[meets] < time[gates][..., None])) * (meets >= 0)
        hooks = np.bitwise_xor.accumulate(each, axis=1)[self.hook_check, self.hook_last]
        front, rows = np.argsort(hooks == 0, axis=1), np.arange(len(hooks))[:, None]
        met[n:, : hooks.shape[1]] = self.near[self.hook_check[:, None], front]
        history[n:, 0, : hooks.shape[1]] = hooks[rows, front]

        own, weights = time[self.watching], (self.watching >= 0).sum(axis=1)
        span = np.where(own < _NEVER, own, -1).max(axis=1) + 1 - own.min(axis=1)
        misread = _RESET_AND_MEASUREMENT + _GATE * weights + _IDLE * np.maximum(span - weights, 0)
        return Round(order, chance, misread, met, history)

    def _qubit_chances(
        self, time: Array, depth: float, watchers: Array, gates: Array, between: Array
    ) -> Array:
        """The first moment also holds the time after the last watching gate of the round before."""
        times, degrees = time[watchers], (watchers >= 0).sum(axis=1)
        before = np.roll(times, 1, axis=1).astype(float)
        before[:, 0] = times[np.arange(self.n), degrees - 1] - depth
        chance = np.where(watchers >= 0, 2 * _GATE + _IDLE * (times - before - 1), 0.0)
        chance[degrees == 0, 0] = _IDLE * depth
        # A spreading gate takes the place of an idle step. A hook of one qubit is a flip of it.
        added = np.full(gates.shape, _GATE - _IDLE)
        long, longer = np.flatnonzero(self.weights > 1), np.flatnonzero(self.weights > 2)
        added[long, 0] += between[long, 0]
        added[longer, self.weights[longer] - 1] += between[longer, self.weights[longer] - 2]
        real = gates[gates >= 0]
        qubit = self.qubit[real]
        moment = (times[qubit] < time[real][:, None]).sum(axis=1) % np.maximum(degrees[qubit], 1)
        np.add.at(chance, (qubit, moment), added[gates >= 0])
        return chance


def _table(gates: Array, owner: Array, owners: int) -> Array:
    """A row for each owner with its gates, in the order given."""
    gates = gates[np.argsort(owner[gates], kind="stable")]
    rows = owner[gates]
    places = np.arange(len(gates)) - np.searchsorted(rows, rows)
    table = np.full((owners, places.max(initial=0) + 1), -1)
    table[rows, places] = gates
    return table
