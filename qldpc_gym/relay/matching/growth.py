"""Balls that grow and shrink around the defects, and the moments at which they touch.

A ball's radius is the sum of the dual variables that hold its defect. Each check is in at most one
ball, and balls of different groups never overlap, which keeps the duals feasible. Balls count from
1: ball 0 never moves, and stands for both the boundary and the checks that are in no ball.

Whenever something is to happen on an edge, one of its ends is queued for that time or earlier.
"""

from typing import NamedTuple, TypeAlias

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.relay.matching.graph import Edges, edge_length
from qldpc_gym.relay.matching.queue import NEVER, Queue, postpone, schedule

Link: TypeAlias = tuple[int, int, int]
"""A near ball, a far ball, and the distance between their defects."""

BOUNDARY, NOBODY = 0, -1
_HUB_DEGREE = 64


class Balls(NamedTuple):
    queue: Queue
    now: Array
    seekers: Array
    """For each island, the unmatched defects and the boundary. Below two, its work is done."""
    owner: Array
    """For each check, as are the next two."""
    distance: Array
    older: Array
    """The check that its ball took before it, or -1."""
    centre: Array
    """For each ball, as are the rest."""
    newest: Array
    rate: Array
    intercept: Array
    """The radius is `intercept + rate * now`."""
    deadline: Array
    """When a shrinking ball's group has no dual left."""
    group: Array


@inline
def radius(balls: Balls, ball: int) -> int:
    return int(balls.intercept[ball] + balls.rate[ball] * balls.now[0])


@inline
def set_rate(balls: Balls, ball: int, rate: int, dual: int) -> None:
    """Make a ball grow (1), rest (0), or shrink (-1) by no more than `dual`."""
    now, before = balls.now[0], balls.rate[ball]
    balls.intercept[ball] += (before - rate) * now
    balls.rate[ball], balls.deadline[ball] = rate, now + dual
    if rate < 0 or rate > before:  # a ball that stops growing brings nothing forward
        check = balls.centre[ball] if rate < 0 else balls.newest[ball]
        while check >= 0:
            schedule(balls.queue, check, now)
            check = balls.older[check]


@inline
def take(balls: Balls, ball: int, check: int) -> None:
    """Add a check on a ball's rim to it."""
    balls.owner[check], balls.distance[check] = ball, radius(balls, ball)
    balls.older[check], balls.newest[ball] = balls.newest[ball], check
    schedule(balls.queue, check, balls.now[0])


@inline
def release(balls: Balls, ball: int) -> None:
    """Give up a ball's outermost check."""
    check = balls.newest[ball]
    balls.owner[check] = balls.distance[check] = 0
    balls.newest[ball] = balls.older[check]


@outline
def next_event(edges: Edges, weight: Array, balls: Balls) -> Link:
    """Let time pass until a growing ball touches another group or the boundary; return that link.

    A far end of `NOBODY` says that the near ball can shrink no more; a near end, that all is done.
    """
    queue = balls.queue
    while queue.size[0]:
        check, now = queue.check[1], queue.key[1]
        ball, due, entry = balls.owner[check], NEVER, 0
        balls.now[0] = now
        if balls.seekers[edges.island[check]] > 1:
            if balls.rate[ball] >= 0:
                due, entry = _next_contact(edges, weight, balls, check)
            elif check == balls.centre[ball]:
                uncovered = balls.intercept[ball] - balls.distance[balls.newest[ball]]
                due = min(uncovered, balls.deadline[ball])
        if due > now:
            postpone(queue, due)
        elif balls.rate[ball] >= 0:
            far = signed(edges.far[entry])
            other = balls.owner[far] if far >= 0 else BOUNDARY
            if balls.rate[ball] == 0:
                ball, other, far = other, ball, check
            if other or far < 0:
                return ball, other, radius(balls, ball) + radius(balls, other)
            take(balls, ball, far)
        elif now < balls.deadline[ball]:
            schedule(queue, balls.newest[ball], now)
            release(balls, ball)
        else:
            return ball, NOBODY, 0
    return NOBODY, NOBODY, 0


@inline
def _next_contact(edges: Edges, weight: Array, balls: Balls, check: int) -> tuple[int, int]:
    """The time at which the next of a check's edges is covered from end to end, and its entry."""
    ball, soonest, chosen = balls.owner[check], NEVER, 0
    rate, group, hub = balls.rate[ball], balls.group[ball], _is_hub(edges, check)
    reach = balls.intercept[ball] - balls.distance[check]
    for entry in range(edges.start[check], edges.start[check + 1]):
        far = signed(edges.far[entry])
        other = balls.owner[far] if far >= 0 else BOUNDARY
        speed = rate + balls.rate[other]
        if speed <= 0 or balls.group[other] == group:
            continue
        far_reach = balls.intercept[other] - balls.distance[far] if other else 0
        due = (edge_length(edges, weight, entry) - reach - far_reach) >> (speed - 1)
        if hub and far >= 0 and not _is_hub(edges, far):
            schedule(balls.queue, far, due)  # or the hub would be scanned once for each edge
        elif due < soonest:
            soonest, chosen = due, entry
    return soonest, chosen


@inline
def _is_hub(edges: Edges, check: int) -> bool:
    return bool(edges.start[check + 1] - edges.start[check] > _HUB_DEGREE)
