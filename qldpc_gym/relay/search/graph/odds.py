"""From the odds of mechanisms to those of nodes and links, and from nodes back to mechanisms."""

import math

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.graph.plan import Lists, Plan
from qldpc_gym.relay.search.state import Channel, Odds, Search

IMPOSSIBLE = 1e-30
"""The odds that stand for a prior of 0, so that every cost is finite."""

IMPOSSIBLE_COST = 60.0
"""A node that costs more has such a prior."""
NEVER_WAKES = 1e6
"""Its belief at rest."""
ERASED_COST = 0.01
"""A node that costs less is as likely flipped as not."""

MAX_LLR = 10.5
"""The legs run in float32, whose rounding a clip much above this would reach."""
LIMIT = math.tanh(MAX_LLR / 2)

_ROUNDED_UP = 1 + 2.0**-23
"""Odds come as float32, and a bound must hold for the true ones."""

_QUIETEST = 0.02
"""BP sees the odds raised until a check fires this often: clipped messages must outweigh priors."""

_LOUDEST = 0.25
"""A check at rest sends no higher odds, so that any event is a rise."""

_SMALL_ODDS = 0.1
"""Up to here, the odds of an odd number of events are the sum of theirs, within half a percent."""

_LIKELY_LINK = 2.0
"""A link is likelier than its parts if its odds are this many times those of one of them."""


@outline
def set_odds(plan: Plan, search: Search, given: Array, presumed: Array) -> None:
    odds, nodes, count = search.odds, plan.nodes, 0
    channel: Channel = odds.channel[0]
    for node in range(nodes):
        odds.alone[node], odds.likeliest[node] = 0, -1
    for mechanism in range(plan.mechanisms):
        odds.possible[mechanism] = given[mechanism] > 0
        if presumed[mechanism]:
            odds.presumed[count] = mechanism
            count += 1
        first, second = plan.parts[2 * mechanism], plan.parts[2 * mechanism + 1]
        if (first < 0) != (second < 0):
            node = max(first, second)
            odds.alone[node] = _either(odds.alone[node], max(given[mechanism], 0))
            if odds.likeliest[node] < 0 or given[mechanism] > given[odds.likeliest[node]]:
                odds.likeliest[node] = mechanism
    qubits = plan.mechanisms // 3 if plan.exclusive else 0
    for qubit in range(qubits):  # a Y has what is given for it beyond an X and a Z at once
        both = given[qubit] * given[qubits + qubit]
        odds.possible[2 * qubits + qubit] = given[2 * qubits + qubit] + both >= 1e-6 * both
    channel.presumed, channel.unseen = count, 0.0
    for index in range(plan.unseen.start[1]):
        channel.unseen = any_of(
            channel.unseen, max(given[plan.unseen.item[index]], 0) * _ROUNDED_UP
        )
    for node in range(nodes):
        _set_total(plan, odds, given, node)
    for node in range(nodes):
        _set_single(plan, odds, node)
    likely_links = 0.0
    for node in range(nodes):
        likely_links += _set_pairings(plan, odds, given, node)
    for node in range(nodes):
        search.weights[node] = odds.cost[node] = math.log(odds.cost[node])
    _summarize(plan, odds, likely_links)


@inline
def _set_total(plan: Plan, odds: Odds, given: Array, node: int) -> None:
    first, stop, total = plan.links.start[node], plan.links.start[node + 1], odds.alone[node]
    for end in range(first, stop):
        odds.link[end] = max(given[plan.link_mechanism[end]], 0)
        total += odds.link[end]
    if total > _SMALL_ODDS and not plan.exclusive:
        total = odds.alone[node]
        for end in range(first, stop):
            total = _either(total, odds.link[end])
    odds.total[node] = max(total, IMPOSSIBLE)
    odds.marginal_cost[node] = -math.log(odds.total[node])


@inline
def _set_single(plan: Plan, odds: Odds, node: int) -> None:
    """A link also flips one node alone, when something else undoes it on the far side.

    This leaves in `cost` one over the odds of the node alone.
    """
    quiet, undone = odds.alone[node] + IMPOSSIBLE, 0.0
    odds.undone[node], likeliest = -1, odds.alone[node] if odds.likeliest[node] >= 0 else -1.0
    for end in range(plan.links.start[node], plan.links.start[node + 1]):
        far = plan.links.item[end]
        both = odds.link[end] * max(odds.total[far] - odds.link[end], odds.alone[far])
        quiet += odds.link[end] * odds.total[far]
        undone += 0 if plan.exclusive else both
        if both > likeliest and odds.likeliest[far] >= 0:
            odds.undone[node], likeliest = end, both
    odds.quiet[node] = quiet
    odds.cost[node] = 1 / (_either(odds.alone[node], min(undone, 1.0)) + IMPOSSIBLE)


@inline
def _set_pairings(plan: Plan, odds: Odds, given: Array, node: int) -> float:
    """Return the odds of the node's links that are likelier than their parts."""
    alone, cost, likely_links = odds.alone[node], odds.cost[node], 0.0
    for end in range(plan.links.start[node], plan.links.start[node + 1]):
        far, link = plan.links.item[end], float(odds.link[end])
        link = link if link else given[plan.link_mechanism[end]]
        if not plan.exclusive:  # a link tells nothing about a node that is erased anyway
            link *= (1 - alone * alone) * (1 - odds.alone[far] * odds.alone[far])
        odds.pairing[end] = link * cost * odds.cost[far]
        likely_links += link * (link > _LIKELY_LINK * min(alone, odds.alone[far]))
    return likely_links


