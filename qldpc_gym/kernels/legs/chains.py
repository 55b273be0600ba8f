"""One leg: a few sweeps of serial BP with memory, in eight chains side by side.

A node's prior is (1 - g) times its own plus g times its last belief, plus an offset. Its own
prior is that of its mechanisms, and each link revises its share by what the far side believes.
"""

from typing import Any

from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.blocks import Block, exp2, greater, log2, maximum, minimum
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import as_blocks
from qldpc_gym.jit.random import below, shuffle
from qldpc_gym.kernels.legs.plan import ALL_CHAINS, CHAINS, WIDEST, Plan
from qldpc_gym.kernels.legs.state import (
    CORE,
    FIRST,
    QUIET,
    READY,
    STOP,
    SWEEPS,
    UPDATES,
    Chains,
    Odds,
    Rules,
    Search,
)
from qldpc_gym.kernels.state import Frame, Graph
from qldpc_gym.kernels.update import clip, hear, speak

BELIEF_CAP = 24.0
_PRIOR_CAP = 30.0
_MOST_RATIO = 1e12
_LEAST_ODDS = 1e-9
_MEAN_RATE = 0.3


@outline
def begin_leg(plan: Plan, rules: Rules, search: Search) -> None:
    """Start the `fresh` chains anew in the leg's layers, and now and then all chains' messages.

    A layer is set up only when the legs come near it, so that it is still in the cache for them.
    """
    graph, frame, chains, counters = plan.graph, search.frame, search.chains, search.counters
    first, stop = counters[FIRST], counters[STOP]
    if counters[READY] < min(stop + 1, plan.layers):
        stop = min(stop + 1, plan.layers)
        for node in range(plan.first_node[counters[READY]], plan.first_node[stop]):
            chains.odds[node] = search.odds.total[node]
            for index in range(plan.links.start[node], plan.links.start[node + 1]):
                far = search.odds.total[plan.links.item[index]]
                chains.heard[plan.link_end[index]] = search.odds.link[index] * far
        counters[READY] = stop
    reset_all = search.layers.legs[counters[CORE]] % rules.fresh_every == 0
    for layer in range(first, stop):
        fresh = search.layers.fresh[layer]
        if not fresh and not reset_all:
            continue
        new, old = plan.spread[fresh], plan.spread[ALL_CHAINS ^ fresh]
        reset = plan.spread[ALL_CHAINS if reset_all else fresh]
        for node in range(plan.first_node[layer], plan.first_node[layer + 1]):
            odds = chains.odds[node]
            prior = clip(0.0 - log2(odds), BELIEF_CAP)
            chains.belief[node] = old * chains.belief[node] + new * prior
            chains.mean[node] = old * chains.mean[node] + new * prior
            chains.flips[node] = old * chains.flips[node]
            frame.decision[node] &= ~fresh
            message = reset * clip((1.0 - odds) / (1.0 + odds), graph.limit)
            for slot in range(*_slots(plan, node)):
                frame.message[slot] = (1.0 - reset) * frame.message[slot] + message
        for check in range(plan.first_check[layer], plan.first_check[layer + 1]):
            chains.history[check] = old * chains.history[check]
    # Multiplying out each leg also clears the rounding that float32 quotients pile up.
    for check in range(plan.first_check[first], plan.first_check[counters[STOP] + 1]):
        product = plan.spread[ALL_CHAINS] * (
            graph.check_scale[check] * (1 - 2 * (frame.syndrome[check] & 1))
        )
        for edge in range(graph.check_start[check], graph.check_start[check + 1]):
            product = product * frame.message[graph.check_slot[edge]]
        frame.product[check] = product
        frame.residual[check] = residual_of(graph, frame, check)


@inline
def _slots(plan: Plan, node: int) -> tuple[int, int]:
    width, address = signed(plan.width[node]), signed(plan.address[node])
    if width:
        return address * width, (address + 1) * width
    spans: Any = plan.wide_graph.first_block
    return signed(spans[address]) * WIDEST, signed(spans[address + 1]) * WIDEST


@outline
def run_leg(plan: Plan, rules: Rules, search: Search) -> None:
    """Sweep all nodes in range once, and then those that are in doubt, until all chains solve.

    A sweep is a few short loops, as a processor overlaps the nodes of those better than of one.
    """
    chains, counters = search.chains, search.counters
    first, stop = plan.first_node[counters[FIRST]], plan.first_node[counters[STOP]]
    count, linked = stop - first, plan.links.start[stop] > plan.links.start[first]
    for index in range(count):
        chains.awake[index] = first + index
    _draw_order(plan, search)
    for sweep in range(rules.sweeps):
        if sweep == 0 or linked:
            for index in range(count):
                node = signed(chains.awake[index])
                _remember(chains, node, chains.belief[node])
        for index in range(count):
            _update(plan, search, signed(chains.order[index]))
        for index in range(count):
            _believe(plan, search, signed(chains.awake[index]), not linked)
        counters[SWEEPS] += 1
        counters[UPDATES] += CHAINS * count
        if sweep == 0:
            count = _let_sleep(plan, rules, search, first, stop)
        if linked:
            for index in range(count):
                _tell_links(plan, search.odds, chains, signed(chains.awake[index]))
        if _all_solved(plan, search):
            break


@inline
def _all_solved(plan: Plan, search: Search) -> bool:
    counters = search.counters
    for check in range(plan.first_check[counters[FIRST]], plan.first_check[counters[STOP]]):
        if plan.judged[check] and residual_of(plan.graph, search.frame, check):
            return False
    return True


