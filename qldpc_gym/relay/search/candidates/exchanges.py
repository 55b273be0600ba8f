"""Exchange clusters of faults for other nodes that explain the same events, on one side.

BP misses a light error whose faults cancel most of one another's events, and settles on the rest
of some logical error. That answer is *heavy*: it spends much on each event. So each event is given
a *price*, its share of the cost of its cluster, and a depth-first search adds nodes that are cheap
for the events that they explain. A node that touches an event *breaks* that cluster, whose other
events must then be explained again too. Each check that is opened on the way pays a toll.

The *excess* of a partial exchange is its cost less the prices, plus the tolls. A branch ends where
that passes a limit. An ordinary answer has low prices and leaves next to nothing to try, so the
work goes to the heavy ones, on a dense graph as on a sparse one.
"""

from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.candidates.best import (
    cost_in_candidate,
    in_candidate,
    list_window,
    toggle_candidate,
)
from qldpc_gym.relay.search.candidates.clusters import cluster_by_checks, find
from qldpc_gym.relay.search.candidates.exchange_state import (
    MOST_OPTIONS,
    MOST_STEPS,
    Event,
    ExchangeCounts,
    Group,
    Step,
)
from qldpc_gym.relay.search.graph.odds import degree
from qldpc_gym.relay.search.graph.plan import Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Search

_UNITS = 256
"""In a nat. Whole numbers let every change be undone exactly."""
_CLOSED = 1 << 28
"""Added to the excess of a node that may not be chosen."""
_MOST_FAULTS = 20
"""A larger cluster is left as it is."""
_EDGES_A_UNIT = 25
"""Of work."""


