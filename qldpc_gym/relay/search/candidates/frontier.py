"""The nodes next to an elimination, queued in buckets by belief.

Far more nodes are queued than taken, so a push has no branch. Each bucket is a list that starts at
a cell of its own, after those of the nodes.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import lowest_bit
from qldpc_gym.jit.compile import inline
from qldpc_gym.jit.pointers import aligned_zeros

BUCKETS = 1024


class Frontier(NamedTuple):
    nodes: int
    filled: Array
    """A bit for each bucket."""
    tail: Array
    """The last cell of each."""
    following: Array


def new_frontier(nodes: int, copies: int) -> Frontier:
    tail = aligned_zeros((copies, BUCKETS), np.int32)
    tail[:] = nodes + np.arange(BUCKETS)
    filled = aligned_zeros((copies, BUCKETS // 64), np.int64)
    return Frontier(nodes, filled, tail, aligned_zeros((copies, nodes + BUCKETS), np.int32))


@inline
def empty(frontier: Frontier) -> None:
    for word in range(BUCKETS // 64):
        if frontier.filled[word]:
            frontier.filled[word], tail, nodes = 0, frontier.tail, frontier.nodes
            for bucket in range(64 * word, 64 * word + 64):
                tail[bucket] = nodes + bucket


@inline
def push(frontier: Frontier, node: int, bucket: int) -> None:
    frontier.following[frontier.tail[bucket]] = frontier.tail[bucket] = node
    frontier.filled[bucket >> 6] |= 1 << (bucket & 63)


@inline
def lowest_bucket(frontier: Frontier) -> int:
    """That holds a node, or -1."""
    for word in range(BUCKETS // 64):
        if frontier.filled[word]:
            bucket: int = 64 * word + lowest_bit(frontier.filled[word])
            return bucket
    return -1


@inline
def first_in(frontier: Frontier, bucket: int) -> int:
    node: int = frontier.following[frontier.nodes + bucket]
    return node


@inline
def pop(frontier: Frontier, bucket: int) -> None:
    node, start = first_in(frontier, bucket), frontier.nodes + bucket
    was_last = node == frontier.tail[bucket]
    frontier.following[start] = frontier.following[node]
    frontier.tail[bucket] += was_last * (start - node)
    frontier.filled[bucket >> 6] ^= was_last << (bucket & 63)
