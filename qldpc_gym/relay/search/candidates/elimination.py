"""Eliminate over nodes that grow outward from some checks, those most believed flipped first.

Growth ends when the nodes can satisfy every check that they met, however far that takes it, as in
localized statistics decoding (arXiv:2406.18655). A node that depends on earlier ones closes a
cycle. That may lighten the candidate, or lead to another class: a *rival*.
"""

import math
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import count_bits, lowest_bit, signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import numbers
from qldpc_gym.jit.random import random_word
from qldpc_gym.relay.search.candidates.best import (
    cost_in_candidate,
    excuse,
    in_candidate,
    toggle_candidate,
)
from qldpc_gym.relay.search.candidates.frontier import (
    BUCKETS,
    empty,
    first_in,
    lowest_bucket,
    pop,
    push,
)
from qldpc_gym.relay.search.candidates.tableau import (
    add_row,
    clear,
    is_solved,
    list_hand,
    make_pivot,
    take,
    take_target,
    width,
)
from qldpc_gym.relay.search.chains.awake import AWAKE
from qldpc_gym.relay.search.graph.odds import degree
from qldpc_gym.relay.search.graph.plan import CHAINS, Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import BATCH, Search

_BUCKETS_A_BIT = 6
_LOWEST_BELIEF = -25
_LAST_RESORT = BUCKETS - 1
"""The bucket of the nodes whose prior is 0. They are taken only where nothing else solves."""
_PASSES = 3
_GAIN = 1e-4


class Guide(NamedTuple):
    """What orders and weighs the nodes of one elimination."""

    beliefs: Array
    """A row for each place."""
    chain: int
    salt: int
    blur: float
    """The share by which a node's cost moves to that with nothing known of the other side."""
    jitter: float
    """Added to `SearchSettings.jitter`."""


@inline
def new_guide(
    search: Search, beliefs: Array, chain: int, blur: float = 0.0, jitter: float = 0.0
) -> Guide:
    return Guide(beliefs, chain, signed(random_word(search.stream)) | 1, blur, jitter)


@outline
def solve_around(
    plan: Plan, settings: SearchSettings, search: Search, guide: Guide, check: int, excusing: bool
) -> bool:
    """Make the candidate satisfy a check and all that it takes to, and say whether it does.

    Where that is impossible, `excusing` gives up the fewest checks that it has to.
    """
    tableau = search.tableau
    _begin(search)
    _enter(plan, settings, search, guide, check, 0)
    cycles = _grow(plan, settings, search, guide, 0, plan.nodes, True)
    if not is_solved(tableau):
        if not excusing or lowest_bucket(search.frontier) >= 0:
            return False
        for row in range(1, tableau.height[0]):
            if _is_unsatisfied(search, tableau.check[row]) and not is_solved(tableau):
                take(tableau, tableau.check, row, row + 1)
                make_pivot(tableau, -1 - tableau.check[row])
    take_target(tableau)
    for index in range(list_hand(tableau)):
        node = tableau.pivot[tableau.holders[index]]
        if node < 0:
            excuse(search, -1 - node)
        else:
            toggle_candidate(plan, search, node)
    spare = settings.spare_nodes + tableau.height[0]
    _lighten(plan, search, guide, _grow(plan, settings, search, guide, cycles, spare, False), False)
    return True


@outline
def explore(
    plan: Plan,
    settings: SearchSettings,
    search: Search,
    guide: Guide,
    seeds: Array,
    count: int,
    budget: int,
    keep_class: bool,
) -> None:
    """Lighten the candidate by the cycles among `budget` nodes around the nodes `seeds`.

    Unless it is to keep its class, leave the cheapest rival in `Candidate.rival`.
    """
    cycles = find_cycles(plan, settings, search, guide, seeds, count, budget)
    rival = _lighten(plan, search, guide, cycles, keep_class)
    search.best.sizes[0].rival = list_cycle(plan, search, rival) if rival >= 0 else 0


@outline
def find_cycles(
    plan: Plan,
    settings: SearchSettings,
    search: Search,
    guide: Guide,
    seeds: Array,
    count: int,
    budget: int,
) -> int:
    """Take `budget` nodes around the seeds. Count those in `Growth.closing`."""
    tableau, start, checks = search.tableau, plan.node_checks.start, plan.node_checks.item
    _begin(search)
    for index in range(count):
        for edge in range(start[seeds[index]], start[seeds[index] + 1]):
            if not tableau.row[checks[edge]] and tableau.height[0] < tableau.room:
                _enter(plan, settings, search, guide, checks[edge], 0)
    return _grow(plan, settings, search, guide, 0, budget, False)


@inline
def list_cycle(plan: Plan, search: Search, node: int) -> int:
    """Put in `Candidate.rival` the cycle that a node closes, and return its length."""
    tableau, checks = search.tableau, plan.node_checks
    take(tableau, checks.item, checks.start[node], checks.start[node + 1])
    size = list_hand(tableau)
    for index in range(size):
        search.candidate.rival[index] = tableau.pivot[tableau.holders[index]]
    search.candidate.rival[size] = node
    return size + 1


@inline
def _begin(search: Search) -> None:
    clear(search.tableau)
    empty(search.frontier)
    search.best.sizes[0].stamp += 1


@inline
def _is_unsatisfied(search: Search, check: int) -> bool:
    return bool(search.best.residual[check] != search.candidate.parity[check])


