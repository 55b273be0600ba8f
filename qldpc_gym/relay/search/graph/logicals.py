"""The likeliest logical error in each region, under the priors of the shot.

A wrong answer holds about half the cost of some logical error, so this is the scale on which the
stop policy and the confidence see an answer. A burst or an erasure makes it far smaller than the
distance times a usual cost, and biased noise far larger.
"""

import math

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import copy
from qldpc_gym.relay.search.candidates.best import end_candidate, toggle_all
from qldpc_gym.relay.search.candidates.elimination import Guide, explore
from qldpc_gym.relay.search.graph.odds import ERASED_COST, IMPOSSIBLE_COST, NEVER_WAKES, degree
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Channel, Logical, Search

_NODES = 20
"""In one elimination, for each unit of the graph's distance."""
_LIGHTENINGS = 4
_CHEAP = 0.75
"""A node that costs under this share of a usual one may lie on a far likelier logical error."""
_MOST_CHECKS = 6
"""Nodes with few checks are tried first. On a dense code, more than these would outweigh a bias."""
_FIRST = -20.0
"""The belief that puts erased nodes before all others."""


@outline
def find_logicals(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Fill in `Odds.logicals` and `Channel.reach`. All nodes must sleep, and none be flipped."""
    channel: Channel = search.odds.channel[0]
    channel.reach, most = plan.nodes, 0.0
    for node in range(0 if channel.is_even else plan.nodes):
        cost = search.odds.marginal_cost[node]
        checks = min(degree(plan, node), _MOST_CHECKS if plan.exclusive else plan.checks)
        belief = _FIRST if cost < ERASED_COST else cost / math.log(2) + checks
        search.awake.belief[node] = belief if cost < IMPOSSIBLE_COST else NEVER_WAKES
    for region in range(plan.regions):
        logical: Logical = search.odds.logicals[region]
        logical.cost, logical.length = plan.distance * channel.typical, plan.distance
        count = 0 if channel.is_even else _find(plan, settings, search, region)
        if count:
            cost, squares = _costs(search, search.candidate.closest, 0, count)
            logical.cost, logical.length = cost, max(cost * cost / (squares + 1e-9), 1.0)
        most = max(most, logical.cost)
    channel.reach = max(plan.distance, int(min(most / channel.typical, plan.nodes)))


@inline
def _find(plan: Plan, settings: SearchSettings, search: Search, region: int) -> int:
    """Put it in `Candidate.closest`, and return its length.

    It starts from the likeliest of the graph's short logical errors, or from one among the cheap
    nodes, and is lightened while that helps.
    """
    candidate, guide = search.candidate, Guide(search.chains.early, 0, 0, 1.0, 0.0)
    count, least = _take_short(plan, search, region)
    usual = least / count if count else search.odds.channel[0].typical
    seeds = _list_cheap(plan, search, region, _CHEAP * usual)
    budget = _NODES * plan.distance
    explore(plan, settings, search, guide, search.best.faults, seeds, seeds + budget, False)
    end_candidate(plan, search)
    other = search.best.sizes[0].rival
    if other and _costs(search, candidate.rival, 0, other)[0] < least:
        count, least = other, _costs(search, candidate.rival, 0, other)[0]
        copy(candidate.closest, candidate.rival, count)
    for _ in range(_LIGHTENINGS if count and least > ERASED_COST else 0):
        toggle_all(plan, search, candidate.closest, count)
        explore(plan, settings, search, guide, candidate.closest, count, count + budget, True)
        count, before = end_candidate(plan, search), least
        copy(candidate.closest, candidate.nodes, count)
        least = _costs(search, candidate.closest, 0, count)[0]
        if least > 0.97 * before:
            break
    return count


@inline
def _take_short(plan: Plan, search: Search, region: int) -> tuple[int, float]:
    """Put a region's likeliest short one in `Candidate.closest`. Return its length and cost."""
    own, logicals, first, stop, least = plan.region_logicals, plan.logicals, 0, 0, math.inf
    for index in range(own.start[region], own.start[region + 1]):
        start, end = logicals.start[own.item[index]], logicals.start[own.item[index] + 1]
        cost = _costs(search, logicals.item, start, end)[0]
        if cost < least:
            first, stop, least = start, end, cost
    for index in range(first, stop):
        search.candidate.closest[index - first] = logicals.item[index]
    return stop - first, least


@inline
def _list_cheap(plan: Plan, search: Search, region: int, limit: float) -> int:
    """Put in `Best.faults` the region's nodes that cost under a limit, and count them."""
    first = max(region * plan.layers // plan.regions - plan.margin, 0)
    stop = min((region + 1) * plan.layers // plan.regions + plan.margin, plan.layers)
    count, limit = 0, min(max(limit, ERASED_COST), IMPOSSIBLE_COST)
    for node in range(plan.first_node[first], plan.first_node[stop]):
        search.best.faults[count] = node
        count += (search.odds.marginal_cost[node] < limit) & (plan.judged[plan.side[node]] != 0)
    return count


@inline
def _costs(search: Search, nodes: Array, first: int, stop: int) -> tuple[float, float]:
    """Their sum, and the sum of their squares."""
    total = squares = 0.0
    for index in range(first, stop):
        cost = max(search.odds.marginal_cost[nodes[index]], 0.0)
        total, squares = total + cost, squares + cost * cost
    return total, squares
