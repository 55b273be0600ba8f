"""The exact search for an error lighter than half the distance, under even noise.

It branches on the unsatisfied check with the fewest mechanisms left. A mechanism that would
satisfy k checks gives each 1 / k of its weight, so the checks' least shares add up to a lower
bound. The weight allowed rises by one at a time, so the first error found is a lightest.
"""

import math

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.search.candidates.best import (
    list_faults,
    next_set,
    toggle_all,
    toggle_candidate,
)
from qldpc_gym.relay.search.candidates.light_state import MOST_WEIGHT, Branch, LightCounts
from qldpc_gym.relay.search.candidates.offers import offer_whole
from qldpc_gym.relay.search.graph.plan import MATCHED, Plan
from qldpc_gym.relay.search.regions import logical_of
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Progress, Search

_EDGES_A_UNIT = 30
"""Of work."""
_SAME_ODDS = 0.999
_CLOSED = 1 << 20
"""Taken from the hits of a mechanism that may not be chosen, for each reason."""
_SMALL_SHARE = 0.003
"""Of the budget, for a first look. It is also all for a light answer, which is wrong only if the
distance is less than was found."""


@outline
def allow_mechanisms(plan: Plan, search: Search, given: Array) -> None:
    """The noise is even if all mechanisms that can happen are equally likely."""
    light = search.light
    counts: LightCounts = light.counts[0]
    start = plan.mechanism_checks.start
    qubits = plan.mechanisms // 3 if plan.exclusive else 0
    least = math.inf
    most = 0.0
    counts.widest = 0
    for mechanism in range(plan.mechanisms):
        odds = float(given[mechanism])
        if qubits and mechanism >= 2 * qubits:  # a Y is given by what it has beyond X and Z
            both = float(given[mechanism - 2 * qubits]) * given[mechanism - qubits]
            odds = odds + both if odds + both > 1e-6 * both else 0.0
        checks = start[mechanism + 1] - start[mechanism]
        light.hits[mechanism] = 0 if odds > 0 else -_CLOSED
        if odds > 0 and checks:
            least = min(least, odds)
            most = max(most, odds)
            counts.widest = max(counts.widest, checks)
        if least < _SAME_ODDS * most:
            break
    counts.is_even = 0 < _SAME_ODDS * most <= least


@outline
def offer_lightest(plan: Plan, settings: SearchSettings, search: Search, is_last: bool) -> bool:
    """If the best correction is a solution, look for a light one. Say whether one was offered.

    A first look has a small budget, as legs may well find the error sooner. The last, before an
    answer is accepted, is needed only if that one was cut short.
    """
    progress: Progress = search.progress[0]
    counts: LightCounts = search.light.counts[0]
    if progress.looks > is_last or not counts.is_even:
        return False
    if next_set(search.best.residual, 0, plan.checks) < plan.checks:
        return False
    progress.looks = 2
    half = (max(plan.distance, int(logical_of(search).length + 0.5)) - 1) // 2
    events = 0
    for layer in range(plan.layers):
        events += search.layers[layer].events
    if events > half * counts.widest:
        return False
    faults = list_faults(plan, search.best, 0, plan.layers, 3)
    weight = _weight(plan, search, faults)
    progress.is_light = weight <= half
    most = min(weight - 1, half, MOST_WEIGHT)
    if events > most * counts.widest or _is_matched_exactly(plan, search):
        return False
    budget = settings.exact_work * (1.0 if is_last and weight > half else _SMALL_SHARE)
    counts.edges_left = int(budget * _EDGES_A_UNIT)
    _toggle_faults(plan, search, faults)
    found = -1
    for allowed in range(most + 1):
        if found < 0 and counts.edges_left > 0:
            found = _walk(plan, search, allowed)
    _toggle_faults(plan, search, faults)
    progress.work += budget - counts.edges_left / _EDGES_A_UNIT
    if found < 0:
        progress.looks = 1 if counts.edges_left <= 0 and not is_last else 2
        return False
    progress.is_light = True
    toggle_all(plan, search, search.best.faults, faults)
    for index in range(found):
        for side in range(2):
            node = plan.parts[2 * search.light.found[index] + side]
            if node >= 0:
                toggle_candidate(plan, search, node)
    offer_whole(plan, search)
    return True


@inline
def _is_matched_exactly(plan: Plan, search: Search) -> bool:
    is_alone = not plan.links.start[plan.nodes] and not plan.matching[1]
    return bool(search.progress[0].is_matched and plan.matching[0] == MATCHED and is_alone)