@inline
def _either(first: float, second: float) -> float:
    """The odds that just one of two events happens."""
    return (first + second) / (1 + first * second)


@inline
def any_of(first: float, second: float) -> float:
    """The odds that one or both of two events happen."""
    return first + second + first * second


@inline
def _summarize(plan: Plan, odds: Odds, likely_links: float) -> None:
    channel: Channel = odds.channel[0]
    events, faults, every, cost = IMPOSSIBLE, IMPOSSIBLE, IMPOSSIBLE, 0.0
    channel.impossible, least, most = 0, math.inf, -math.inf
    for node in range(plan.nodes):
        own = odds.marginal_cost[node]
        events, every = events + odds.total[node] * degree(plan, node), every + odds.total[node]
        channel.impossible += own > IMPOSSIBLE_COST
        if plan.judged[plan.side[node]]:
            chance = odds.total[node] / (1 + odds.total[node])
            faults, cost = faults + chance, cost + chance * own
            least, most = min(least, own), max(most, own)
    channel.is_even, channel.link_share = most <= least + 1e-4, likely_links / every
    channel.faults, channel.all_faults = faults, every
    channel.noise, channel.typical = events / max(plan.checks, 1), max(cost / faults, 0.1)
    channel.boost = min(max(_QUIETEST / channel.noise, 1.0), 1e12)


@inline
def degree(plan: Plan, node: int) -> int:
    count: int = plan.node_checks.start[node + 1] - plan.node_checks.start[node]
    return count


@outline
def set_rest(plan: Plan, search: Search) -> None:
    """One flooding sweep from the priors with no events, to first order in the odds."""
    rest, total, boost = search.rest, search.odds.total, search.odds.channel[0].boost
    start, checks = plan.node_checks.start, plan.node_checks.item
    for check in range(plan.checks):
        heard = 0.0
        for edge in range(plan.check_nodes.start[check], plan.check_nodes.start[check + 1]):
            heard += total[plan.check_nodes.item[edge]]
        rest.heard[check] = min(max(boost * heard, 1e-4), _LOUDEST)
        rest.product[check] = 1.0
    for node in range(plan.nodes):
        odds = boost * total[node]
        for edge in range(start[node], start[node + 1]):
            odds *= rest.heard[checks[edge]]
        is_possible = search.odds.marginal_cost[node] < IMPOSSIBLE_COST
        belief = -math.log2(max(odds, 1e-40)) if is_possible else NEVER_WAKES
        search.awake.belief[node] = rest.belief[node] = belief
        for edge in range(start[node], start[node + 1]):
            sent = min(odds / rest.heard[checks[edge]], 1 / 3)  # waking divides by the message
            rest.message[edge] = min((1 - sent) / (1 + sent), LIMIT)
            rest.product[checks[edge]] *= rest.message[edge]
    for check in range(plan.checks):
        rest.alarm[check] = (1 - 2 * rest.heard[check]) / (1 + 2 * rest.heard[check])
        rest.heard[check] = math.log2(rest.heard[check])


@outline
def report(plan: Plan, search: Search, count: int, effects: Lists, answer: Array) -> bool:
    """Explain the first `count` faults by mechanisms, and toggle their `effects` in `answer`.

    Return whether the priors allow all of those mechanisms.
    """
    odds, best, links, done = search.odds, search.best, plan.links, search.clusters.number
    possible = True
    for index in range(odds.channel[0].presumed):
        toggle(effects, odds.presumed[index], answer)
    for index in range(count):
        node = best.faults[index]
        if done[node]:
            continue
        done[node] = 1
        paired, gain = -1, 0.0 if plan.exclusive else 1.0
        undone = odds.undone[node]
        for end in range(links.start[node], links.start[node + 1]):
            far = links.item[end]
            if best.flipped[far] and not done[far] and odds.pairing[end] > gain:
                paired, gain = end, odds.pairing[end]
            if plan.exclusive and best.flipped[far]:  # twins share a node, and may come out as a Y
                possible &= odds.possible[plan.link_mechanism[end]] != 0
        if paired >= 0:
            toggle(effects, plan.link_mechanism[paired], answer)
            done[links.item[paired]] = 1
        elif undone < 0:
            toggle(effects, odds.likeliest[node], answer)
            possible &= odds.possible[odds.likeliest[node]] != 0
        else:
            toggle(effects, plan.link_mechanism[undone], answer)
            toggle(effects, odds.likeliest[links.item[undone]], answer)
            possible &= odds.possible[plan.link_mechanism[undone]] != 0
            possible &= odds.possible[odds.likeliest[links.item[undone]]] != 0
    for index in range(count):
        done[best.faults[index]] = 0
    return possible


@inline
def toggle(lists: Lists, index: int, bits: Array) -> None:
    for place in range(lists.start[index], lists.start[index + 1]):
        bits[lists.item[place]] ^= 1