@outline
def _enter(
    plan: Plan, settings: SearchSettings, search: Search, guide: Guide, check: int, hops: int
) -> None:
    """Give a check its row, and queue its new nodes. `hops` sleepers lie between it and the seeds.

    Much of a probe's time goes here, and three short loops with no random branch take the least.
    """
    growth, seen, stamp = search.growth, search.best.seen, search.best.sizes[0].stamp
    nodes, arrivals, buckets = plan.check_nodes.item, growth.arrivals, growth.buckets
    start, stop = plan.check_nodes.start[check], plan.check_nodes.start[check + 1]
    add_row(search.tableau, check, _is_unsatisfied(search, check))
    search.progress[0].work += (stop - start) / 8
    for first in range(start, stop, BATCH):
        new = 0
        for edge in range(min(first + BATCH, stop) - 1, first - 1, -1):
            new = 2 * new + signed(seen[nodes[edge]] != stamp)
        count = count_bits(new)
        for index in range(count):
            node = arrivals[index] = nodes[first + lowest_bit(new)]
            buckets[index] = _bucket(settings, search, guide, node, hops)
            new &= new - 1
        for index in range(count):
            node = arrivals[index]
            seen[node], growth.hops[node] = stamp, hops
            push(search.frontier, node, buckets[index])


@inline
def _bucket(settings: SearchSettings, search: Search, guide: Guide, node: int, hops: int) -> int:
    """The candidate's faults come first. A sleeper has no row of beliefs, and reads any in vain."""
    sleeps = signed(search.awake.place[node] == 0)
    row = search.awake.place[node] + sleeps - 1
    own = numbers(guide.beliefs)[row * CHAINS + guide.chain] + np.float32(sleeps) * AWAKE
    belief = min(own, search.awake.belief[node] + np.float32(settings.hop * hops))
    spread = np.float32((settings.jitter + guide.jitter) / 256)
    jitter = spread * np.float32((node + 1) * guide.salt >> 56 & 255)
    belief += jitter - search.growth.bonus[node]
    bucket = min(int((belief - _LOWEST_BELIEF) * _BUCKETS_A_BIT), _LAST_RESORT)
    return 0 if in_candidate(search, node) else max(bucket, 1)


@outline
def _grow(
    plan: Plan,
    settings: SearchSettings,
    search: Search,
    guide: Guide,
    cycles: int,
    budget: int,
    solving: bool,
) -> int:
    """Take nodes from the queue. List those that close a cycle after `cycles` others; count all."""
    tableau, growth = search.tableau, search.growth
    start, checks = plan.node_checks.start, plan.node_checks.item
    for _ in range(budget):
        bucket = lowest_bucket(search.frontier)
        if bucket < 0 or (bucket == _LAST_RESORT and not solving):
            break
        node = first_in(search.frontier, bucket)
        if tableau.room <= plan.checks and tableau.height[0] + degree(plan, node) > tableau.room:
            break
        pop(search.frontier, bucket)
        for edge in range(start[node], start[node + 1]):
            if not tableau.row[checks[edge]]:
                hops = 0 if search.awake.place[node] else growth.hops[node] + 1
                _enter(plan, settings, search, guide, checks[edge], hops)
        search.progress[0].work += 2 + width(tableau) / 2
        take(tableau, checks, start[node], start[node + 1])
        if not make_pivot(tableau, node):
            growth.closing[cycles] = node
            cycles += 1
        elif solving and is_solved(tableau):
            break
    return cycles


@outline
def _lighten(plan: Plan, search: Search, guide: Guide, cycles: int, keep_class: bool) -> int:
    """Flip each cycle that lowers the candidate's cost. Return the cheapest rival's node, or -1."""
    tableau, start, checks = search.tableau, plan.node_checks.start, plan.node_checks.item
    rival, least, reach = -1, math.inf, search.odds.channel[0].reach
    _cost_pivots(plan, search, guide)
    for _ in range(_PASSES):
        rival, least, improved = -1, math.inf, False
        for index in range(cycles):
            node = search.growth.closing[index]
            take(tableau, checks, start[node], start[node + 1])
            added = 0
            for word in range(width(tableau)):
                bits, flipped = tableau.hand[word], tableau.flipped[word]
                added += count_bits(bits) - 2 * count_bits(bits & flipped)
            if added > reach + 2:  # too costly to be of interest, and long to add up
                continue
            size, rise, signature = list_hand(tableau), 0.0, plan.signature[node]
            for member in range(size):
                rise += tableau.rise[tableau.holders[member]]
                signature ^= tableau.signature[tableau.holders[member]]
            if signature and keep_class:
                continue
            if not signature and rise > 0 and not in_candidate(search, node):
                continue
            rise += _flip_cost(plan, search, guide, node)
            if rise < -_GAIN:
                toggle_candidate(plan, search, node)
                for member in range(size):
                    row = tableau.holders[member]
                    toggle_candidate(plan, search, tableau.pivot[row])
                    tableau.rise[row] = -tableau.rise[row]
                    tableau.flipped[row >> 6] ^= 1 << (row & 63)
                improved = True
            elif signature and rise < least:
                rival, least = node, rise
        search.progress[0].work += cycles * (1 + width(tableau) / 4)
        if not improved:
            break
    return rival


@inline
def _flip_cost(plan: Plan, search: Search, guide: Guide, node: int) -> float:
    """Of flipping a node in the candidate."""
    joint = cost_in_candidate(plan, search, node)
    cost: float = joint + guide.blur * (search.odds.marginal_cost[node] - joint)
    return -cost if in_candidate(search, node) else cost


@inline
def _cost_pivots(plan: Plan, search: Search, guide: Guide) -> None:
    tableau = search.tableau
    for word in range(width(tableau)):
        tableau.flipped[word] = 0
    for row in range(1, tableau.height[0]):
        node = tableau.pivot[row]
        if not tableau.free[row >> 6] >> (row & 63) & 1 and node >= 0:
            tableau.rise[row] = _flip_cost(plan, search, guide, node)
            tableau.signature[row] = plan.signature[node]
            tableau.flipped[row >> 6] |= in_candidate(search, node) << (row & 63)