@inline
def _weight(plan: Plan, search: Search, faults: int) -> int:
    """The mechanisms that the faults need, at most. Two linked faults need one."""
    seen = search.best.seen
    search.best.sizes[0].stamp += 1
    stamp = search.best.sizes[0].stamp
    weight = faults
    for index in range(faults):
        node = search.best.faults[index]
        for end in range(plan.links.start[node], plan.links.start[node + 1]):
            far = plan.links.item[end]
            is_free = seen[node] != stamp and seen[far] != stamp
            is_allowed = search.light.hits[plan.link_mechanism[end]] == 0
            if search.best.flipped[far] and is_free and is_allowed:
                seen[node] = stamp
                seen[far] = stamp
                weight -= 1
    return weight


@outline
def _toggle_faults(plan: Plan, search: Search, faults: int) -> None:
    for index in range(faults):
        node = search.best.faults[index]
        for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
            _toggle_check(plan, search, plan.node_checks.item[edge])


@outline
def _toggle_mechanism(plan: Plan, search: Search, mechanism: int) -> None:
    checks = plan.mechanism_checks
    for edge in range(checks.start[mechanism], checks.start[mechanism + 1]):
        _toggle_check(plan, search, checks.item[edge])


@inline
def _toggle_check(plan: Plan, search: Search, check: int) -> None:
    light = search.light
    counts: LightCounts = light.counts[0]
    place = signed(light.place[check])
    if place:
        counts.unsatisfied -= 1
        last = light.unsatisfied[counts.unsatisfied]
        light.unsatisfied[place - 1] = last
        light.place[last] = place
        light.place[check] = 0
    else:
        light.unsatisfied[counts.unsatisfied] = check
        counts.unsatisfied += 1
        light.place[check] = counts.unsatisfied
    change = -1 if place else 1
    first = plan.check_mechanisms.start[check]
    stop = plan.check_mechanisms.start[check + 1]
    for edge in range(first, stop):
        light.hits[plan.check_mechanisms.item[edge]] += change
    counts.edges_left -= stop - first


@outline
def _walk(plan: Plan, search: Search, allowed: int) -> int:
    """Put in `Light.found` an error of at most this weight, and return its weight; or else -1.

    A mechanism that was tried stays closed while its later siblings are, so no set is met twice.
    """
    light = search.light
    counts: LightCounts = light.counts[0]
    found = -1 if counts.unsatisfied else 0
    counts.closed = 0
    depth = 0 if _begin_branch(plan, search, 0, allowed) else -1
    while depth >= 0:
        branch: Branch = light.branches[depth]
        if branch.taken >= 0:
            _toggle_mechanism(plan, search, branch.taken)
        goes_on = found < 0 and counts.edges_left > 0
        branch.taken = _next_option(plan, search, branch, allowed - depth) if goes_on else -1
        if branch.taken < 0:
            for index in range(branch.closed, counts.closed):
                light.hits[light.closed[index]] += _CLOSED
            counts.closed = branch.closed
            depth -= 1
            continue
        _toggle_mechanism(plan, search, branch.taken)
        light.found[depth] = branch.taken
        if not counts.unsatisfied:
            found = depth + 1
        elif _begin_branch(plan, search, depth + 1, allowed):
            depth += 1
    return found


@inline
def _begin_branch(plan: Plan, search: Search, depth: int, allowed: int) -> bool:
    """Choose the check to branch on, unless the bound rules this step out."""
    light = search.light
    counts: LightCounts = light.counts[0]
    start = plan.check_mechanisms.start
    left = allowed - depth + 1e-9
    chosen = -1
    fewest = plan.mechanisms + 1
    if counts.unsatisfied > left * counts.widest:
        return False
    for index in range(counts.unsatisfied):
        check = signed(light.unsatisfied[index])
        most = 0
        options = 0
        for edge in range(start[check], start[check + 1]):
            hits = signed(light.hits[plan.check_mechanisms.item[edge]])
            most = max(most, hits)
            options += hits > 0
        counts.edges_left -= start[check + 1] - start[check]
        left -= 1 / most if most else math.inf
        if left < 0:
            return False
        if options < fewest:
            fewest = options
            chosen = check
    if chosen < 0:
        return False
    branch: Branch = light.branches[depth]
    branch.next = start[chosen]
    branch.stop = start[chosen + 1]
    branch.taken = -1
    branch.closed = counts.closed
    return True


@inline
def _next_option(plan: Plan, search: Search, branch: Branch, left: int) -> int:
    """Close the next mechanism that leaves few enough checks, and those before it; or return -1."""
    light = search.light
    counts: LightCounts = light.counts[0]
    start = plan.mechanism_checks.start
    while branch.next < branch.stop:
        mechanism: int = signed(plan.check_mechanisms.item[branch.next])
        branch.next += 1
        hits = light.hits[mechanism]
        if hits > 0:
            light.hits[mechanism] -= _CLOSED
            light.closed[counts.closed] = mechanism
            counts.closed += 1
            after = counts.unsatisfied + start[mechanism + 1] - start[mechanism] - 2 * hits
            if after <= (left - 1) * counts.widest:
                return mechanism
    return -1
