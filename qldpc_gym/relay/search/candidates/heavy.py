"""Challenge a heavy answer: one that holds the larger half of some logical error.

BP has then missed the smaller half, and its next legs tend to miss it again. So each side is
decoded anew by means that owe nothing to BP.
"""

import math

from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.random import uniform
from qldpc_gym.relay.search.candidates.best import in_candidate, list_window, toggle_all
from qldpc_gym.relay.search.candidates.elimination import explore, new_guide
from qldpc_gym.relay.search.candidates.exchanges import exchange_on_side, set_discounts
from qldpc_gym.relay.search.candidates.offers import NO_VOTE, offer
from qldpc_gym.relay.search.candidates.proposals import any_chain
from qldpc_gym.relay.search.candidates.rivals import answer_rival
from qldpc_gym.relay.search.graph.plan import MATCHED, Plan
from qldpc_gym.relay.search.regions import age
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Channel, Layer, Progress, Search

_LEAST_SHARE = 0.6
_MOST_SHARE = 150.0
"""The bounds on the work of exchanges, relative to that of the legs."""
_SHUFFLED = 30.0
"""A jitter that leaves nothing of the order of the beliefs."""
_WORK_A_NODE = 2.5
"""In an elimination of one side, for each node of the graph."""
_MOST_FAULTS = 12
_FEWEST_TRIES = 4
_TRIES_A_VOTE = 100


@outline
def challenge(plan: Plan, settings: SearchSettings, search: Search, legs_work: float) -> bool:
    """Say whether another class was offered.

    The sides are offered together, since a wrong answer made of Y errors is in the wrong class on
    both, and either side alone only loses by changing.
    """
    progress: Progress = search.progress[0]
    contested = -1
    for side in range(2):
        if plan.judged[side] and plan.matching[side] != MATCHED:
            is_vote = _shuffle(plan, settings, search, side, legs_work)
            search.layers[progress.core_first].votes += is_vote
            rival = _exchange(plan, settings, search, side, legs_work)
            if _changes_class(plan, search, side):
                contested = side
            elif rival and contested < 0:
                offer(plan, search, NO_VOTE)  # a rival must meet the answer at its lightest
                toggle_all(plan, search, search.exchange.found, rival)
                contested = side
    if contested >= 0:
        answer_rival(plan, settings, search, any_chain(search), contested)
    else:
        offer(plan, search, NO_VOTE)
    return contested >= 0


@inline
def _exchange(
    plan: Plan, settings: SearchSettings, search: Search, side: int, legs_work: float
) -> int:
    """Lighten a side of the candidate. Return the length of a rival in `Exchange.found`, or 0.

    After more legs it goes further, and from other prices, so each try is independent of the last.
    Some tries count the links from the other side, which is first freed from the answer's pull.
    """
    channel: Channel = search.odds.channel[0]
    share = min((settings.even_noise / channel.noise) ** 5, _MOST_SHARE)
    if share < _LEAST_SHARE:
        return 0
    legs = age(search)
    doublings = math.log2(share * legs)
    limit = channel.typical * (settings.most_excess + settings.more_excess * doublings)
    own_share = uniform(search.stream) if legs > 1 else 0.5
    budget = share * (settings.least_work + legs_work / legs)
    is_linked = legs == 1 or (legs > 2 and uniform(search.stream) < 0.5)
    is_linked = is_linked and plan.links.start[plan.nodes] > 0
    if is_linked and not plan.judged[1 - side]:
        other_limit = channel.typical * settings.other_excess
        exchange_on_side(plan, settings, search, 1 - side, other_limit, own_share, budget / 2)
    if is_linked:
        set_discounts(plan, search, 1 - side, True)
    exchange_on_side(plan, settings, search, side, limit, own_share, budget)
    if is_linked:
        set_discounts(plan, search, 1 - side, False)
    rival: int = search.exchange.counts[0].found
    return rival


@inline
def _shuffle(
    plan: Plan, settings: SearchSettings, search: Search, side: int, legs_work: float
) -> bool:
    """Where the chains seldom find a solution, eliminate in random orders.

    That is the way on a dense graph. It finds an error of a few faults, and no heavier one. Return
    whether there were so many tries that they count as a vote.
    """
    progress: Progress = search.progress[0]
    layer: Layer = search.layers[progress.core_first]
    count = list_window(plan, search, 1 << side)
    is_heavy = plan.distance - 1 <= 2 * count <= 2 * _MOST_FAULTS
    tries = int(legs_work / (_WORK_A_NODE * plan.nodes))
    if not is_heavy or 2 * layer.solutions >= layer.legs or tries < _FEWEST_TRIES:
        return False
    for _ in range(tries):
        guide = new_guide(search, search.chains.early, any_chain(search), 1.0, _SHUFFLED)
        explore(plan, settings, search, guide, search.best.faults, count, plan.nodes, False)
    return tries >= _TRIES_A_VOTE


@inline
def _changes_class(plan: Plan, search: Search, side: int) -> bool:
    signature = 0
    for index in range(search.best.sizes[0].candidate):
        node = search.candidate.nodes[index]
        if plan.side[node] == side and in_candidate(search, node) != search.best.flipped[node]:
            signature ^= plan.signature[node]
    return signature != 0
