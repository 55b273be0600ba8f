"""From the odds of mechanisms to those of nodes and links, and from nodes back to mechanisms."""

import math

from qldpc_gym.jit.compile import Array, inline, outline
from qldpc_gym.kernels.legs.plan import Lists, Plan
from qldpc_gym.kernels.legs.state import Best, Odds

IMPOSSIBLE = 1e-30
"""The odds that stand for a prior of 0, so that every cost is finite."""


@outline
def set_odds(plan: Plan, odds: Odds, given: Array, presumed: Array) -> None:
    nodes, links, count = plan.graph.nodes, plan.links, 0
    for node in range(nodes):
        odds.alone[node], odds.likeliest[node] = 0, -1
    for mechanism in range(plan.mechanisms):
        if presumed[mechanism]:
            count += 1
            odds.presumed[count] = mechanism
        first, second = plan.parts[2 * mechanism], plan.parts[2 * mechanism + 1]
        if (first < 0) != (second < 0):
            node = max(first, second)
            odds.alone[node] = _either(odds.alone[node], max(given[mechanism], 0))
            if odds.likeliest[node] < 0 or given[mechanism] > given[odds.likeliest[node]]:
                odds.likeliest[node] = mechanism
    odds.presumed[0] = count
    for node in range(nodes):
        total = odds.alone[node]
        for end in range(links.start[node], links.start[node + 1]):
            odds.link[end] = max(given[plan.link_mechanism[end]], 0)
            total += odds.link[end]
        odds.total[node] = max(total, IMPOSSIBLE)
    for node in range(nodes):
        # A link also flips one node alone, when something else undoes it on the far side.
        quiet = single = odds.alone[node] + IMPOSSIBLE
        for end in range(links.start[node], links.start[node + 1]):
            quiet += odds.link[end] * odds.total[links.item[end]]
            if not plan.exclusive:
                single += odds.link[end] * max(odds.total[links.item[end]] - odds.link[end], 0)
        odds.quiet[node], odds.cost[node] = quiet, 1 / single
    for node in range(nodes):
        for end in range(links.start[node], links.start[node + 1]):
            both = odds.cost[node] * odds.cost[links.item[end]]
            odds.pairing[end] = given[plan.link_mechanism[end]] * both
    for node in range(nodes):
        odds.cost[node] = math.log(odds.cost[node])


@inline
def _either(first: float, second: float) -> float:
    """The odds that just one of two events happens."""
    return (first + second) / (1 + first * second)


@outline
def report(plan: Plan, odds: Odds, best: Best, effects: Lists, answer: Array) -> None:
    """Explain the best nodes by mechanisms, and toggle the `effects` of each in `answer`."""
    links = plan.links
    for index in range(odds.presumed[0]):
        toggle(effects, odds.presumed[index + 1], answer)
    for node in range(plan.graph.nodes):
        if not best.flipped[node] or best.mark[node]:
            continue
        paired, gain = -1, 0.0 if plan.exclusive else 1.0
        undone, single = -1, odds.alone[node] if odds.likeliest[node] >= 0 else -1.0
        for end in range(links.start[node], links.start[node + 1]):
            far = links.item[end]
            if best.flipped[far] and far > node and not best.mark[far] and odds.pairing[end] > gain:
                paired, gain = end, odds.pairing[end]
            both = odds.link[end] * (odds.total[far] - odds.link[end])
            if odds.likeliest[far] >= 0 and both > single:
                undone, single = end, both
        if paired >= 0:
            toggle(effects, plan.link_mechanism[paired], answer)
            best.mark[links.item[paired]] = 1
        elif undone < 0:
            toggle(effects, odds.likeliest[node], answer)
        else:
            toggle(effects, plan.link_mechanism[undone], answer)
            toggle(effects, odds.likeliest[links.item[undone]], answer)
    for node in range(plan.graph.nodes):
        best.mark[node] = 0


@inline
def toggle(lists: Lists, index: int, bits: Array) -> None:
    for place in range(lists.start[index], lists.start[index + 1]):
        bits[lists.item[place]] ^= 1
