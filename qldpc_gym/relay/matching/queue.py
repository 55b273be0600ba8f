"""A binary heap that holds each check at most once, so it cannot outgrow the graph."""

from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline

NEVER = 1 << 62


class Queue(NamedTuple):
    """Places count from 1, so the check with the least key is `check[1]`."""

    size: Array
    key: Array
    check: Array
    place: Array
    """For each check; 0 if it is not queued."""


@inline
def schedule(queue: Queue, check: int, key: int) -> None:
    """Queue a check, or lower its key. It stays behind those with the same key."""
    place = queue.place[check]
    if not place:
        place = queue.size[0] = queue.size[0] + 1
    elif queue.key[place] <= key:
        return
    while place > 1 and queue.key[place >> 1] > key:
        _put(queue, place, queue.check[place >> 1], queue.key[place >> 1])
        place >>= 1
    _put(queue, place, check, key)


@inline
def postpone(queue: Queue, key: int) -> None:
    """Raise the key of the first check. `NEVER` removes it."""
    check, size, place = queue.check[1], queue.size[0], 1
    if key == NEVER:
        queue.place[check] = 0
        check, key = queue.check[size], queue.key[size]
        size = queue.size[0] = size - 1
    while 2 * place <= size:
        below = 2 * place + (queue.key[min(2 * place + 1, size)] < queue.key[2 * place])
        if queue.key[below] >= key:
            break
        _put(queue, place, queue.check[below], queue.key[below])
        place = below
    if size:
        _put(queue, place, check, key)


@inline
def _put(queue: Queue, place: int, check: int, key: int) -> None:
    queue.check[place], queue.key[place], queue.place[check] = check, key, place
