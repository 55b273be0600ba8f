"""One leg: a few sweeps of serial BP with memory, in eight chains side by side.

A node's prior is (1 - g) times its own plus g times its last belief, plus an offset. Its own
prior is that of its mechanisms, and each link revises its share by what the far side believes.
"""

from typing import Any, NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.update import clip, hear, product_of_others, speak
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.blocks import Block, exp2, greater, log2, magnitude, maximum, minimum
from qldpc_gym.jit.compile import inline, outline, variant
from qldpc_gym.jit.pointers import as_blocks, numbers
from qldpc_gym.jit.random import below
from qldpc_gym.relay.search.chains.awake import BELIEF_CAP, wake_at_hot_checks
from qldpc_gym.relay.search.chains.links import tell_links
from qldpc_gym.relay.search.graph.odds import LIMIT, degree
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, CHAINS, WIDEST, Plan
from qldpc_gym.relay.search.regions import age
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import AwakeCounts, Chains, Progress, Search

_PRIOR_CAP = 30.0
_MOST_RATIO = 1e12
_TINY = 1e-30
_MEAN_RATE = 0.3
_HISTORY_RATE = 0.25
_RUN = 1024
"""Places are shuffled and swept in runs of this many, which keeps a sweep's memory in the cache."""


class _Wiring(NamedTuple):
    """What the node update reads of a `Graph`, for the nodes that are awake."""

    first_block: Array | None
    reads: Array
    writes: Array
    checks: int
    limit: float
    tiny: float
    awake: Any


class _Messages(NamedTuple):
    """What it reads of a `BPState`."""

    message: Array
    product: Array


@variant(product_of_others, _Wiring)
def _of_awake_edges(graph: _Wiring, frame: _Messages, slot: int, lane: int) -> float:
    check = graph.reads[slot]
    t: float = graph.awake.sleepers[check]
    other = graph.awake.latest[check]
    while other >= 0:
        if other != slot:
            t *= numbers(frame.message)[other * CHAINS + lane]
        other = graph.awake.earlier[other]
    return max(min(t, LIMIT), -LIMIT)


@outline
def begin_leg(plan: Plan, search: Search, renewed: int, reset: int) -> None:
    """Start anew each layer's `fresh` chains and those `renewed`; and the messages of `reset`."""
    awake, chains = search.awake, search.chains
    counts: AwakeCounts = awake.counts[0]
    product, messages, reads = chains.product, chains.message, awake.reads
    product[plan.checks] = _TINY**0.6  # what padding reads: see `Graph.reads`
    # Multiplying out each leg also clears the rounding that float32 quotients pile up.
    for index in range(counts.checks):
        check = awake.checks[index]
        product[check] = awake.sleepers[check]
        fresh = search.layers[plan.check_layer[check]].fresh | renewed
        chains.history[check] = plan.spread[ALL_CHAINS ^ fresh] * chains.history[check]
    for place in range(counts.places):
        layer, odds = search.layers[awake.layer[place]], chains.odds[place]
        runs = ALL_CHAINS * (not layer.rests)
        fresh = layer.fresh & runs | renewed
        if fresh:
            new, old = plan.spread[fresh], plan.spread[ALL_CHAINS ^ fresh]
            prior = new * clip(0.0 - log2(odds), BELIEF_CAP)
            chains.belief[place] = old * chains.belief[place] + prior
            chains.mean[place] = old * chains.mean[place] + prior
            chains.flips[place] = old * chains.flips[place]
            _flip(plan, search, place, chains.decision[place] & fresh)
        new = plan.spread[fresh | reset & runs]
        prior, first = new * clip((1.0 - odds) / (1.0 + odds), LIMIT), awake.first_slot[place]
        for slot in range(first, first + degree(plan, awake.node[place])):
            message = messages[slot] = (1.0 - new) * messages[slot] + prior
            product[reads[slot]] = product[reads[slot]] * message


