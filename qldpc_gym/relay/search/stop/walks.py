"""Settle a close call between two classes by a random walk over their corrections.

Near threshold, the likeliest class is often not that of the likeliest error. The *moves* are the
cheap cycles that a few eliminations find around the faults. A walk that takes each by its odds
spends time in a class in proportion to the odds of all its corrections. It is as costly as several
legs, so it is done once, when a region's answer is accepted.
"""

import math

from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import copy
from qldpc_gym.jit.random import mix, uniform
from qldpc_gym.relay.search.candidates.best import (
    add_partners,
    cost_in_candidate,
    flip,
    joint_cost,
    list_window,
    note,
)
from qldpc_gym.relay.search.candidates.elimination import find_cycles, list_cycle, new_guide
from qldpc_gym.relay.search.candidates.proposals import any_chain
from qldpc_gym.relay.search.graph.odds import ERASED_COST
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.regions import logical_of
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import MOST_MOVES, MOVED_NODES, Move, Search

_NEVER = 7.0
"""A move that would raise the cost by more is not tried."""
_TIE = 0.1
_UNSEEN = 0.02
"""Added to the share of each class, as a short walk can miss a rare one."""


@outline
def settle(plan: Plan, settings: SearchSettings, search: Search) -> float:
    """Go over to the closest rival if its class is the likelier. Return the log of the ratio.

    That is infinite if there was no walk: the call is not close, or the region is too wide.
    """
    is_erased = logical_of(search).cost < ERASED_COST  # then the two classes tie exactly
    if search.progress[0].class_gap >= settings.walked_gap or is_erased:
        return math.inf
    if search.progress[0].is_light and search.progress[0].class_gap > _TIE:
        return math.inf  # an error under half the distance is always corrected
    count = _list_moves(plan, settings, search)
    if count > MOST_MOVES:
        return math.inf
    if count > 1:
        share = _walk(plan, search, count, settings.walk_sweeps)
    else:  # each class has one correction, and a walk would only add noise
        share = 1 / (1 + math.exp(_rise(plan, search, search.walk.moves[0])))
    if share > 0.5:
        for index in range(search.best.sizes[0].closest):
            flip(plan, search.best, search.candidate.closest[index])
            note(plan, search.best, search.candidate.closest[index])
    return abs(math.log((1 - share + _UNSEEN) / (share + _UNSEEN)))


@inline
def _list_moves(plan: Plan, settings: SearchSettings, search: Search) -> int:
    """The first is the rival itself. The eliminations start from the two classes in turn."""
    rival: Move = search.walk.moves[0]
    rival.first, rival.stop, rival.signature, count = 0, search.best.sizes[0].closest, 0, 1
    copy(search.walk.nodes, search.candidate.closest, rival.stop)
    rival.name = rival.is_taken = 0
    for index in range(rival.stop):
        rival.signature ^= plan.signature[search.walk.nodes[index]]
        rival.name ^= signed(mix(0, search.walk.nodes[index]))
    for turn in range(settings.walk_eliminations):
        guide = new_guide(search, search.chains.early, any_chain(search))
        for side in range(2):
            seeds = _list_seeds(plan, search, side)
            if turn & 1:
                _take(search, rival)
            budget = settings.walk_nodes * seeds
            cycles = find_cycles(plan, settings, search, guide, search.best.faults, seeds, budget)
            for index in range(cycles):
                if count <= MOST_MOVES:
                    count = _add_move(plan, settings, search, search.growth.closing[index], count)
            if turn & 1:
                _take(search, rival)
            if count > MOST_MOVES:
                return count
    return count


@inline
def _list_seeds(plan: Plan, search: Search, side: int) -> int:
    """Put in `Best.faults` a side's faults in either class."""
    count = list_window(plan, search, 1 << side)
    for index in range(search.best.sizes[0].closest):
        node = search.candidate.closest[index]
        if plan.side[node] == side and not search.best.flipped[node]:
            search.best.faults[count] = node
            count += 1
    return count