@outline
def set_excesses(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Those of the nodes where there are no events, under the present priors."""
    counts: ExchangeCounts = search.exchange.counts[0]
    mean_degree = max(plan.node_checks.start[plan.nodes], 1) / max(plan.nodes, 1)
    counts.toll = int(_UNITS * settings.toll * search.odds.channel[0].typical / mean_degree)
    for node in range(plan.nodes):
        search.exchange.excess[node] = _cost(search, node) + counts.toll * degree(plan, node)


@outline
def exchange_on_side(
    plan: Plan,
    settings: SearchSettings,
    search: Search,
    side: int,
    limit: float,
    own_share: float,
    budget: float,
) -> None:
    """Lighten the candidate until no exchange does.

    The cheapest other class that was met is left in `Exchange.found`. `own_share` of an event's
    price comes from its own fault, and the rest from that fault's whole cluster.
    """
    counts: ExchangeCounts = search.exchange.counts[0]
    counts.last_limit = int(_UNITS * limit)
    stride = int(_UNITS * settings.excess_stride * search.odds.channel[0].typical) + 1
    counts.edges_left = int(budget * _EDGES_A_UNIT)
    while True:
        faults = _list_faults(plan, search, side)
        _set_prices(plan, search, faults, own_share)
        _deepen(plan, search, stride)
        _clear_prices(plan, search)
        if not _is_lighter(counts):
            break
        for index in range(counts.found):
            toggle_candidate(plan, search, search.exchange.found[index])
    search.progress[0].work += budget - counts.edges_left / _EDGES_A_UNIT


@inline
def _cost(search: Search, node: int) -> int:
    cost: int = int(_UNITS * max(search.odds.marginal_cost[node], 0.0))
    discount: int = signed(search.exchange.discount[node])
    return cost - discount


@outline
def set_discounts(plan: Plan, search: Search, side: int, is_on: bool) -> None:
    """Count the links from the candidate's faults on a side, or stop counting them."""
    exchange = search.exchange
    for index in range(_list_faults(plan, search, side)):
        node = search.best.faults[index]
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            far = plan.links.item[end]
            exchange.excess[far] += exchange.discount[far]
            exchange.discount[far] = 0
            if is_on:
                linked = int(_UNITS * max(cost_in_candidate(plan, search, far), 0.0))
                exchange.discount[far] = max(_cost(search, far) - linked, 0)
                exchange.excess[far] -= exchange.discount[far]


@inline
def _list_faults(plan: Plan, search: Search, side: int) -> int:
    """Put the candidate's faults in the region's window in `Best.faults`, and count them."""
    faults = search.best.faults
    count = 0
    for index in range(list_window(plan, search, 1 << side)):
        faults[count] = faults[index]
        count += in_candidate(search, faults[index])
    for index in range(search.best.sizes[0].candidate):
        node = search.candidate.nodes[index]
        is_added = in_candidate(search, node) and not search.best.flipped[node]
        if is_added and plan.side[node] == side:
            faults[count] = node
            count += 1
    return count


@outline
def _set_prices(plan: Plan, search: Search, faults: int, own_share: float) -> None:
    """List the events cluster by cluster, and lower the excess of their nodes."""
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    cluster_by_checks(plan, search.clusters, search.best.faults, faults)
    counts.events = 0
    counts.groups = 0
    for root in range(faults):
        if find(search.clusters, root) == root and _is_small(search, root):
            _price_cluster(plan, search, root, own_share)
    _lower_excesses(plan, search)


@inline
def _is_small(search: Search, root: int) -> bool:
    size = 1
    member = search.clusters.ring[root]
    while member != root:
        size += 1
        member = search.clusters.ring[member]
    return size <= _MOST_FAULTS


@inline
def _price_cluster(plan: Plan, search: Search, root: int, own_share: float) -> None:
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    group: Group = exchange.groups[counts.groups]
    start = plan.node_checks.start
    checks = plan.node_checks.item
    group.root = root
    group.first = counts.events
    group.signature = 0
    group.touches = 0
    unpriced = 0
    member = root
    while True:
        node = search.best.faults[member]
        group.signature ^= plan.signature[node]
        unpriced += _cost(search, node)
        for edge in range(start[node], start[node + 1]):
            exchange.visits[checks[edge]] ^= 1
        member = search.clusters.ring[member]
        if member == root:
            break
    while True:
        node = search.best.faults[member]
        events = 0
        for edge in range(start[node], start[node + 1]):
            events += exchange.visits[checks[edge]]
        for edge in range(start[node], start[node + 1]):
            if exchange.visits[checks[edge]]:
                event: Event = exchange.events[counts.events]
                event.check = checks[edge]
                event.group = counts.groups
                event.price = int(own_share * _cost(search, node) / events)
                unpriced -= event.price
                counts.events += 1
                exchange.event[event.check] = counts.events
                exchange.visits[event.check] = 0
        member = search.clusters.ring[member]
        if member == root:
            break
    group.stop = counts.events
    for index in range(group.first, group.stop):
        share = unpriced // (group.stop - index)
        exchange.events[index].price += share
        unpriced -= share
    counts.groups += group.stop > group.first


@inline
def _clear_prices(plan: Plan, search: Search) -> None:
    counts: ExchangeCounts = search.exchange.counts[0]
    for index in range(counts.events):
        event: Event = search.exchange.events[index]
        _shift(plan, search, event.check, event.price + counts.toll)
        search.exchange.event[event.check] = 0


@inline
def _shift(plan: Plan, search: Search, check: int, change: int) -> None:
    """Change the excess of every node on a check."""
    excess = search.exchange.excess
    nodes = plan.check_nodes.item
    first = plan.check_nodes.start[check]
    stop = plan.check_nodes.start[check + 1]
    for edge in range(first, stop):
        excess[nodes[edge]] += change
    search.exchange.counts[0].edges_left -= stop - first


@inline
def _is_lighter(counts: ExchangeCounts) -> bool:
    return bool(counts.found and counts.found_excess < 0)


@inline
def _deepen(plan: Plan, search: Search, stride: int) -> None:
    """Raise the limit by strides, from just above the best first step.

    Under the high prices of a very heavy answer, one branch could otherwise take the whole budget.
    """
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    first: Step = exchange.steps[0]
    counts.found = 0
    counts.found_excess = counts.last_limit
    if not first.stop:
        return
    strides = max((counts.last_limit - exchange.excess[exchange.options[0]]) // stride - 1, 0)
    while strides >= 0 and counts.edges_left > 0 and not _is_lighter(counts):
        counts.limit = counts.last_limit - strides * stride
        _walk(plan, search)
        strides -= 1


@outline
def _walk(plan: Plan, search: Search) -> None:
    """Stop at the first exchange that lowers the cost, or when the budget is spent.

    A node that was tried stays closed while its later siblings are, so no set is met twice.
    """
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    exchange.steps[0].next = 0
    counts.waiting = 0
    counts.signature = 0
    depth = 0
    while depth >= 0:
        step: Step = exchange.steps[depth]
        if step.next > step.first:
            _take_back(plan, search, step)
        is_over = step.next == step.stop or _is_lighter(counts) or counts.edges_left < 0
        if is_over or step.excess + exchange.excess[exchange.options[step.next]] >= counts.limit:
            for index in range(step.first, step.next):
                exchange.excess[exchange.options[index]] -= _CLOSED
            depth -= 1
            continue
        excess = step.excess + _take_next(plan, search, step)
        check = _next_check(search)
        if check < 0:
            _keep_if_best(search, depth, excess)
        elif depth + 1 < MOST_STEPS:
            depth += 1
            deeper: Step = exchange.steps[depth]
            _begin_step(deeper, step.stop, excess)
            _add_options(plan, search, deeper, check)


@inline
def _begin_step(step: Step, first: int, excess: int) -> None:
    step.first = first
    step.next = first
    step.stop = first
    step.excess = excess


@inline
def _lower_excesses(plan: Plan, search: Search) -> None:
    """The first step may take any node that this brings under the limit, but for the faults."""
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    excess = exchange.excess
    nodes = plan.check_nodes.item
    cheap = exchange.found
    limit = counts.last_limit
    count = 0
    for index in range(counts.events):
        event: Event = exchange.events[index]
        fall = event.price + counts.toll
        first = plan.check_nodes.start[event.check]
        stop = plan.check_nodes.start[event.check + 1]
        for edge in range(first, stop):
            node = nodes[edge]
            before = excess[node]
            excess[node] = before - fall
            cheap[count] = node
            count += (before >= limit) & (before - fall < limit)
        counts.edges_left -= stop - first
    step: Step = exchange.steps[0]
    _begin_step(step, 0, 0)
    for index in range(count):
        if not in_candidate(search, cheap[index]):
            _insert(search, step, cheap[index], MOST_OPTIONS // 4)


@inline
def _add_options(plan: Plan, search: Search, step: Step, check: int) -> None:
    room = search.exchange.counts[0].limit - step.excess
    for edge in range(plan.check_nodes.start[check], plan.check_nodes.start[check + 1]):
        node = plan.check_nodes.item[edge]
        if search.exchange.excess[node] < room:
            _insert(search, step, node, MOST_OPTIONS)


@inline
def _insert(search: Search, step: Step, node: int, room: int) -> None:
    """Keep a step's options in the order of their excess. Past `room`, the worst is dropped."""
    options = search.exchange.options
    excess = search.exchange.excess
    place = step.stop
    while place > step.first and excess[options[place - 1]] > excess[node]:
        options[place] = options[place - 1]
        place -= 1
    options[place] = node
    search.exchange.counts[0].edges_left -= step.stop - place
    step.stop = min(step.stop + 1, room)


@inline
def _take_next(plan: Plan, search: Search, step: Step) -> int:
    """Return the node's excess."""
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    node = exchange.options[step.next]
    excess: int = signed(exchange.excess[node])
    step.next += 1
    step.waiting = counts.waiting
    step.signature = counts.signature
    exchange.excess[node] += _CLOSED
    counts.signature ^= plan.signature[node]
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        check = plan.node_checks.item[edge]
        if exchange.event[check]:
            _break(search, exchange.events[exchange.event[check] - 1].group)
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        check = plan.node_checks.item[edge]
        _visit(plan, search, check, 1)
        if _is_open(search, check):
            exchange.waiting[counts.waiting] = check
            counts.waiting += 1
    return excess


@inline
def _take_back(plan: Plan, search: Search, step: Step) -> None:
    exchange = search.exchange
    node = exchange.options[step.next - 1]
    exchange.counts[0].waiting = step.waiting
    exchange.counts[0].signature = step.signature
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        check = plan.node_checks.item[edge]
        _visit(plan, search, check, -1)
        if exchange.event[check]:
            exchange.groups[exchange.events[exchange.event[check] - 1].group].touches -= 1


@inline
def _break(search: Search, number: int) -> None:
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    group: Group = exchange.groups[number]
    group.touches += 1
    if group.touches == 1:
        counts.signature ^= group.signature
        for index in range(group.first, group.stop):
            exchange.waiting[counts.waiting] = exchange.events[index].check
            counts.waiting += 1


@inline
def _visit(plan: Plan, search: Search, check: int, change: int) -> None:
    before = _charge(search, check)
    search.exchange.visits[check] += change
    _shift(plan, search, check, _charge(search, check) - before)


@inline
def _charge(search: Search, check: int) -> int:
    """What one more node on a check adds to the excess."""
    exchange = search.exchange
    charge: int = exchange.counts[0].toll
    if exchange.event[check] and not exchange.visits[check]:
        charge = -exchange.events[exchange.event[check] - 1].price
    elif _is_open(search, check):
        charge = -charge
    return charge


@inline
def _is_open(search: Search, check: int) -> bool:
    """Whether it is unsatisfied, for a check that is no event of a whole cluster."""
    return bool((search.exchange.visits[check] & 1) != (search.exchange.event[check] != 0))


@inline
def _next_check(search: Search) -> int:
    """The last one that was opened; or else an event that is left; or else -1."""
    exchange = search.exchange
    chosen = -1
    for index in range(exchange.counts[0].waiting - 1, -1, -1):
        check: int = signed(exchange.waiting[index])
        if _is_open(search, check):
            if exchange.visits[check]:
                return check
            if chosen < 0:
                chosen = check
    return chosen


@inline
def _keep_if_best(search: Search, depth: int, excess: int) -> None:
    """For an exchange that is complete, whose excess is so its rise in cost."""
    exchange = search.exchange
    counts: ExchangeCounts = exchange.counts[0]
    if excess >= counts.found_excess or (excess >= 0 and not counts.signature):
        return
    counts.found_excess = excess
    for index in range(depth + 1):
        exchange.found[index] = exchange.options[exchange.steps[index].next - 1]
    counts.found = depth + 1
    for number in range(counts.groups):
        group: Group = exchange.groups[number]
        member = group.root
        while group.touches:
            exchange.found[counts.found] = search.best.faults[member]
            counts.found += 1
            member = search.clusters.ring[member]
            if member == group.root:
                break