@outline
def run_leg(plan: Plan, settings: SearchSettings, search: Search, level: float) -> None:
    """Sweep all that is awake once, and then the nodes in doubt where a chain has not solved.

    A sweep is a few short loops, as a processor overlaps the nodes of those better than of one.
    """
    chains = search.chains
    counts: AwakeCounts = search.awake.counts[0]
    progress: Progress = search.progress[0]
    listed, sweeps = (
        _draw_order(search, 0, 0),
        settings.later_sweeps if age(search) else settings.sweeps,
    )
    for sweep in range(sweeps):
        count = _choose_active(plan, search, listed, sweep < settings.fewest_sweeps)
        for first in range(0, count, _RUN):
            _remember(chains, first, min(first + _RUN, count))
            _update_all(plan, search, first, min(first + _RUN, count))
            _believe(plan, search, first, min(first + _RUN, count))
        progress.sweeps += 1
        progress.updates += CHAINS * count
        progress.work += count + counts.checks / 4
        if plan.links.start[plan.nodes]:
            tell_links(plan, settings, search, count)
        counts.updated = counts.places
        if sweep == 0:
            listed = _keep_doubted(settings, chains, listed)
        solved = _find_unsolved(plan, search, sweep)
        if sweep + 1 == sweeps or (solved and sweep + 1 >= settings.fewest_sweeps):
            break
        before = counts.places
        wake_at_hot_checks(plan, settings, search, level, False)
        listed = _draw_order(search, before, listed)
    _sum_up(plan, search, listed)


@inline
def _draw_order(search: Search, first: int, listed: int) -> int:
    """Append the places from `first` on to the order, and return its length."""
    order, stream, start = search.chains.order, search.stream, listed
    layers, layer, updated = search.layers, search.awake.layer, search.awake.counts[0].updated
    for place in range(first, search.awake.counts[0].places):
        if place >= updated or not layers[layer[place]].rests:
            other = listed - below(stream, ((listed - start) & (_RUN - 1)) + 1)
            order[listed] = order[other]
            order[other] = place
            listed += 1
    return listed


@inline
def _choose_active(plan: Plan, search: Search, listed: int, every: bool) -> int:
    """A layer that all chains have solved rests, so one hard spot does not hold up the others."""
    order, active, count = search.chains.order, search.chains.active, 0
    layers, layer, updated = search.layers, search.awake.layer, search.awake.counts[0].updated
    for index in range(listed):
        place = active[count] = order[index]
        count += every | (layers[layer[place]].fresh != ALL_CHAINS) | (place >= updated)
    return count


@inline
def _find_unsolved(plan: Plan, search: Search, sweep: int) -> bool:
    """Mark as `fresh` the chains that solve a layer and its neighbours. Do all solve all?"""
    awake, layers, residual = search.awake, search.layers, search.chains.residual
    counts: AwakeCounts = awake.counts[0]
    first, stop, anywhere = counts.first_layer, counts.stop_layer, 0
    judged, side, check_layer = plan.judged, plan.check_side, plan.check_layer
    for layer in range(first, stop):
        layers[layer].unsolved = 0
    for index in range(counts.checks):
        check = awake.checks[index]
        unsolved = residual[check] & judged[side[check]]
        layers[check_layer[check]].unsolved |= unsolved
    for layer in range(first, stop):
        if sweep == 0 or layers[layer].fresh != ALL_CHAINS:
            layers[layer].sweeps = sweep + 1
        before, after = layers[max(layer - 1, first)], layers[min(layer + 1, stop - 1)]
        unsolved = before.unsolved | layers[layer].unsolved | after.unsolved
        layers[layer].fresh = ALL_CHAINS & ~unsolved
        anywhere |= 0 if layers[layer].rests else layers[layer].unsolved
    return anywhere == 0


@inline
def _keep_doubted(settings: SearchSettings, chains: Chains, listed: int) -> int:
    """After the first sweep, keep only the nodes in doubt in the order. Return their number."""
    order, kept = chains.order, 0
    for index in range(listed):
        place = order[kept] = order[index]
        belief = chains.early[place] = chains.belief[place]
        kept += in_doubt(settings, belief, chains.odds[place])
    return kept


@inline
def in_doubt(settings: SearchSettings, belief: Block, odds: Block) -> bool:
    return greater(settings.sure, belief) | greater(settings.noisy, 0.0 - log2(odds)) != 0


@inline
def _remember(chains: Chains, first: int, stop: int) -> None:
    active, odds, beliefs, priors = chains.active, chains.odds, chains.belief, chains.prior
    strengths, offsets = chains.strength, chains.offset
    for index in range(first, stop):
        place = active[index]
        own = 0.0 - log2(odds[place])
        mixed = own + offsets[place] + strengths[place] * (beliefs[place] - own)
        priors[place] = exp2(0.0 - clip(mixed, _PRIOR_CAP))


