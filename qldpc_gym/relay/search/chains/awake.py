"""The part of the graph that BP runs on, which grows from the events.

A sleeping node sends the messages that it would with no events, and costs nothing. A check whose
odds rise above those at rest is *hot*, and lowers its sleepers' beliefs by as much. A node wakes
when its belief would be low enough to matter. An event that nothing explains is as hot as can be,
so growth goes on wherever the evidence leads.
"""

import numpy as np

from qldpc_gym.bp.kernels.update import clip
from qldpc_gym.jit.bits import rough_exp2, rough_log2, signed
from qldpc_gym.jit.blocks import greater, log2
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import numbers, prefetch
from qldpc_gym.relay.search.graph.odds import LIMIT
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, CHAINS, WIDEST, Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import AwakeCounts, Search, Speaker

BELIEF_CAP = 24.0
_LINE = 16
"""Indices in a cache line."""
_HOTTEST = (1 + LIMIT) / (1 - LIMIT)
AWAKE = np.float32(1e30)
"""In `Awake.belief`: no heat wakes it again."""


@outline
def sleep_all(plan: Plan, search: Search) -> None:
    awake, belief, at_rest = search.awake, search.awake.belief, search.rest.belief
    start, nodes = plan.check_nodes.start, plan.check_nodes.item
    counts: AwakeCounts = awake.counts[0]
    for place in range(counts.places):
        node = awake.node[place]
        awake.place[node], belief[node] = 0, at_rest[node]
    for index in range(counts.checks):
        check = awake.checks[index]
        awake.touched[check] = 0
        if awake.heat[check]:
            for edge in range(start[check], start[check + 1]):
                belief[nodes[edge]] = at_rest[nodes[edge]]
    counts.places = counts.updated = counts.slots = counts.ends = 0
    counts.checks = counts.stop_layer = 0
    counts.first_layer = plan.layers


@inline
def touch(plan: Plan, search: Search, check: int) -> None:
    awake, chains = search.awake, search.chains
    if awake.touched[check]:
        return
    counts: AwakeCounts = awake.counts[0]
    fired, layer = signed(search.best.syndrome[check]), plan.check_layer[check]
    awake.checks[counts.checks] = check
    counts.checks += 1
    counts.first_layer = min(counts.first_layer, layer)
    counts.stop_layer = max(counts.stop_layer, layer + 1)
    awake.touched[check], awake.latest[check] = 1, -1
    awake.heat[check], awake.alarm[check] = 0, search.rest.alarm[check]
    chains.product[check] = awake.sleepers[check] = search.rest.product[check] * (1 - 2 * fired)
    chains.residual[check], chains.history[check] = ALL_CHAINS * fired, 0.0


@outline
def wake_at_events(plan: Plan, settings: SearchSettings, search: Search, level: float) -> None:
    """The checks touched so far are the events. Each sends the inverse of its odds at rest."""
    awake, woken = search.awake, 0
    counts: AwakeCounts = awake.counts[0]
    for index in range(counts.checks):
        check, nodes = awake.checks[index], plan.check_nodes
        for edge in range(nodes.start[check], nodes.start[check + 1], _LINE):
            prefetch(nodes.item, edge)
    for index in range(counts.checks):
        check = awake.checks[index]
        woken = _heat(plan, settings, search, check, -2 * search.rest.heard[check], level, woken)
    _set_up(plan, search, woken)


@outline
def wake_range(plan: Plan, search: Search, first: int, stop: int, limit: float) -> None:
    """Wake the nodes of a range that cost less than `limit`."""
    awake, woken = search.awake, 0
    for node in range(first, stop):
        if not awake.place[node] and search.odds.marginal_cost[node] < limit:
            awake.node[awake.counts[0].places + woken], awake.belief[node] = node, AWAKE
            woken += 1
    _set_up(plan, search, woken)


@outline
def wake_at_hot_checks(
    plan: Plan, settings: SearchSettings, search: Search, level: float, anew: bool
) -> None:
    """Wake the nodes whose belief has fallen under `level`. Unless `anew`, that is as before."""
    awake, product, woken = search.awake, search.chains.product, 0
    if awake.counts[0].places == plan.nodes:
        return
    for index in range(awake.counts[0].checks):
        check = awake.checks[index]
        if greater(awake.alarm[check], product[check]):
            least = np.float32(LIMIT)
            for chain in range(CHAINS):
                least = min(least, numbers(product)[check * CHAINS + chain])
            least = max(least, np.float32(-LIMIT))
            heat = rough_log2(float((1 - least) / (1 + least))) - search.rest.heard[check]
            woken = _heat(plan, settings, search, check, heat, level, woken)
        elif anew and awake.heat[check]:
            woken = _heat(plan, settings, search, check, awake.heat[check], level, woken)
    _set_up(plan, search, woken)


