"""What the links tell one side of the other's beliefs, after each sweep.

Nearly all nodes are believed unflipped, which is what their far ends assume. So only a node that
may be flipped *speaks*, and only to far nodes that are awake.
"""

from qldpc_gym.jit.blocks import greater, maximum
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import prefetch
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import AwakeCounts, End, Search, Speaker

_LEAST_ODDS = 1e-9


@outline
def tell_links(plan: Plan, settings: SearchSettings, search: Search, count: int) -> None:
    """For the first `count` active places. One that has fallen silent says so once."""
    awake, chains, boost = search.awake, search.chains, search.odds.channel[0].boost
    counts: AwakeCounts = awake.counts[0]
    for place in range(counts.updated, counts.places):  # their first sweep was on the totals
        chains.odds[place] = boost * search.odds.quiet[awake.node[place]]
    active, was_loud, beliefs, speaking = chains.active, chains.loud, chains.belief, 0
    for index in range(count):
        place = active[speaking] = active[index]
        loud = greater(settings.loud, beliefs[place]) != 0
        speaking += loud | was_loud[place]
        was_loud[place] = loud
    for index in range(speaking):
        if not awake.speakers[active[index]].known:
            first = plan.links.start[awake.node[active[index]]]
            prefetch(plan.links.item, first)
            prefetch(search.odds.link, first)
            prefetch(search.odds.alone, awake.node[active[index]])
    for index in range(speaking):
        speaker: Speaker = awake.speakers[active[index]]
        if speaker.known < counts.places:
            _find_listeners(plan, search, active[index])
        _speak(search, active[index])
        search.progress[0].work += (speaker.stop - speaker.first) / 3


@inline
def _find_listeners(plan: Plan, search: Search, place: int) -> None:
    """Add an end for each far node that woke since this one last looked."""
    awake, odds, node = search.awake, search.odds, search.awake.node[place]
    speaker: Speaker = awake.speakers[place]
    first, stop = plan.links.start[node], plan.links.start[node + 1]
    if not speaker.known:
        speaker.first = speaker.stop = awake.counts[0].ends
        awake.counts[0].ends += stop - first + 1  # the loop below writes one past those it keeps
    ends, places, far_nodes, known = awake.ends, awake.place, plan.links.item, speaker.known
    old = new = speaker.stop
    for link in range(first, stop):
        ends[new].reply = link
        new += places[far_nodes[link]] > known
    speaker.stop, speaker.known = new, awake.counts[0].places
    for index in range(old, new):
        end: End = ends[index]
        link, far = end.reply, far_nodes[end.reply]
        end.far, end.reply, end.odds = places[far] - 1, -1, odds.channel[0].boost * odds.link[link]
        search.chains.told[index] = end.odds * odds.total[node]
        listener: Speaker = awake.speakers[end.far]
        for other in range(listener.first, listener.stop):
            if ends[other].far == place:
                end.reply, ends[other].reply = other, index


@inline
def _speak(search: Search, place: int) -> None:
    """A link with odds q tells its far node q (L + rest) / (1 + L rest).

    L is the likelihood ratio here, and `rest` this node's odds without the link.
    """
    awake, odds, told = search.awake, search.chains.odds, search.chains.told
    ratio, total = search.chains.likelihood[place], odds[place]
    least = max(search.odds.alone[awake.node[place]], 100 * _LEAST_ODDS)
    for index in range(awake.speakers[place].first, awake.speakers[place].stop):
        end: End = awake.ends[index]
        rest = maximum(total - told[end.reply] if end.reply >= 0 else total, least)
        message = end.odds * (ratio + rest) / (1.0 + ratio * rest)
        odds[end.far] = maximum(odds[end.far] + (message - told[index]), _LEAST_ODDS)
        told[index] = message
