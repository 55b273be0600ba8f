"""The sources of candidates: chains, matchings and eliminations. Each offers what it finds."""

import numpy as np

from qldpc_gym.jit.bits import lowest_bit, signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.random import random_word
from qldpc_gym.relay.matching.blossom import match
from qldpc_gym.relay.search.candidates.best import (
    cost_in_candidate,
    excuse,
    list_faults,
    next_set,
    toggle_candidate,
)
from qldpc_gym.relay.search.candidates.elimination import new_guide, solve_around
from qldpc_gym.relay.search.candidates.offers import COMPLETION, NO_VOTE, REPAIR, offer
from qldpc_gym.relay.search.graph.plan import CHAINS, MATCHED, UNMATCHED, Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Progress, Search


@outline
def offer_chains(plan: Plan, search: Search, chains: int) -> None:
    awake, best, decisions, count = search.awake, search.best, search.chains.decision, 0
    flipping = search.chains.active
    for place in range(awake.counts[0].places):
        flipping[count] = place
        count += decisions[place] != 0
    while chains:
        chain = lowest_bit(chains)
        chains &= chains - 1
        # Most chains agree with the best, and that is quicker to see than to offer.
        differs = 0
        for index in range(count):
            node = awake.node[flipping[index]]
            differs |= decisions[flipping[index]] >> chain & 1 ^ _is_new(search, node)
        for index in range(best.sizes[0].changed):
            node = best.changed[index]
            place = awake.place[node]
            differs |= _is_new(search, node) & (place == 0 or decisions[place - 1] == 0)
        if differs:
            _try_chain(plan, search, chain)
            offer(plan, search, chain)


@inline
def _is_new(search: Search, node: int) -> int:
    new: int = search.best.flipped[node] ^ search.best.backdrop[node]
    return new


@outline
def _try_backdrop(plan: Plan, search: Search) -> None:
    for index in range(search.best.sizes[0].changed):
        if _is_new(search, search.best.changed[index]):
            toggle_candidate(plan, search, search.best.changed[index])


@outline
def _try_chain(plan: Plan, search: Search, chain: int) -> None:
    _try_backdrop(plan, search)
    decisions = search.chains.decision
    for place in range(search.awake.counts[0].places):
        if decisions[place] >> chain & 1:
            toggle_candidate(plan, search, search.awake.node[place])


@inline
def any_chain(search: Search) -> int:
    chain: int = signed(random_word(search.stream)) & (CHAINS - 1)
    return chain


@outline
def repair(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Satisfy the region's checks that the best correction does not, one cluster after another."""
    progress: Progress = search.progress[0]
    guide = new_guide(search, search.chains.mean, any_chain(search))
    stop = plan.first_check[progress.core_stop]
    check = next_set(search.best.residual, plan.first_check[progress.core_first], stop)
    while check < stop:
        solve_around(plan, settings, search, guide, check, True)
        offer(plan, search, REPAIR)
        check = next_set(search.best.residual, check + 1, stop)


@outline
def complete_chain(plan: Plan, settings: SearchSettings, search: Search, stuck: int) -> bool:
    """Make a solution of one of the `stuck` chains, and say whether that worked."""
    awake, chain = search.awake, any_chain(search)
    while not stuck >> chain & 1:
        chain = (chain + 1) & (CHAINS - 1)
    guide, solved = new_guide(search, search.chains.mean, chain), True
    _try_chain(plan, search, chain)
    for index in range(awake.counts[0].checks):
        check = awake.checks[index]
        if solved and search.best.residual[check] != search.candidate.parity[check]:
            solved = solve_around(plan, settings, search, guide, check, False)
    offer(plan, search, COMPLETION)
    return solved


@outline
def offer_matchings(plan: Plan, search: Search, in_doubt: bool) -> None:
    """Match a shot's events exactly, once, on the sides that allow it.

    Each side is matched given the best correction's other side. Where that is in doubt, they are
    first matched by their priors alone.
    """
    progress: Progress = search.progress[0]
    if progress.is_matched or not (plan.matching[0] or plan.matching[1]):
        return
    progress.is_matched = True
    if in_doubt and plan.links.start[plan.nodes]:
        _offer_matching(plan, search, False)
    _offer_matching(plan, search, True)


@outline
def _offer_matching(plan: Plan, search: Search, jointly: bool) -> None:
    """There must be no backdrop."""
    best, odds = search.best, search.odds
    defects, edges, count = search.growth.closing, search.candidate.rival, 0
    if jointly:
        _reweigh(plan, search, True)
    check = next_set(best.syndrome, 0, plan.checks)
    while check < plan.checks:
        defects[count] = check
        count += plan.matching[plan.check_side[check]] != UNMATCHED
        check = next_set(best.syndrome, check + 1, plan.checks)
    weights = search.weights if jointly else odds.marginal_cost
    size = match(plan.edges, weights, defects, count, search.matcher, edges)
    if jointly:
        _reweigh(plan, search, False)
    search.progress[0].work += 8 * count
    for index in range(best.sizes[0].changed):
        node = best.changed[index]
        if _is_new(search, node) and plan.matching[plan.side[node]]:
            toggle_candidate(plan, search, node)
    for index in range(size):
        toggle_candidate(plan, search, edges[index])
    for index in range(count):
        check = defects[index]
        unmatched = best.residual[check] != search.candidate.parity[check]
        if unmatched and plan.matching[plan.check_side[check]] == MATCHED:
            excuse(search, check)
    offer(plan, search, NO_VOTE)


@outline
def _reweigh(plan: Plan, search: Search, jointly: bool) -> None:
    """Set the weights at the far ends of the faults' links, or put them back."""
    for index in range(list_faults(plan, search.best, 0, plan.layers, 3)):
        node = search.best.faults[index]
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            far = plan.links.item[end]
            cost = cost_in_candidate(plan, search, far) if jointly else search.odds.cost[far]
            search.weights[far] = np.float32(cost)