@outline
def _update_all(plan: Plan, search: Search, first: int, stop: int) -> None:
    awake, chains = search.awake, search.chains
    narrow = _Wiring(None, awake.reads, awake.writes, plan.checks, LIMIT, _TINY, awake)
    wide = _Wiring(awake.blocks, awake.reads, awake.writes, plan.checks, LIMIT, _TINY, awake)
    messages, product, priors, ratios = (
        chains.message,
        chains.product,
        chains.prior,
        chains.likelihood,
    )
    active, widths, blocks = chains.active, awake.width, awake.block
    for index in range(first, stop):
        place = signed(active[index])
        width, block, prior = widths[place], signed(blocks[place]), priors[place]
        if width == 3:
            ratio = _exchange(narrow, as_blocks(messages, 3), product, block, prior)
        elif width == 2:
            ratio = _exchange(narrow, as_blocks(messages, 2), product, block, prior)
        elif width == 4:
            ratio = _exchange(narrow, as_blocks(messages, 4), product, block, prior)
        elif width == WIDEST:
            ratio = _exchange(narrow, as_blocks(messages, WIDEST), product, block, prior)
        else:
            ratio = _exchange(wide, as_blocks(messages, WIDEST), product, 2 * place, prior)
        ratios[place] = minimum(maximum(ratio, 1 / _MOST_RATIO), _MOST_RATIO)


@inline
def _exchange(wiring: Any, messages: Array, product: Array, address: int, prior: Block) -> Block:
    """The node update of `bp.kernels.update`, with the prior given as odds."""
    frame: Any = _Messages(messages, product)
    zero, one = hear(wiring, frame, address, False)
    speak(wiring, frame, address, zero, one * prior, False)
    return one / zero


@inline
def _believe(plan: Plan, search: Search, first: int, stop: int) -> None:
    """The places that flip are listed first and flipped after, which keeps branches out of this."""
    chains, flipping, changed = search.chains, search.growth.closing, 0
    active, ratios, priors = chains.active, chains.likelihood, chains.prior
    beliefs, means, decisions = chains.belief, chains.mean, chains.decision
    for index in range(first, stop):
        place = flipping[changed] = active[index]
        belief = beliefs[place] = clip(0.0 - log2(ratios[place] * priors[place]), BELIEF_CAP)
        means[place] = means[place] + _MEAN_RATE * (belief - means[place])
        changed += decisions[place] != greater(0.0, belief)
    for index in range(changed):
        place = flipping[index]
        flips = decisions[place] ^ greater(0.0, beliefs[place])
        chains.flips[place] = chains.flips[place] + plan.spread[flips]
        _flip(plan, search, place, flips)


@inline
def _flip(plan: Plan, search: Search, place: int, flips: int) -> None:
    if flips:
        node, residual, checks = search.awake.node[place], search.chains.residual, plan.node_checks
        search.chains.decision[place] ^= flips
        for edge in range(checks.start[node], checks.start[node + 1]):
            residual[checks.item[edge]] ^= flips


@inline
def _sum_up(plan: Plan, search: Search, listed: int) -> None:
    """Keep what the policies will see of the leg."""
    awake, chains = search.awake, search.chains
    counts: AwakeCounts = awake.counts[0]
    for index in range(counts.checks):
        check = awake.checks[index]
        change = plan.spread[chains.residual[check]] - chains.history[check]
        chains.history[check] = chains.history[check] + _HISTORY_RATE * change
    for layer in range(counts.first_layer, counts.stop_layer):
        if not search.layers[layer].rests:
            chains.doubt[layer] = chains.early_doubt[layer] = 0.0
    for index in range(listed):
        place = chains.order[index]
        layer, judged = awake.layer[place], plan.spread[plan.judged[plan.side[awake.node[place]]]]
        doubt = judged * exp2(0.0 - magnitude(chains.belief[place]))
        early = judged * exp2(0.0 - magnitude(chains.early[place]))
        chains.doubt[layer] = chains.doubt[layer] + doubt
        chains.early_doubt[layer] = chains.early_doubt[layer] + early
