"""Edmonds' blossom algorithm, driven by balls that touch (after sparse blossom, arXiv:2303.15933).

A *region* is a ball, with the same number, or a blossom: an odd cycle of regions. Every unmatched
defect is the root of an alternating tree, whose outer regions grow and whose inner ones shrink.
Links name balls, not regions, so they stay true as blossoms come and go.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.matching.graph import Edges, Trail, trace
from qldpc_gym.relay.matching.growth import (
    BOUNDARY,
    NOBODY,
    Balls,
    Link,
    next_event,
    radius,
    release,
    set_rate,
    take,
)
from qldpc_gym.relay.matching.queue import Queue

_OUTER, _RESTING, _INNER = 1, 0, -1
"""Rates. Pass them through `signed`, or numba compiles the callee once for each."""


class Regions(NamedTuple):
    mate: Array
    """A link. At a root it leads from the unmatched ball to `NOBODY`."""
    onward: Array
    """A link: to an inner region's parent, or to the next region round a blossom."""
    sibling: Array
    """That next region. For an unused blossom, the next unused one; the first is `sibling[0]`."""
    child: Array
    """A blossom's largest child, whose group it keeps, so that few balls change group."""
    first: Array
    """Its `size` balls run by `following` from the first, which names the group, to `last`."""
    last: Array
    size: Array
    following: Array
    outermost: Array
    """The region of each group."""
    floor: Array
    """The radius of the first ball at which the region's own dual is 0."""
    root: Array
    before: Array
    """With `after`, a ring through the regions of one tree."""
    after: Array
    seen: Array


class Matcher(NamedTuple):
    """Scratch. A call leaves zeros wherever the next one reads before it writes."""

    balls: Balls
    regions: Regions
    trail: Trail


def new_matcher(checks: int, nodes: int, copies: int) -> Matcher:
    """Scratch for `copies` threads. Its size follows the checks alone, whatever the `nodes`."""

    def zeros(names: tuple[str, ...], length: int, **lengths: int) -> dict[str, Array]:
        # Eight more words keep the copies off each other's cache lines.
        return {n: np.zeros((copies, lengths.get(n, length) + 8), np.int64) for n in names}

    balls, regions = checks + 1, checks + checks // 2 + 1
    queue = Queue(**zeros(Queue._fields, balls, size=1))
    return Matcher(
        Balls(queue, **zeros(Balls._fields[1:], balls, now=1)),
        Regions(**zeros(Regions._fields, regions, mate=3 * regions, onward=3 * regions)),
        Trail(**zeros(Trail._fields, checks)),
    )


@outline
def match(
    edges: Edges, weight: Array, defects: Array, count: int, matcher: Matcher, out: Array
) -> int:
    """Put in `out` the nodes of a lightest set of edges that flips the defects. Return how many.

    An island with an odd number of defects leaves out the root of its last tree. That ball has
    grown all along, so none is larger, and leaving out no other defect would save more.
    """
    balls, regions = matcher.balls, matcher.regions
    _plant(edges, defects, count, balls, regions)
    while True:
        link = next_event(edges, weight, balls)
        if link[0] == NOBODY:
            break
        matched = _respond(balls, regions, link, count)
        balls.seekers[edges.island[balls.centre[link[0]]]] -= matched
    written: int = signed(0)
    for ball in range(1, count + 1):
        while _region(balls, regions, ball) != ball:
            _open(balls, regions, _region(balls, regions, ball))
        _, far, length = _get(regions.mate, ball)
        if BOUNDARY <= far < ball:
            ends = balls.centre[ball], balls.centre[far] if far else -1, length
            written = trace(edges, weight, balls.queue, matcher.trail, ends, out, written)
        while balls.newest[ball] >= 0:
            release(balls, ball)
        balls.seekers[edges.island[balls.centre[ball]]] = 0
    return written


