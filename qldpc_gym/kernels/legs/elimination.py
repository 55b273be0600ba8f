"""Solve for the syndrome on the nodes that one chain most believes flipped (ordered statistics).

This gives a solution where BP is stuck. Each further node that depends on earlier ones closes a
cycle, which may lighten that solution or lead to another logical class: the rival that a shot's
confidence is measured against.

A row holds two sets over the leg's checks, interleaved word by word: the checks that it flips,
and the pivots whose nodes it is the sum of.
"""

import math

from qldpc_gym.jit.bits import lowest_bit, signed
from qldpc_gym.jit.compile import Array, inline, outline
from qldpc_gym.jit.pointers import numbers
from qldpc_gym.kernels.legs.plan import CHAINS, Plan
from qldpc_gym.kernels.legs.state import FIRST, MOST_ELIMINATED, STOP, Elimination, Search

_BUCKETS = 1024
_FEWEST_EXTRA = 32
"""Nodes tried for cycles after the solution is found, beside a number for each check."""

_FLIPPED, _RIVAL, _PIVOT = 1, 2, 4


@outline
def eliminate(plan: Plan, search: Search, chain: int, from_best: bool) -> int:
    """Put a solution in bit 0 of `trial`, and a rival in bit 1. Return the bits that hold one.

    `from_best` puts the best correction's nodes first, so that the cycles are changes to it. The
    others follow by their early beliefs, as a chain that has settled on it rules out its rivals.
    """
    work, counters, best = search.elimination, search.counters, search.best
    first, stop = plan.first_node[counters[FIRST]], plan.first_node[counters[STOP]]
    top = plan.first_check[counters[FIRST]]
    height = plan.first_check[counters[STOP]] - top
    if height > MOST_ELIMINATED:
        return 0
    _sort(search, chain, from_best, first, stop)
    hand, target = height, height + 1
    _clear(work, target)
    for check in range(height):
        work.pivot[check] = -1
        if best.residual[top + check]:
            _toggle(work, target, check, 0)
    for node in range(first, stop):
        work.trial[node] = 0
        if best.flipped[node]:  # what is left is the syndrome, less the nodes outside the leg
            _add_node(plan, work, target, node, top, height)
    used, blocked = 0, _reduce(work, target)
    while blocked >= 0 and used < stop - first:
        if _insert(plan, work, signed(work.order[used]), top, height) == blocked:
            blocked = _reduce(work, target)
        used += 1
    if blocked >= 0:
        return 0
    _apply(work, target, _FLIPPED)

    odds, rival, least = numbers(search.chains.odds), -1, math.inf
    extra = _FEWEST_EXTRA + (2 * height if from_best else height // 2)
    for index in range(min(used + extra, stop - first)):
        node = signed(work.order[index])
        if work.trial[node] & _PIVOT or _insert(plan, work, node, top, height) >= 0:
            continue
        ratio, signature = _weigh(plan, work, odds, chain, node, hand)
        if ratio > 1:
            _apply(work, hand, _FLIPPED)
            work.trial[node] ^= _FLIPPED
        if signature and max(ratio, 1 / ratio) < least:
            rival, least = node, max(ratio, 1 / ratio)
    for node in range(first, stop):
        work.trial[node] = (work.trial[node] & _FLIPPED) * (_FLIPPED | _RIVAL)
    if rival < 0:
        return _FLIPPED
    _insert(plan, work, rival, top, height)
    _apply(work, hand, _RIVAL)
    work.trial[rival] ^= _RIVAL
    return _FLIPPED | _RIVAL


@inline
def _sort(search: Search, chain: int, from_best: bool, first: int, stop: int) -> None:
    """A counting sort of the nodes by rising belief."""
    work, total = search.elimination, 0
    for bucket in range(_BUCKETS):
        work.counts[bucket] = 0
    for node in range(first, stop):
        work.counts[_bucket(search, chain, from_best, node)] += 1
    for bucket in range(_BUCKETS):
        work.counts[bucket], total = total, total + work.counts[bucket]
    for node in range(first, stop):
        bucket = _bucket(search, chain, from_best, node)
        work.order[work.counts[bucket]] = node
        work.counts[bucket] += 1


@inline
def _bucket(search: Search, chain: int, from_best: bool, node: int) -> int:
    if from_best and search.best.flipped[node]:
        return 0
    belief = numbers(search.chains.early if from_best else search.chains.mean)[
        node * CHAINS + chain
    ]
    return int(20 * belief + _BUCKETS // 2) & (_BUCKETS - 1)  # beliefs are within 24


@inline
def _insert(plan: Plan, work: Elimination, node: int, top: int, height: int) -> int:
    """Make a node a pivot and return its check; or return -1, with its cycle in hand."""
    _clear(work, height)
    _add_node(plan, work, height, node, top, height)
    check = _reduce(work, height)
    if check >= 0:
        _toggle(work, height, check, 1)
        work.pivot[check] = node
        work.trial[node] |= _PIVOT
        low, high = work.span[2 * height], work.span[2 * height + 1]
        work.span[2 * check], work.span[2 * check + 1] = low, high
        for word in range(2 * low, 2 * high):
            work.rows[check * 2 * work.words + word] = work.rows[height * 2 * work.words + word]
    return check


@inline
def _reduce(work: Elimination, row: int) -> int:
    """Add pivot rows until the row's first check has none. Return that check, or -1."""
    rows, span, start = work.rows, work.span, row * 2 * work.words
    word = signed(span[2 * row])
    while word < span[2 * row + 1]:
        bits = rows[start + 2 * word]
        if not bits:
            word += 1
            continue
        check: int = 64 * word + lowest_bit(bits)
        if work.pivot[check] < 0:
            return check
        low, high, source = span[2 * check], span[2 * check + 1], check * 2 * work.words
        for pair in range(low, high):
            rows[start + 2 * pair] ^= rows[source + 2 * pair]
            rows[start + 2 * pair + 1] ^= rows[source + 2 * pair + 1]
        span[2 * row], span[2 * row + 1] = min(span[2 * row], low), max(span[2 * row + 1], high)
    return -1


@inline
def _weigh(
    plan: Plan, work: Elimination, odds: Array, chain: int, node: int, row: int
) -> tuple[float, int]:
    """The factor on the trial's odds of flipping a node's cycle, and the class that it moves by."""
    ratio, signature = 1.0 * odds[node * CHAINS + chain], plan.signature[node]
    for word in range(work.span[2 * row], work.span[2 * row + 1]):
        bits = work.rows[2 * (row * work.words + word) + 1]
        while bits:
            member = work.pivot[64 * word + lowest_bit(bits)]
            bits &= bits - 1
            own = odds[member * CHAINS + chain]
            ratio *= 1 / own if work.trial[member] & _FLIPPED else own
            signature ^= plan.signature[member]
    return ratio, signature


@inline
def _apply(work: Elimination, row: int, bit: int) -> None:
    """Flip, in one bit of the trial, the nodes that a row is the sum of."""
    for word in range(work.span[2 * row], work.span[2 * row + 1]):
        bits = work.rows[2 * (row * work.words + word) + 1]
        while bits:
            work.trial[work.pivot[64 * word + lowest_bit(bits)]] ^= bit
            bits &= bits - 1


@inline
def _add_node(plan: Plan, work: Elimination, row: int, node: int, top: int, height: int) -> None:
    """Checks beyond the leg's layers are left out: their own nodes may yet satisfy them."""
    graph = plan.graph
    for edge in range(graph.column_start[node], graph.column_start[node + 1]):
        if graph.column_check[edge] - top < height:
            _toggle(work, row, graph.column_check[edge] - top, 0)


@inline
def _toggle(work: Elimination, row: int, check: int, half: int) -> None:
    word = check >> 6
    work.rows[2 * (row * work.words + word) + half] ^= 1 << (check & 63)
    work.span[2 * row] = min(work.span[2 * row], word)
    work.span[2 * row + 1] = max(work.span[2 * row + 1], word + 1)


@inline
def _clear(work: Elimination, row: int) -> None:
    for word in range(2 * work.words):
        work.rows[row * 2 * work.words + word] = 0
    work.span[2 * row], work.span[2 * row + 1] = work.words, 0
