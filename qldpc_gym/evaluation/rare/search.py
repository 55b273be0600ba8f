"""A search for light failing errors, which does not depend on their being common at any noise."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.evaluation.rare.cores import MOST_CORES, likeliest
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.noise import parities
from qldpc_gym.evaluation.rare.rows import Rows

_LARGEST_CLUSTER = 12
_MOST_PEELED, _MOST_UNFINISHED = 512, 16
_BATCH_BYTES = 2**22
_LISTING_TASKS = 2
"""All errors of a weight are tried if they would take at most this many tasks' allowances."""
_COMMON = 128
"""With so many failures of one weight, the other moves find the likeliest of the rest sooner."""
_CHOICES = (0, 1, 4, 16)
"""How many neighbours compete to join a cluster. With none, any fault of the problem joins."""


class SearchResult(NamedTuple):
    cores: Rows
    """The new ones."""
    unaided: Array
    """The keys of the failures, new or not, that were reached without starting from a core."""
    listed: int
    """How many errors have been tried in the order of `sets_from` by now; 0 if it had no turn."""
    decoded: int


def run_search(
    judge: Judge, cores: Rows, seeds: Rows, listed: int | None, allowance: float, shot_cost: float
) -> SearchResult:
    """Try every light error from number `listed` on, unless that is None. Then take turns at
    growing clusters, peeling `seeds`, and varying and shifting the cores, for equal times."""
    search = _Search(judge, cores, seeds, allowance)
    first = int(np.clip(allowance / shot_cost / 200, 2, min(search.batch, 24)))
    if listed is not None:
        listed = search.try_in_order(listed, first, _LISTING_TASKS * allowance / shot_cost)
    sizes = {search.grow_clusters: first, search.peel_seeds: first // 16 + 1}
    sizes |= {search.vary_cores: first, search.shift_cores: first}
    costs = dict.fromkeys(sizes, 0.0)
    while judge.spent < allowance:
        able = [
            True,
            len(search.seeds),
            len(search.cores),
            len(search.cores) and judge.noise.symmetries,
        ]
        move, started = min(compress(sizes, able), key=costs.__getitem__), judge.spent
        move(sizes[move])
        costs[move] += (cost := judge.spent - started)
        if cost < allowance / 12:
            sizes[move] = min(3 * sizes[move], search.batch)
    new = np.flatnonzero(~np.isin(search.cores.keys(), cores.keys()))
    return SearchResult(search.cores.take(new), search.unaided, listed or 0, judge.shots)


class _Search:
    def __init__(self, judge: Judge, cores: Rows, seeds: Rows, deadline: float) -> None:
        self.judge, self.noise, self.rng = judge, judge.noise, judge.rng
        self.cores, self.unaided, self._deadline = cores, np.zeros(0, np.uint64), deadline
        self.seeds = seeds.take(np.flatnonzero(~np.isin(seeds.keys(), cores.keys())))
        judge.remember_failing(cores)
        self._width = judge.under_test.problem.h.shape[0]
        self.batch = int(np.clip(_BATCH_BYTES // max(self._width, 1), 1, 2048))
        chances = self.noise.chances
        self.faults = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
        checks = self.noise.checks
        self._on_check = Rows.of_matrix(
            checks.where(chances[checks.owners] > 0).matrix(self._width).T
        )

    def offer(self, errors: Rows, *, unaided: bool) -> None:
        """Keep what is left of those that fail, once they are peeled."""
        if self.judge.spent >= self._deadline:
            return
        failed = self.judge.failing(errors).distinct()
        keys = failed.keys()
        fresh = failed.take(np.flatnonzero(~np.isin(keys, self.cores.keys())))
        if len(fresh):
            peeled = self._peel(fresh.take(np.argsort(fresh.sizes, kind="stable")[:_MOST_PEELED]))
            keys = np.concatenate([keys, peeled.keys()])
            self.cores = likeliest(Rows.joined([self.cores, peeled]), self.noise)
        if unaided and len(keys):
            self._note_unaided(keys)

    def try_in_order(self, place: int, first: int, reach: float) -> int:
        """Try the single faults, and then each weight that has at most `reach` errors left.

        This finds a failure that has no structure, such as a wrong entry in a table. It ends with
        the lightest weight that fails, or at half the deadline, and returns where to go on.
        """
        size = first
        while self.judge.spent < self._deadline / 2:
            weight, left = weight_at(len(self.faults), place)
            lightest = self.cores.sizes.min(initial=len(self.faults))
            is_common = np.count_nonzero(self.cores.sizes == weight) >= _COMMON
            if weight > lightest or (weight > 1 and (left > reach or is_common)):
                break
            sets = self.faults[sets_from(len(self.faults), place, size)]
            rows = Rows(np.full(len(sets), weight), sets.ravel())
            # They need no peeling, as all lighter errors have been tried.
            if len(failed := self.judge.failing(self.noise.overlay(Rows.empty(len(rows)), rows))):
                self.cores = likeliest(Rows.joined([self.cores, failed]), self.noise)
                self._note_unaided(failed.keys())
            place += len(sets)
            size = min(4 * size, self.batch) if len(sets) < left else first
        return place

    def peel_seeds(self, count: int) -> None:
        now, later = np.split(np.arange(len(self.seeds)), [count])
        self.offer(self.seeds.take(now), unaided=False)
        self.seeds = self.seeds.take(later)

    def grow_clusters(self, count: int) -> None:
        """Clusters with few unsatisfied checks are trapping sets, or parts of logical errors."""
        choices, rng = int(self.rng.choice(_CHOICES)), self.rng
        largest = self.cores.sizes[0] + 1 if len(self.cores) else _LARGEST_CLUSTER
        clusters = Rows(np.ones(count, np.int64), rng.choice(self.faults, count))
        stages = [clusters]
        for _ in range(min(largest, _LARGEST_CLUSTER) - 1):
            clusters = self.noise.overlay(clusters, self._neighbours(clusters, choices))
            stages.append(clusters)
        self.offer(Rows.joined(stages), unaided=True)

    def vary_cores(self, count: int) -> None:
        """Exchange one fault of a core for a neighbour."""
        rng, parents = self.rng, self._parents(count)
        added = self._neighbours(parents, int(rng.choice(_CHOICES[:3])))
        dropped = parents.pick(np.arange(count), rng)
        rest = parents.where(parents.items != dropped[parents.owners])
        self.offer(self.noise.overlay(rest, added), unaided=False)

    def shift_cores(self, count: int) -> None:
        """Move cores by the code's symmetries. A decoder need not share those, so each is tried."""
        parents = self._parents(count)
        nodes, values = np.divmod(parents.items, self.noise.values)
        for image in self.noise.symmetries:
            for _ in range(self.noise.nodes.bit_length()):  # a random power, bit by bit
                nodes = np.where(
                    self.rng.integers(2, size=count)[parents.owners], image[nodes], nodes
                )
                image = image[image]
        shifted = Rows(parents.sizes, nodes * self.noise.values + values)
        self.offer(self.noise.overlay(Rows.empty(count), shifted), unaided=False)

    def _note_unaided(self, keys: Array) -> None:
        self.unaided = np.intersect1d(np.concatenate([self.unaided, keys]), self.cores.keys())

    def _parents(self, count: int) -> Rows:
        """Random cores, the likelier ones more often."""
        logs = self.noise.log_contained(self.cores)
        odds = np.exp((logs - logs.max()) * self.rng.choice([0.25, 1]))
        return self.cores.take(self.rng.choice(len(odds), count, p=odds / odds.sum()))

    def _neighbours(self, errors: Rows, choices: int) -> Rows:
        """For each error, the best of some faults that share a check with it."""
        rng, checks, count = self.rng, self.noise.checks, len(errors)
        if not choices:
            return Rows(np.ones(count, np.int64), rng.choice(self.faults, count))
        owners = np.repeat(np.arange(count), choices)
        faults = errors.pick(owners, rng)
        seen = np.flatnonzero(checks.sizes[faults])
        faults[seen] = self._on_check.pick(checks.pick(faults[seen], rng), rng)
        touched, syndromes = checks.take(faults), parities(errors, checks, self._width)
        gains = 2 * touched.sums(syndromes[owners[touched.owners], touched.items])
        gains -= rng.integers(2) * touched.sizes  # if always, faults with many checks never join
        scores = gains + rng.random() * np.log(self.noise.chances[faults]) + rng.random(len(faults))
        nodes, values = self.noise.nodes, self.noise.values
        taken = errors.owners * nodes + errors.items // values
        scores[np.isin(owners * nodes + faults // values, taken)] = -np.inf
        best = scores.reshape(count, choices).argmax(axis=1)
        return Rows(np.ones(count, np.int64), faults[np.arange(count) * choices + best])

    def _peel(self, errors: Rows) -> Rows:
        """Remove faults for as long as each error still fails: first in groups, then singly."""
        if len(self.cores) == MOST_CORES:  # peeling the unlikely ones would take all the time
            floor = self.noise.log_contained(self.cores)[-1]
            hopeful = np.flatnonzero(self.noise.log_contained(errors) > floor)
            errors = errors.take(np.union1d(hopeful, np.arange(min(len(errors), 32))))
        done, groups = [], 8
        while len(errors) and self.judge.spent < self._deadline:
            order = np.lexsort([self.rng.random(len(errors.items)), errors.owners])
            labels = (order - errors.starts[errors.owners]) % groups
            labels[self.noise.totals[errors.items // self.noise.values] == 1] = -1
            kept = np.ones(len(labels), bool)
            for label in range(labels.max(initial=-1) + 1):
                if self.judge.spent >= self._deadline:
                    break
                chosen = labels == label
                rows, failed = np.unique(errors.owners[chosen]), np.zeros(len(errors), bool)
                failed[rows] = self.judge.fails(errors.where(kept & ~chosen).take(rows))
                kept &= ~(chosen & failed[errors.owners])
            peeled = errors.where(kept)
            minimal = (peeled.sizes == errors.sizes) & (errors.sizes <= groups)
            done.append(peeled.take(np.flatnonzero(minimal)))
            errors, groups = (
                peeled.take(np.flatnonzero(~minimal)).distinct(),
                min(2 * groups, 2**20),
            )
        return Rows.joined([*done, errors.take(np.argsort(errors.sizes)[:_MOST_UNFINISHED])])


def weight_at(faults: int, place: int) -> tuple[int, int]:
    """The size of the set at this place, and how many of that size are left, itself included.

    >>> weight_at(4, 3), weight_at(4, 4), weight_at(4, 15)
    ((1, 1), (2, 6), (5, 0))
    """
    for weight in range(1, faults + 1):
        if place < (sets := math.comb(faults, weight)):
            return weight, sets - place
        place -= sets
    return faults + 1, 0


def sets_from(faults: int, place: int, most: int) -> Array:
    """The next sets of one size, as rows. A set a < b < ... has the rank C(a, 1) + C(b, 2) + ...

    Smaller sets come first. The order is fixed, so that a search can go on where it stopped.

    >>> sets_from(4, 5, 3).tolist()
    [[0, 2], [1, 2], [0, 3]]
    """
    weight, left = weight_at(faults, place)
    ranks = math.comb(faults, weight) - left + np.arange(min(left, most))
    binomials = [np.arange(faults)]
    for _ in range(weight - 1):
        binomials.append(binomials[-1].cumsum() - binomials[-1])
    sets = np.empty((len(ranks), weight), np.int64)
    for column in reversed(range(weight)):
        sets[:, column] = np.searchsorted(binomials[column], ranks, "right") - 1
        ranks -= binomials[column][sets[:, column]]
    return sets