@inline
def residual_of(graph: Graph, frame: Frame, check: int) -> int:
    """The chains that leave a check unsatisfied. Flips are too many to follow one by one."""
    parity: int = signed(frame.syndrome[check])
    for edge in range(graph.check_start[check], graph.check_start[check + 1]):
        parity ^= frame.decision[graph.check_column[edge]]
    return parity


@inline
def _let_sleep(plan: Plan, rules: Rules, search: Search, first: int, stop: int) -> int:
    """Keep only the nodes in doubt in `awake` and in `order`, and return their number."""
    chains, counters, count, kept = search.chains, search.counters, 0, 0
    # After its first sweep a node takes its far nodes as unflipped, until they say otherwise.
    for node in range(plan.first_node[counters[QUIET]], plan.first_node[counters[READY]]):
        chains.odds[node] = search.odds.quiet[node]
    counters[QUIET] = counters[READY]
    for node in range(first, stop):
        chains.early[node] = chains.belief[node]
        doubted = in_doubt(rules, chains.belief[node], chains.odds[node])
        if chains.doubted[node] and not doubted:  # its links hear once that it is sure
            _tell_links(plan, search.odds, chains, node)
        chains.doubted[node], chains.awake[count] = doubted, node
        count += doubted
    for index in range(stop - first):
        chains.order[kept] = chains.order[index]
        kept += chains.doubted[chains.order[index]]
    return count


@inline
def in_doubt(rules: Rules, belief: Block, odds: Block) -> bool:
    return greater(rules.sure, belief) | greater(rules.noisy, 0.0 - log2(odds)) != 0


@inline
def _draw_order(plan: Plan, search: Search) -> None:
    """Shuffle the runs, and the nodes within each. That suits caches and branch predictors."""
    order, runs, placed = search.chains.order, search.chains.runs, 0
    first = plan.first_run[search.counters[FIRST]]
    count = plan.first_run[search.counters[STOP]] - first
    for index in range(count):
        runs[index] = first + index
    shuffle(search.stream, runs, count)
    for index in range(count):
        start = placed
        for node in range(plan.run_start[runs[index]], plan.run_start[runs[index] + 1]):
            other = start + below(search.stream, placed - start + 1)
            order[placed] = order[other]
            order[other] = node
            placed += 1


@inline
def _remember(chains: Chains, node: int, belief: Block) -> None:
    own = 0.0 - log2(chains.odds[node])
    mixed = own + chains.offset[node] + chains.strength[node] * (belief - own)
    chains.prior[node] = exp2(0.0 - clip(mixed, _PRIOR_CAP))


@inline
def _update(plan: Plan, search: Search, node: int) -> None:
    graph, frame, prior = plan.graph, search.frame, search.chains.prior[node]
    width, address = plan.width[node], signed(plan.address[node])
    if width == 3:
        likelihood = _exchange(graph, frame, as_blocks(frame.message, 3), address, prior)
    elif width == 2:
        likelihood = _exchange(graph, frame, as_blocks(frame.message, 2), address, prior)
    elif width == 4:
        likelihood = _exchange(graph, frame, as_blocks(frame.message, 4), address, prior)
    elif width == WIDEST:
        likelihood = _exchange(graph, frame, as_blocks(frame.message, WIDEST), address, prior)
    else:
        blocks = as_blocks(frame.message, WIDEST)
        likelihood = _exchange(plan.wide_graph, frame, blocks, address, prior)
    search.chains.likelihood[node] = minimum(maximum(likelihood, 1 / _MOST_RATIO), _MOST_RATIO)


@inline
def _believe(plan: Plan, search: Search, node: int, remember: bool) -> None:
    chains, decisions = search.chains, search.frame.decision
    belief = clip(0.0 - log2(chains.likelihood[node] * chains.prior[node]), BELIEF_CAP)
    decision = greater(0.0, belief)
    chains.flips[node] = chains.flips[node] + plan.spread[decisions[node] ^ decision]
    chains.mean[node] = chains.mean[node] + _MEAN_RATE * (belief - chains.mean[node])
    chains.belief[node], decisions[node] = belief, decision
    if remember:
        _remember(chains, node, belief)


@inline
def _exchange(graph: Graph, frame: Frame, messages: Any, address: int, prior: Block) -> Block:
    """The node update of `kernels.update`, with the prior given as odds."""
    frame = Frame(messages, *frame[1:])
    zero, one = hear(graph, frame, address, False)
    speak(graph, frame, address, zero, one * prior, False)
    return one / zero


@inline
def _tell_links(plan: Plan, odds: Odds, chains: Chains, node: int) -> None:
    """A link with odds q tells its far node q (L + rest) / (1 + L rest).

    L is the likelihood ratio here, and `rest` this node's odds without the link.
    """
    likelihood, total, least = chains.likelihood[node], chains.odds[node], odds.alone[node]
    for index in range(plan.links.start[node], plan.links.start[node + 1]):
        end, far = plan.link_end[index], plan.links.item[index]
        rest = maximum(maximum(total - chains.heard[end], least), 100 * _LEAST_ODDS)
        told = odds.link[index] * (likelihood + rest) / (1.0 + likelihood * rest)
        chains.odds[far] = maximum(chains.odds[far] + (told - chains.heard[end ^ 1]), _LEAST_ODDS)
        chains.heard[end ^ 1] = told