@outline
def _add_move(
    plan: Plan, settings: SearchSettings, search: Search, closing: int, count: int
) -> int:
    """Add a cycle if it is new and cheap, and stays within the two classes. Count the moves."""
    moves, cycle, size = (
        search.walk.moves,
        search.candidate.rival,
        list_cycle(plan, search, closing),
    )
    name, signature, rise = 0, 0, 0.0
    search.progress[0].work += size
    for index in range(size):
        name ^= signed(mix(0, cycle[index]))
        signature ^= plan.signature[cycle[index]]
    is_long = size > 2 * search.odds.channel[0].reach + 3
    if is_long or (signature and signature != moves[0].signature):
        return count
    for index in range(size):
        rise += _flip_cost(plan, search, cycle[index])
    if rise > settings.most_move_cost:
        return count
    for other in range(count):
        if moves[other].name == name:
            return count
    first = moves[count - 1].stop
    if count == MOST_MOVES or first + size > MOVED_NODES:
        return MOST_MOVES + 1
    move: Move = moves[count]
    move.first, move.stop, move.is_taken = first, first + size, 0
    move.name, move.signature = name, signature
    for index in range(size):
        search.walk.nodes[first + index] = cycle[index]
    return count + 1


@inline
def _walk(plan: Plan, search: Search, count: int, sweeps: int) -> float:
    """Return the share of the time that is spent in the rival's class, and undo the walk.

    A move is proposed by the sum of its nodes' costs. That counts a far node twice where it could
    pair with two of them, so a second draw corrects it by the joint cost.
    """
    walk, is_away, away = search.walk, 0, 0
    for index in range(walk.moves[count - 1].stop):
        walk.flip_cost[walk.nodes[index]] = math.nan
    for _ in range(sweeps):
        for number in range(count):
            move: Move = walk.moves[number]
            rough = _rough_rise(plan, search, move) if number else _rise(plan, search, move)
            proposed = rough < _NEVER and uniform(search.stream) * (1 + math.exp(rough)) < 1
            if proposed and uniform(search.stream) < math.exp(rough - _rise(plan, search, move)):
                _take(search, move)
                _outdate_costs(plan, search, move)
                is_away ^= move.signature != 0
            away += is_away
    search.progress[0].work += count * sweeps / 3
    for number in range(count):
        if walk.moves[number].is_taken:
            _take(search, walk.moves[number])
    return away / (count * sweeps)


@inline
def _flip_cost(plan: Plan, search: Search, node: int) -> float:
    cost = cost_in_candidate(plan, search, node)
    return -cost if search.best.flipped[node] else cost


@inline
def _rough_rise(plan: Plan, search: Search, move: Move) -> float:
    costs, rise = search.walk.flip_cost, 0.0
    for index in range(move.first, move.stop):
        node = search.walk.nodes[index]
        if math.isnan(costs[node]):
            costs[node] = _flip_cost(plan, search, node)
        rise += costs[node]
    return rise


@outline
def _rise(plan: Plan, search: Search, move: Move) -> float:
    members, size = search.clusters.members, move.stop - move.first
    for index in range(size):
        members[index] = search.walk.nodes[move.first + index]
    reach = add_partners(plan, search.best, members, size)
    before = joint_cost(plan, search, members, reach)
    _take(search, move)
    after = joint_cost(plan, search, members, reach)
    _take(search, move)
    search.progress[0].work += 2 * reach
    return after - before


@inline
def _take(search: Search, move: Move) -> None:
    """A cycle changes no check, and the walk is undone, so nothing else need know of this."""
    move.is_taken ^= 1
    for index in range(move.first, move.stop):
        search.best.flipped[search.walk.nodes[index]] ^= 1


@inline
def _outdate_costs(plan: Plan, search: Search, move: Move) -> None:
    for index in range(move.first, move.stop):
        node = search.walk.nodes[index]
        search.walk.flip_cost[node] = -search.walk.flip_cost[node]
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            search.walk.flip_cost[plan.links.item[end]] = math.nan
