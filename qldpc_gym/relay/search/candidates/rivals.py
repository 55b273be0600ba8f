"""Look for corrections in other classes than the best, and make the most of each.

The two sides settle in each other's favour. So a rival on one side looks costly until the other
side has *answered* it, by moving its faults to where they pair with the rival's.
"""

import math

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import rough_log2
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.candidates.best import in_candidate, list_window, toggle_all
from qldpc_gym.relay.search.candidates.elimination import explore, new_guide
from qldpc_gym.relay.search.candidates.offers import NO_VOTE, offer
from qldpc_gym.relay.search.candidates.proposals import any_chain
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Progress, Search, Sizes


@outline
def probe(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Look around the region's faults for a lighter correction, and for the closest rival.

    Nodes go by their early beliefs, as a chain that has settled on the best rules out its rivals.
    """
    sizes: Sizes = search.best.sizes[0]
    guide = new_guide(search, search.chains.early, any_chain(search), settings.blur)
    faults, rival = search.best.faults, search.candidate.rival
    for side in range(2):
        count = 0
        for index in range(list_window(plan, search, plan.judged[side] & 1 << side)):
            faults[count] = faults[index]
            count += not search.layers[plan.node_layer[faults[index]]].rests
        explore(
            plan, settings, search, guide, faults, count, settings.probed_nodes * (count + 2), False
        )
        offer(plan, search, NO_VOTE)
        if sizes.rival:
            toggle_all(plan, search, rival, sizes.rival)
            answer_rival(plan, settings, search, guide.chain, side)


@outline
def pursue_newest(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Offer again the closest rival that this leg refused, with the other side's answer."""
    if search.progress[0].newest_rise < math.inf and plan.links.start[plan.nodes]:
        newest, count, side = search.candidate.newest, search.best.sizes[0].newest, 0
        toggle_all(plan, search, newest, count)
        for index in range(count):
            side = plan.side[newest[index]] if plan.signature[newest[index]] else side
        answer_rival(plan, settings, search, any_chain(search), side)


@outline
def judge_closest(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Offer a close rival again, as the best may have changed since. Set `Progress.class_gap`."""
    progress: Progress = search.progress[0]
    progress.class_gap, count = math.inf, search.best.sizes[0].closest
    if progress.closest_rise < settings.judged_gap and count <= 3 * search.odds.channel[0].reach:
        toggle_all(plan, search, search.candidate.closest, count)
        progress.closest_rise = math.inf
        offer(plan, search, NO_VOTE)
        progress.class_gap = progress.closest_rise


@outline
def answer_rival(
    plan: Plan, settings: SearchSettings, search: Search, chain: int, side: int
) -> None:
    """The candidate has a rival on `side`. Lighten each side given the other, and offer it."""
    sizes: Sizes = search.best.sizes[0]
    guide = new_guide(search, search.chains.early, chain)
    budget = settings.answering_nodes * plan.distance
    for _ in range(settings.turns):
        count, before = _list_seeds(plan, search, side), sizes.candidate
        if not count:
            break
        faults = list_window(plan, search, 1 << side)
        _set_bonuses(plan, search, search.best.faults, faults, side)
        _set_bonuses(plan, search, search.candidate.nodes, before, side)
        explore(plan, settings, search, guide, search.candidate.rival, count, budget, True)
        _clear_bonuses(plan, search, search.best.faults, faults)
        _clear_bonuses(plan, search, search.candidate.nodes, before)
        if sizes.candidate == before:
            break
        side ^= 1
    offer(plan, search, NO_VOTE)


@inline
def _list_seeds(plan: Plan, search: Search, side: int) -> int:
    """Put in `Candidate.rival` the far nodes whose cost its changes on a side bear on."""
    candidate, links, count = search.candidate, plan.links, 0
    for index in range(search.best.sizes[0].candidate):
        node = candidate.nodes[index]
        if plan.side[node] == side and in_candidate(search, node) != search.best.flipped[node]:
            for end in range(links.start[node], links.start[node + 1]):
                far = links.item[end]
                if (in_candidate(search, node) or in_candidate(search, far)) and count < plan.nodes:
                    candidate.rival[count] = far
                    count += 1
    return count


@outline
def _set_bonuses(plan: Plan, search: Search, nodes: Array, count: int, side: int) -> None:
    """At the far ends of those of the nodes that the candidate flips on a side."""
    links, odds, bonus = plan.links, search.odds, search.growth.bonus
    for index in range(count):
        node = nodes[index]
        if plan.side[node] == side and in_candidate(search, node):
            for end in range(links.start[node], links.start[node + 1]):
                far = links.item[end]
                ratio = 1.0 + odds.link[end] / odds.total[node] / odds.total[far]
                bonus[far] = max(bonus[far], rough_log2(ratio))


@outline
def _clear_bonuses(plan: Plan, search: Search, nodes: Array, count: int) -> None:
    for index in range(count):
        for end in range(plan.links.start[nodes[index]], plan.links.start[nodes[index] + 1]):
            search.growth.bonus[plan.links.item[end]] = 0.0
