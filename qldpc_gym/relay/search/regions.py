"""Regions: the ranges of layers that the search settles one after another.

The first leg covers the whole shot, and leaves a solution. To search on in a region is to decode
its faults again while the others stay. That has no border: the chains and the eliminations grow
wherever the evidence leads. So a hard spot costs the same however long the graph is.
"""

import math

from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.candidates.best import next_set, set_backdrop
from qldpc_gym.relay.search.chains.awake import sleep_all, touch, wake_at_events, wake_range
from qldpc_gym.relay.search.graph.odds import IMPOSSIBLE_COST
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Layer, Logical, Progress, Search

WHOLE = -1
"""In `Progress.region`."""


@outline
def choose_region(plan: Plan, search: Search, region: int) -> None:
    """Go to `WHOLE`, or to the first region from this one on that has events, if there is any."""
    progress: Progress = search.progress[0]
    if progress.region == WHOLE:
        progress.first_work = progress.work
    progress.other_work = progress.work - progress.first_work / plan.regions
    first, stop, events = 0, plan.layers, 0
    while 0 <= region < plan.regions:
        first = region * plan.layers // plan.regions
        stop, events = (region + 1) * plan.layers // plan.regions, 0
        for layer in range(first, stop):
            events += search.layers[layer].events
        if events:
            break
        region += 1
    progress.region, progress.core_first, progress.core_stop = region, first, stop
    progress.core_events = events
    progress.window_first = max(first - plan.margin, 0)
    progress.window_stop = min(stop + plan.margin, plan.layers)
    progress.is_open = progress.next_stop = progress.pause = progress.wait = 0
    progress.closest_rise = progress.class_gap = math.inf


@outline
def open_region(plan: Plan, settings: SearchSettings, search: Search, level: float) -> None:
    """Set the chains up around the events that the faults outside the region do not explain."""
    progress: Progress = search.progress[0]
    best, first, stop = search.best, progress.window_first, progress.window_stop
    sleep_all(plan, search)
    for index in range(set_backdrop(plan, best, first, stop)):
        node = best.faults[index]
        for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
            if best.syndrome[plan.node_checks.item[edge]]:
                touch(plan, search, plan.node_checks.item[edge])
    check = next_set(best.syndrome, plan.first_check[first], plan.first_check[stop])
    while check < plan.first_check[stop]:
        touch(plan, search, check)
        check = next_set(best.syndrome, check + 1, plan.first_check[stop])
    wake_at_events(plan, settings, search, level)
    limit, logical = settings.noisy * math.log(2), logical_of(search)
    if search.odds.channel[0].typical < limit:  # a few weak priors among strong ones wake alone
        limit = IMPOSSIBLE_COST if logical.cost < limit * logical.length else limit
        wake_range(plan, search, plan.first_node[first], plan.first_node[stop], limit)
    for layer in range(first, stop):
        search.layers[layer].fresh = ALL_CHAINS
    progress.is_open = True


@outline
def choose_resting(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Spend the next leg on the layers that have the fewest votes, and on those near them."""
    progress: Progress = search.progress[0]
    layers, fewest = search.layers, math.inf
    for number in range(progress.window_first, progress.window_stop):
        layers[number].rests = age(search) > 0 and progress.is_open
        if progress.core_first <= number < progress.core_stop and layers[number].events:
            fewest = min(fewest, layers[number].votes)
    for number in range(progress.core_first, progress.core_stop):
        layer: Layer = layers[number]
        behind = layer.events and layer.votes < fewest + settings.lead
        if (
            behind
            or layer.gap < settings.watched_gap
            or not _is_solved(plan, search, number, number + 1)
        ):
            for near in range(
                max(number - plan.margin, 0), min(number + plan.margin + 1, plan.layers)
            ):
                layers[near].rests = False


@inline
def is_solved(plan: Plan, search: Search) -> bool:
    """Whether the best correction satisfies the region's checks."""
    progress: Progress = search.progress[0]
    return _is_solved(plan, search, progress.core_first, progress.core_stop)


@inline
def _is_solved(plan: Plan, search: Search, first: int, stop: int) -> bool:
    end = plan.first_check[stop]
    return bool(next_set(search.best.residual, plan.first_check[first], end) == end)


@inline
def logical_of(search: Search) -> Logical:
    """That of the open region; of the first, where none is open."""
    progress: Progress = search.progress[0]
    logical: Logical = search.odds.logicals[progress.region * (progress.core_events > 0)]
    return logical


@inline
def age(search: Search) -> int:
    """The legs that were run for the region."""
    legs: int = search.layers[search.progress[0].core_first].legs
    return legs
