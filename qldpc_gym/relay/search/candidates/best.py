"""The best correction so far, a candidate beside it, and what each costs."""

import math

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import lowest_bit, nonzero_bytes, signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.graph.odds import IMPOSSIBLE, toggle
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.state import Best, Progress, Search, Sizes

_EVER, _CHANGED = 1, 2
"""The bits of `Best.listed`."""

_IN_CANDIDATE = 2
"""In `Candidate.differs`, beside the bit that says whether the node differs."""


@outline
def forget(plan: Plan, best: Best) -> None:
    for layer in range(plan.layers):
        node = best.latest[layer] - 1
        while node >= 0:
            best.flipped[node] = best.backdrop[node] = best.listed[node] = 0
            node = best.earlier[node] - 1
        best.latest[layer] = 0
    residual, syndrome = best.residual, best.syndrome
    for check in range(plan.checks):
        residual[check] = 0
    for check in range(plan.checks):
        syndrome[check] = 0
    best.sizes[0].changed = 0


@inline
def flip(plan: Plan, best: Best, node: int) -> int:
    """Return the rise in unsatisfied checks. A flip that is to last must be `note`d."""
    residual, checks, change = best.residual, plan.node_checks.item, 0
    best.flipped[node] ^= 1
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        residual[checks[edge]] ^= 1
        change += 2 * signed(residual[checks[edge]]) - 1
    return change


@inline
def note(plan: Plan, best: Best, node: int) -> None:
    sizes: Sizes = best.sizes[0]
    if not best.listed[node] & _EVER:
        layer = plan.node_layer[node]
        best.earlier[node], best.latest[layer] = best.latest[layer], node + 1
    if not best.listed[node] & _CHANGED:
        best.changed[sizes.changed] = node
        sizes.changed += 1
    best.listed[node] = _EVER | _CHANGED


@outline
def list_faults(plan: Plan, best: Best, first: int, stop: int, sides: int) -> int:
    """Put in `faults` the flipped nodes of these layers and this mask of sides. Count them."""
    count = 0
    for layer in range(first, stop):
        node = best.latest[layer] - 1
        while node >= 0:
            if best.flipped[node] & sides >> plan.side[node]:
                best.faults[count] = node
                count += 1
            node = best.earlier[node] - 1
    return count


@inline
def list_window(plan: Plan, search: Search, sides: int) -> int:
    """The same for the layers of the region's window."""
    progress: Progress = search.progress[0]
    return list_faults(plan, search.best, progress.window_first, progress.window_stop, sides)


@outline
def set_backdrop(plan: Plan, best: Best, first: int, stop: int) -> int:
    """Hold all faults outside these layers as they are. List and count those within."""
    sizes: Sizes = best.sizes[0]
    for index in range(sizes.changed):
        node = best.changed[index]
        best.listed[node] = _EVER
        if best.backdrop[node] != best.flipped[node]:
            best.backdrop[node] ^= 1
            toggle(plan.node_checks, node, best.syndrome)
    sizes.changed = 0
    count = list_faults(plan, best, first, stop, 3)
    for index in range(count):
        node = best.faults[index]
        best.backdrop[node] = 0
        toggle(plan.node_checks, node, best.syndrome)
        note(plan, best, node)
    return count


@inline
def excuse(search: Search, check: int) -> None:
    """Go on as if a check read otherwise, since no correction satisfies it with the rest."""
    search.best.residual[check] ^= 1
    search.best.syndrome[check] ^= 1
    search.progress[0].excused += 1
    search.progress[0].is_open = False


@inline
def next_set(bits: Array, first: int, stop: int) -> int:
    """The first index in the range whose byte is not zero, or else `stop`."""
    while first < stop:
        ones = nonzero_bytes(bits, first)
        if ones:
            found: int = first + lowest_bit(ones)
            return min(found, stop)
        first += 64
    return stop


@inline
def toggle_candidate(plan: Plan, search: Search, node: int) -> None:
    candidate = search.candidate
    if not candidate.differs[node]:
        candidate.nodes[search.best.sizes[0].candidate] = node
        search.best.sizes[0].candidate += 1
    candidate.differs[node] = (candidate.differs[node] | _IN_CANDIDATE) ^ 1
    toggle(plan.node_checks, node, candidate.parity)


@outline
def toggle_all(plan: Plan, search: Search, nodes: Array, count: int) -> None:
    for index in range(count):
        toggle_candidate(plan, search, nodes[index])


@inline
def in_candidate(search: Search, node: int) -> int:
    """Whether the candidate flips a node."""
    flipped: int = (search.best.flipped[node] ^ search.candidate.differs[node]) & 1
    return flipped


@outline
def end_candidate(plan: Plan, search: Search) -> int:
    """Make the candidate the best again. The nodes that differed stay listed: count them."""
    candidate, count = search.candidate, 0
    for index in range(search.best.sizes[0].candidate):
        node = candidate.nodes[index]
        if candidate.differs[node] & 1:
            toggle(plan.node_checks, node, candidate.parity)
            candidate.nodes[count] = node
            count += 1
        candidate.differs[node] = 0
    search.best.sizes[0].candidate = 0
    return count


@inline
def cost_in_candidate(plan: Plan, search: Search, node: int) -> float:
    """Of one node, if each far node that the candidate flips is free to pair with it."""
    ways, far_ends = 1.0, plan.links.item
    for end in range(plan.links.start[node], plan.links.start[node + 1]):
        if in_candidate(search, far_ends[end]):
            ways += search.odds.pairing[end]
    cost: float = search.odds.cost[node]
    return cost if ways == 1 else cost - math.log(ways if ways > 1e-6 else IMPOSSIBLE)


@outline
def add_partners(plan: Plan, best: Best, nodes: Array, size: int) -> int:
    """Append the flipped nodes that links tie to these: their cost depends on those too."""
    best.sizes[0].stamp += 1
    stamp, done = best.sizes[0].stamp, 0
    for index in range(size):
        best.seen[nodes[index]] = stamp
    while done < size:
        node = nodes[done]
        done += 1
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            far = plan.links.item[end]
            if best.flipped[far] and best.seen[far] != stamp:
                nodes[size], best.seen[far] = far, stamp
                size += 1
    return size


@outline
def joint_cost(plan: Plan, search: Search, nodes: Array, size: int) -> float:
    """Minus the log of the odds of the flipped nodes, summed over the ways to pair them by links.

    The sum is taken node by node, keeping the chance that each far node is still unpaired. That
    is exact where flipped nodes are linked in stars or short paths, as they nearly always are.
    It leaves out two links that cancel on one node, which is rare where links are the less likely.
    """
    links, odds, best, cost = plan.links, search.odds, search.best, 0.0
    for index in range(size):
        best.unpaired[nodes[index]] = 1.0
    for index in range(size):
        node = nodes[index]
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
