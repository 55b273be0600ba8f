"""A graph's short logical errors, as a few eliminations find them, and so its distance."""

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import copy, row, view
from qldpc_gym.jit.records import refer
from qldpc_gym.relay.search.candidates.best import end_candidate, toggle_all
from qldpc_gym.relay.search.candidates.elimination import explore, new_guide
from qldpc_gym.relay.search.graph.plan import Plan, with_regions
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Search, Sizes, new_search

_FEWEST_SEEDS, _SEEDS = 12, 48
_SEEDS_A_REGION = 3
_ENOUGH_WORK = 4e6
"""About a tenth of a second, after which only the fewest seeds are tried."""
_LIGHTENINGS = 6
_FIRST_BUDGET = 64
_MOST_NODES = 8192
"""In one elimination. A graph whose logical errors need more has a large distance."""
_LARGE = 32

_RULES = SearchSettings(hop=2.0, jitter=4.0)


def measured(plan: Plan) -> Plan:
    """The plan with its distance, its regions, and some short logical errors in each."""
    search = new_search(plan, 0, 0)
    search.odds.cost[:], search.odds.channel["reach"] = 1, plan.nodes
    search.awake.belief[:] = np.diff(plan.node_checks.start)
    seeds = np.random.default_rng(0).permutation(np.flatnonzero(plan.signature))
    found = _find_from(plan, search, seeds[:_SEEDS])
    if not found:
        return with_regions(plan, _LARGE, 0, [])
    shortest = min(found, key=len)
    span = int(np.ptp(plan.node_layer[shortest])) + 1
    plan = with_regions(plan, len(shortest), span, found)
    for region in range(plan.regions if plan.regions > 1 else 0):
        own = seeds[plan.node_layer[seeds] * plan.regions // plan.layers == region]
        found += _find_from(plan, search, own[:_SEEDS_A_REGION])
    return with_regions(plan, plan.distance, span, found)


def _find_from(plan: Plan, search: Search, seeds: Array) -> list[Array]:
    found, budget = list[Array](), np.array([_FIRST_BUDGET])
    for index, seed in enumerate(seeds.tolist()):
        if index >= _FEWEST_SEEDS and search.progress["work"][0, 0] > _ENOUGH_WORK:
            break
        if count := _find_short(plan, _RULES, search, seed, budget):
            found.append(search.candidate.rival[0, :count].copy())
        elif index and not found:
            break
    return found


@kernel
def _find_short(
    plan_arrays: Plan, settings: SearchSettings, searches: Search, seed: int, budget: Array
) -> int:
    """Put in `Candidate.rival` a short logical error near a node, and return its length, or 0.

    `budget[0]` is the nodes to try first, and is doubled until there is such an error among them.
    """
    plan, settings, search = refer(view(plan_arrays)), refer(settings), refer(row(searches, 0))
    sizes: Sizes = search.best.sizes[0]
    search.best.faults[0] = seed
    while True:
        guide = new_guide(search, search.chains.early, 0)
        explore(plan, settings, search, guide, search.best.faults, 1, budget[0], False)
        if sizes.rival or budget[0] >= min(_MOST_NODES, plan.nodes):
            break
        budget[0] *= 2
    count = sizes.rival
    for _ in range(_LIGHTENINGS if count else 0):
        count = _lighten(plan, settings, search, count)
    return count


@inline
def _lighten(plan: Plan, settings: SearchSettings, search: Search, count: int) -> int:
    rival, guide = search.candidate.rival, new_guide(search, search.chains.early, 0)
    toggle_all(plan, search, rival, count)
    explore(plan, settings, search, guide, rival, count, min(48 * count, _MOST_NODES), True)
    count = end_candidate(plan, search)
    copy(rival, search.candidate.nodes, count)
    return count
