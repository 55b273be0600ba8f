"""The best correction so far, and how it takes the better parts of others.

Where another correction differs from it, the nodes fall into clusters that share no check. Each
cluster can be flipped on its own, and is if that satisfies more checks or lowers the cost. So no
chain has to be right everywhere at once. The cost is that of both sides together.
"""

import math

from qldpc_gym.jit.bits import lowest_bit, signed
from qldpc_gym.jit.compile import Array, inline, outline
from qldpc_gym.kernels.legs.odds import IMPOSSIBLE
from qldpc_gym.kernels.legs.plan import Plan
from qldpc_gym.kernels.legs.state import FIRST, STAMP, STOP, Best, Odds, Search

_DIFFERS, _REFUSED = 1, 2
_WORTH = 1e-6
"""A smaller gain is rounding."""


@outline
def offer(plan: Plan, search: Search, decisions: Array, chains: int, first_voter: int) -> None:
    """Try the corrections in the bits `chains` of `decisions`, within the leg's layers.

    The one in bit i records its dissent in bit `first_voter + i`.
    """
    best, counters, count = search.best, search.counters, 0
    if not chains:
        return
    for node in range(plan.first_node[counters[FIRST]], plan.first_node[counters[STOP]]):
        if (decisions[node] & chains) | best.flipped[node]:
            best.differing[count] = node
            count += 1
    while chains:
        chain = lowest_bit(chains)
        chains &= chains - 1
        for index in range(count):
            node = signed(best.differing[index])
            best.mark[node] = (decisions[node] >> chain & 1) ^ best.flipped[node]
        # Clusters that lose alone may win together, where links join them across the sides.
        for wanted in range(_DIFFERS, _REFUSED + 1):
            for index in range(count):
                node = signed(best.differing[index])
                if best.mark[node] == wanted:
                    size, crossed = _grow(plan, best, node, wanted)
                    worth_trying = wanted == _DIFFERS or crossed
                    if worth_trying and _try(plan, search, size, first_voter + chain):
                        for member in range(size):
                            best.mark[best.cluster[member]] = _REFUSED * (wanted == _DIFFERS)


@inline
def _grow(plan: Plan, best: Best, seed: int, wanted: int) -> tuple[int, bool]:
    """Collect and unmark the cluster of `seed`. Return its size, and whether it crosses a link."""
    graph, links = plan.graph, plan.links
    best.cluster[0], best.mark[seed] = seed, 0
    size, done, crossed = 1, 0, False
    while done < size:
        node = signed(best.cluster[done])
        done += 1
        for edge in range(graph.column_start[node], graph.column_start[node + 1]):
            check = graph.column_check[edge]
            for far in range(graph.check_start[check], graph.check_start[check + 1]):
                other = graph.check_column[far]
                if best.mark[other] == wanted:
                    best.cluster[size], best.mark[other] = other, 0
                    size += 1
        if wanted == _REFUSED:
            for end in range(links.start[node], links.start[node + 1]):
                partner = links.item[end]
                if best.mark[partner] == wanted and best.flipped[partner] == best.flipped[node]:
                    best.cluster[size], best.mark[partner] = partner, 0
                    size, crossed = size + 1, True
    return size, crossed


@inline
def _try(plan: Plan, search: Search, size: int, voter: int) -> bool:
    """Flip the cluster if that is better. True if it was refused for its cost alone."""
    best, layers = search.best, search.layers
    signature, low, high = 0, plan.layers, 0
    for index in range(size):
        node = best.cluster[index]
        signature ^= plan.signature[node]
        low, high = (
            min(low, signed(plan.node_layer[node])),
            max(high, signed(plan.node_layer[node])),
        )
    change = _flip(plan, best, size)
    if change > 0:
        _flip(plan, best, size)
    if change:
        return False
    search.counters[STAMP] += 1
    reach = _add_partners(plan, best, size, search.counters[STAMP])
    rise = _cost(plan, search.odds, best, reach)
    _flip(plan, best, size)
    rise -= _cost(plan, search.odds, best, reach)
    better = rise < -_WORTH
    if better:
        _flip(plan, best, size)
    if signature and _satisfied(plan, best, size):
        for layer in range(low, high + 1):
            if better:
                layers.votes[layer], layers.dissent[layer] = 0, (1 << voter) - 1
                layers.gap[layer] = -rise
            else:
                layers.dissent[layer] |= 1 << voter
                layers.gap[layer] = min(layers.gap[layer], max(rise, 0.0))
    return not better


@inline
def _flip(plan: Plan, best: Best, size: int) -> int:
    """Flip the cluster, and return the rise in unsatisfied checks."""
    graph, change = plan.graph, 0
    for index in range(size):
        node = best.cluster[index]
        best.flipped[node] ^= 1
        for edge in range(graph.column_start[node], graph.column_start[node + 1]):
            check = graph.column_check[edge]
            best.residual[check] ^= 1
            change += 2 * signed(best.residual[check]) - 1
    return change


@inline
def _satisfied(plan: Plan, best: Best, size: int) -> bool:
    graph, unsatisfied = plan.graph, 0
    for index in range(size):
        node = best.cluster[index]
        for edge in range(graph.column_start[node], graph.column_start[node + 1]):
            unsatisfied |= best.residual[graph.column_check[edge]]
    return unsatisfied == 0


@inline
def _add_partners(plan: Plan, best: Best, size: int, stamp: int) -> int:
    """Append the flipped nodes that links tie to the cluster: its cost depends on them too."""
    for index in range(size):
        best.seen[best.cluster[index]] = stamp
    done = 0
    while done < size:
        node = best.cluster[done]
        done += 1
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            far = plan.links.item[end]
            if best.flipped[far] and best.seen[far] != stamp:
                best.cluster[size], best.seen[far] = far, stamp
                size += 1
    return size


@inline
def _cost(plan: Plan, odds: Odds, best: Best, size: int) -> float:
    """Minus the log of the odds of the flipped nodes, summed over the ways to pair them by links.

    The sum is taken node by node, keeping the chance that each far node is still unpaired. That
    is exact where flipped nodes are linked in stars or short paths, as they nearly always are.
    It leaves out two links that cancel on one node, which is rare where links are the less likely.
    """
    links, cost = plan.links, 0.0
    for index in range(size):
        best.unpaired[best.cluster[index]] = 1.0
    for index in range(size):
        node = best.cluster[index]
        if not best.flipped[node]:
            continue
        cost += odds.cost[node]
        if plan.side[node]:
            continue
        ways = 1.0
        for end in range(links.start[node], links.start[node + 1]):
            if best.flipped[links.item[end]]:
                ways += odds.pairing[end] * best.unpaired[links.item[end]]
        if ways != 1:
            ways = ways if ways > 1e-6 else IMPOSSIBLE
            cost -= math.log(ways)
            for end in range(links.start[node], links.start[node + 1]):
                far = links.item[end]
                if best.flipped[far]:
                    taken = odds.pairing[end] * best.unpaired[far] / ways
                    best.unpaired[far] *= 1 - min(max(taken, 0.0), 1.0)
    return cost