@inline
def _plant(edges: Edges, defects: Array, count: int, balls: Balls, regions: Regions) -> None:
    """Start a tree at each defect, and list the unused blossoms."""
    balls.now[0], balls.seekers[0] = 0, 1
    for ball in range(1, count + 1):
        check = signed(defects[ball - 1])
        balls.seekers[edges.island[check]] += 1
        balls.centre[ball], balls.newest[ball], balls.group[ball] = check, -1, ball
        balls.rate[ball], balls.intercept[ball] = _OUTER, 0
        take(balls, ball, check)
        _set(regions.mate, ball, (ball, signed(NOBODY), signed(0)))
        regions.first[ball] = regions.last[ball] = regions.outermost[ball] = ball
        regions.root[ball] = regions.before[ball] = regions.after[ball] = ball
        regions.size[ball], regions.floor[ball] = 1, 0
    for blossom in range(count + 1, count + 1 + count // 2):
        regions.sibling[blossom], regions.sibling[0] = regions.sibling[0], blossom


@inline
def _respond(balls: Balls, regions: Regions, link: Link, count: int) -> int:
    """Change the trees after an event. Return how many roots it has matched."""
    near, far, _ = link
    region = _region(balls, regions, near)
    if far == NOBODY:
        if region > count:
            _shatter(balls, regions, region)
        else:  # its parent and its child touch across a ball of no radius
            up, down = _get(regions.onward, region), _get(regions.mate, region)
            _close_cycle(balls, regions, (up[1], down[1], up[2] + down[2]))
        return 0
    if far != BOUNDARY:
        other = _region(balls, regions, far)
        _, partner, _ = _get(regions.mate, other)
        if balls.rate[far] == _OUTER:
            if regions.root[other] == regions.root[region]:
                _close_cycle(balls, regions, link)
                return 0
            _augment(balls, regions, link)
            _augment(balls, regions, _reverse(link))
            return 2
        if partner != BOUNDARY:
            _set(regions.onward, other, _reverse(link))
            _join(balls, regions, other, region, signed(_INNER))
            _join(balls, regions, _region(balls, regions, partner), region, signed(_OUTER))
            return 0
        _set(regions.mate, other, _reverse(link))
    _augment(balls, regions, link)
    return 1


@outline
def _augment(balls: Balls, regions: Regions, link: Link) -> None:
    """Match an outer region by a link, flip the path to its root, and put its tree to rest."""
    while True:
        outer = _region(balls, regions, link[0])
        _, partner, _ = _get(regions.mate, outer)
        _set(regions.mate, outer, link)
        if partner == NOBODY:
            break
        inner = _region(balls, regions, partner)
        _set(regions.mate, inner, _get(regions.onward, inner))
        link = _reverse(_get(regions.onward, inner))
    region = outer
    while True:
        _drive(balls, regions, region, signed(_RESTING))
        region = regions.after[region]
        if region == outer:
            break


@outline
def _close_cycle(balls: Balls, regions: Regions, link: Link) -> None:
    """Make a blossom of the cycle that a link between two outer regions of one tree closes."""
    near, far = _region(balls, regions, link[0]), _region(balls, regions, link[1])
    base = largest = _common_ancestor(balls, regions, near, far)
    region = far
    while region != base:  # the cycle runs up from the far end, and down to the near end
        up = _upward(balls, regions, region)
        _set(regions.onward, region, up)
        regions.sibling[region] = _region(balls, regions, up[1])
        region = regions.sibling[region]
    while True:
        up = _upward(balls, regions, near)
        _set(regions.onward, near, link)
        regions.sibling[near] = far
        if near == base:
            break
        near, far, link = _region(balls, regions, up[1]), near, _reverse(up)
    region = regions.sibling[base]
    while region != base:
        largest = region if regions.size[region] > regions.size[largest] else largest
        region = regions.sibling[region]
    _wrap(balls, regions, base, largest)


@inline
def _wrap(balls: Balls, regions: Regions, base: int, largest: int) -> None:
    """Put a new blossom in the place of a cycle of siblings."""
    blossom, group = regions.sibling[0], regions.first[largest]
    regions.sibling[0] = regions.sibling[blossom]
    regions.child[blossom], regions.first[blossom] = largest, group
    regions.floor[blossom], regions.size[blossom] = radius(balls, group), 0
    _set(regions.mate, blossom, _get(regions.mate, base))
    _enlist(regions, blossom, base)
    child = largest
    while True:
        _delist(regions, child)
        if balls.rate[regions.first[child]] == _INNER:
            _drive(balls, regions, child, signed(_OUTER))
        if child != largest:
            _regroup(balls, regions, child, group)
            regions.following[regions.last[blossom]] = regions.first[child]
        regions.last[blossom] = regions.last[child]
        regions.size[blossom] += regions.size[child]
        child = regions.sibling[child]
        if child == largest:
            break
    regions.outermost[group] = blossom


@inline
def _common_ancestor(balls: Balls, regions: Regions, one: int, other: int) -> int:
    """Climb from two outer regions in turn, so that the work follows the cycle's length."""
    marked = 0  # the marks form a list, which ends at -1
    while one == NOBODY or not regions.seen[one]:
        if one != NOBODY:
            regions.seen[one], marked = marked or -1, one
            _, above, _ = _get(regions.mate, one)
            if above != NOBODY:
                _, above, _ = _get(regions.onward, _region(balls, regions, above))
                above = _region(balls, regions, above)
            one = above
        one, other = other, one
    while marked > 0:
        regions.seen[marked], marked = 0, regions.seen[marked]
    return one


@outline
def _open(balls: Balls, regions: Regions, blossom: int) -> None:
    """Undo a blossom. One child takes over its mate, and the others pair up round the cycle."""
    largest = regions.child[blossom]
    regions.outermost[regions.first[largest]] = largest
    child = regions.sibling[largest]
    while child != largest:
        _regroup(balls, regions, child, regions.first[child])
        regions.outermost[regions.first[child]] = child
        child = regions.sibling[child]
    link = _get(regions.mate, blossom)
    base = _region(balls, regions, link[0])
    _set(regions.mate, base, link)
    child = regions.sibling[base]
    while child != base:
        link, partner = _get(regions.onward, child), regions.sibling[child]
        _set(regions.mate, child, link)
        _set(regions.mate, partner, _reverse(link))
        child = regions.sibling[partner]
    regions.sibling[blossom], regions.sibling[0] = regions.sibling[0], blossom


@inline
def _shatter(balls: Balls, regions: Regions, blossom: int) -> None:
    """Open an inner blossom. The even way round from its parent to its mate stays in the tree."""
    _open(balls, regions, blossom)
    up, down = _get(regions.onward, blossom), _get(regions.mate, blossom)
    entry, base = _region(balls, regions, up[0]), _region(balls, regions, down[0])
    forward = _region(balls, regions, _get(regions.mate, entry)[1]) == regions.sibling[entry]
    start, stop = (entry, base) if forward else (base, entry)
    inner = start
    _join(balls, regions, inner, blossom, signed(_INNER))
    while inner != stop:
        outer = regions.sibling[inner]
        inner = regions.sibling[outer]
        _join(balls, regions, outer, blossom, signed(_OUTER))
        _join(balls, regions, inner, blossom, signed(_INNER))
        if forward:
            _set(regions.onward, inner, _reverse(_get(regions.onward, outer)))
    _set(regions.onward, entry, up)
    _delist(regions, blossom)
    child = regions.sibling[stop]
    while child != start:
        _drive(balls, regions, child, signed(_RESTING))
        child = regions.sibling[child]


@outline
def _drive(balls: Balls, regions: Regions, region: int, rate: int) -> None:
    """Set the rate of all a region's balls."""
    ball = regions.first[region]
    dual = radius(balls, ball) - regions.floor[region]
    for _ in range(regions.size[region]):
        set_rate(balls, ball, rate, dual)
        ball = regions.following[ball]


@inline
def _regroup(balls: Balls, regions: Regions, region: int, group: int) -> None:
    ball = regions.first[region]
    for _ in range(regions.size[region]):
        balls.group[ball], ball = group, regions.following[ball]


@inline
def _join(balls: Balls, regions: Regions, region: int, member: int, rate: int) -> None:
    _enlist(regions, region, member)
    _drive(balls, regions, region, rate)


@inline
def _enlist(regions: Regions, region: int, member: int) -> None:
    """Add a region to the tree that `member` is in."""
    after, regions.root[region] = regions.after[member], regions.root[member]
    regions.before[region], regions.after[region] = member, after
    regions.after[member] = regions.before[after] = region


@inline
def _delist(regions: Regions, region: int) -> None:
    before, after = regions.before[region], regions.after[region]
    regions.after[before], regions.before[after] = after, before


@inline
def _region(balls: Balls, regions: Regions, ball: int) -> int:
    """The outermost region that holds a ball."""
    return int(regions.outermost[balls.group[ball]])


@inline
def _upward(balls: Balls, regions: Regions, region: int) -> Link:
    """The link from a region of a tree to its parent."""
    inner = balls.rate[regions.first[region]] == _INNER
    return _get(regions.onward if inner else regions.mate, region)


@inline
def _get(links: Array, region: int) -> Link:
    return links[3 * region], links[3 * region + 1], links[3 * region + 2]


@inline
def _set(links: Array, region: int, link: Link) -> None:
    links[3 * region], links[3 * region + 1], links[3 * region + 2] = link


@inline
def _reverse(link: Link) -> Link:
    return link[1], link[0], link[2]