@inline
def _heat(
    plan: Plan,
    settings: SearchSettings,
    search: Search,
    check: int,
    heat: float,
    level: float,
    woken: int,
) -> int:
    """Raise a check's heat. List the nodes that this wakes after `woken` others; count them all."""
    awake, belief, nodes = search.awake, search.awake.belief, plan.check_nodes.item
    rise, limit = np.float32(max(heat - awake.heat[check], 0)), np.float32(level)
    awake.heat[check] += rise
    odds = rough_exp2(awake.heat[check] + search.rest.heard[check] + settings.heat_step)
    awake.alarm[check] = (1 - odds) / (1 + odds) if odds < _HOTTEST else -2.0
    first = awake.counts[0].places
    for edge in range(plan.check_nodes.start[check], plan.check_nodes.start[check + 1]):
        node = nodes[edge]
        belief[node] -= rise
        if belief[node] < limit:
            awake.node[first + woken], belief[node] = node, AWAKE
            woken += 1
    return woken


@outline
def _set_up(plan: Plan, search: Search, woken: int) -> None:
    """Give each listed node its place. Its messages are those at rest, so no product changes."""
    awake, chains, odds = search.awake, search.chains, search.odds
    counts: AwakeCounts = awake.counts[0]
    boost = odds.channel[0].boost
    for place in range(counts.places, counts.places + woken):
        _fetch(plan, search, awake.node[place])
    for place in range(counts.places, counts.places + woken):
        node = awake.node[place]
        awake.place[node], awake.layer[place] = place + 1, plan.node_layer[node]
        _wire(plan, search, node, place)
        chains.odds[place] = boost * odds.total[node]
        belief = clip(0.0 - log2(chains.odds[place]), BELIEF_CAP)
        chains.belief[place] = chains.mean[place] = chains.early[place] = belief
        chains.flips[place] = chains.strength[place] = chains.offset[place] = 0.0
        chains.decision[place] = chains.loud[place] = 0
        speaker: Speaker = awake.speakers[place]
        speaker.first = speaker.stop = speaker.known = 0
    counts.places += woken
    search.progress[0].work += 4 * woken


@inline
def _fetch(plan: Plan, search: Search, node: int) -> None:
    """A large graph is not in the cache, and this loop waits for many nodes at once."""
    edge = plan.node_checks.start[node]
    prefetch(plan.node_checks.item, edge)
    prefetch(search.rest.message, edge)
    prefetch(search.awake.place, node)
    prefetch(plan.node_layer, node)
    prefetch(plan.width, node)
    prefetch(search.odds.total, node)
    prefetch(search.odds.quiet, node)
    prefetch(plan.links.start, node)


@inline
def _wire(plan: Plan, search: Search, node: int, place: int) -> None:
    awake, messages = search.awake, search.chains.message
    counts: AwakeCounts = awake.counts[0]
    first, stop = plan.node_checks.start[node], plan.node_checks.start[node + 1]
    width = awake.width[place] = plan.width[node]
    rows = np.uint32(width if width else WIDEST)
    block = awake.block[place] = np.uint32(counts.slots + rows - 1) // rows
    blocks = 1 if width else (stop - first + WIDEST - 1) // WIDEST
    if not width:
        awake.blocks[2 * place], awake.blocks[2 * place + 1] = block, block + blocks
    slot = signed(block) * signed(rows)
    awake.first_slot[place], counts.slots = slot, slot + blocks * signed(rows)
    for edge in range(first, stop):
        check = plan.node_checks.item[edge]
        touch(plan, search, check)
        messages[slot] = search.rest.message[edge]
        awake.sleepers[check] /= search.rest.message[edge]
        awake.reads[slot] = awake.writes[slot] = check
        awake.earlier[slot], awake.latest[check] = awake.latest[check], slot
        slot += 1
    for padding in range(slot, counts.slots):
        awake.reads[padding], awake.writes[padding] = plan.checks, plan.checks + 1
        messages[padding] = 1.0
