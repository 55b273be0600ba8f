"""A sweep in the order that a guide gives: a guess at the error, from -1 to 1 for each column.

The next node is the remaining one with the highest `-guide * (beliefs + belief_change)`, which is
the lower of its two under Pauli noise. The arithmetic is that of the float32 features, and the
first node wins a tie. So an agent that evaluates the formula takes the very same steps.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph, Layout, new_bp_state
from qldpc_gym.bp.kernels.update import blocks_of
from qldpc_gym.bp.schedules.episode import ENDED, SWEEP_DONE, Episode, World, step_episode
from qldpc_gym.bp.schedules.soft import column_llr, try_beliefs
from qldpc_gym.bp.schedules.tournament import ABSENT, leaves_for, set_key, sortable
from qldpc_gym.jit.bits import float_bits, larger, signed
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import numbers, prefetch, row, rows_of, view

# A key holds a node's score above these bits, and in them how far it is from the last node.
_NODE_BITS = 32

_BUCKET_BITS = 4
_BUCKET = 1 << _BUCKET_BITS
"""Nodes that share a leaf of the tree. Few new keys change the best of these, and reach it."""


class GuidedQueue(NamedTuple):
    """Scratch for one sweep at a time."""

    trial: BPState
    beliefs: Array
    """Each column's LLR at the start of the sweep, which lasts for as long as its node remains."""
    coming: Array
    """The LLRs that the nodes in `stale` would have after an update."""
    stale: Array
    """The nodes that need a new key, and room for one more."""
    keys: Array
    leaves: int
    tree: Array


def new_guided_queue(graph: Graph, layout: Layout) -> GuidedQueue:
    leaves = leaves_for(-(-graph.nodes // _BUCKET))
    return GuidedQueue(
        trial=new_bp_state(graph, layout, beliefs=True),
        beliefs=np.zeros(graph.columns),
        coming=np.zeros(graph.columns),
        stale=np.zeros(graph.nodes + 1, np.int64),
        keys=np.full(leaves * _BUCKET, ABSENT),
        leaves=leaves,
        tree=np.full(2 * leaves, ABSENT),
    )


@kernel
def sweep_by_guides(
    world: World,
    frames: BPState,
    episodes: Episode,
    queue: GuidedQueue,
    copies: Array,
    guides: Array,
    rewards: Array,
    events: Array,
    updates: Array,
) -> None:
    """The last four have a row for each of `copies`, which must be at the start of a sweep."""
    for index in range(len(copies)):
        frame = row(frames, copies[index])
        episode = row(episodes, copies[index])
        rewards[index], events[index], updates[index] = _sweep(
            view(world), frame, episode, view(queue), row(guides, index)
        )


@inline
def _sweep(
    world: World, frame: BPState, episode: Episode, queue: GuidedQueue, guide: Array
) -> tuple[float, int, int]:
    graph = world.graph
    for index in range(graph.active_count):
        node = signed(graph.active[index])
        queue.stale[index] = node
        for side in range(len(graph.sides)):
            queue.beliefs[node + graph.sides[side]] = column_llr(graph, frame.belief, node, side)
    stale_count = graph.active_count
    total_reward = 0.0
    updates = 0
    while True:
        _rank_stale(graph, frame, episode.remaining, queue, guide, stale_count)
        node = _best_node(graph, queue)
        updates += frame.weight[0] != 0
        reward, events = step_episode(world, frame, episode, node, None)
        total_reward += reward
        if events & (ENDED | SWEEP_DONE):
            return total_reward, events, updates
        _set_node_key(queue, node, ABSENT)
        _prefetch_node(graph, frame, _best_node(graph, queue))  # it is most likely the next
        stale_count = _take_out_neighbours(graph, episode.remaining, node, queue.stale)


@inline
def _best_node(graph: Graph, queue: GuidedQueue) -> int:
    node: int = graph.nodes - 1 - (queue.tree[1] & (1 << _NODE_BITS) - 1)
    return node


@inline
def _prefetch_node(graph: Graph, frame: BPState, node: int) -> None:
    """A large graph outgrows the cache, and a guided order jumps all over it."""
    prefetch(numbers(frame.prior), 2 * len(graph.sides) * node)
    prefetch(numbers(frame.belief), 2 * len(graph.sides) * node)
    for side in range(len(graph.sides)):
        column = node + graph.sides[side]
        slot = blocks_of(graph.first_block, column)[0] * rows_of(frame.message)
        prefetch(numbers(frame.message), slot)
        prefetch(graph.reads, slot)
        prefetch(graph.writes, slot)
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            prefetch(graph.check_node, graph.check_start[graph.column_check[edge]])


@inline
def _take_out_neighbours(graph: Graph, remaining: Array, node: int, found: Array) -> int:
    """Move the remaining nodes that share a check with this one to `found`, and count them.

    So each is found once, and with no branch, which would be mispredicted half of the time.
    """
    count = 0
    for side in range(len(graph.sides)):
        column = node + graph.sides[side]
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            check = graph.column_check[edge]
            for far in range(graph.check_start[check], graph.check_start[check + 1]):
                other = graph.check_node[far]
                found[count] = other
                count += remaining[other]
                remaining[other] = 0
    return count


@inline
def _rank_stale(
    graph: Graph, frame: BPState, remaining: Array, queue: GuidedQueue, guide: Array, count: int
) -> None:
    """Give them their keys, and put them back. Short loops let the processor overlap the nodes."""
    sides = len(graph.sides)
    for index in range(count):
        node = queue.stale[index]
        prefetch(queue.keys, node)
        prefetch(queue.beliefs, node)
        prefetch(guide, node)
        try_beliefs(graph, frame, queue.trial, node, index)
    for index in range(count):
        for side in range(sides):
            llr = column_llr(graph, queue.trial.belief, index, side)
            queue.coming[sides * index + side] = llr
    for index in range(count):
        node = queue.stale[index]
        score = np.float32(np.inf)
        for side in range(sides):
            column = node + graph.sides[side]
            belief = queue.beliefs[column]
            change = queue.coming[sides * index + side] - belief
            score = min(score, -guide[column] * (np.float32(belief) + np.float32(change)))
        bits = float_bits(score + np.float32(0))  # the sum turns -0 into 0
        _set_node_key(queue, node, (sortable(bits) << _NODE_BITS) + graph.nodes - 1 - node)
        remaining[node] = 1


@inline
def _set_node_key(queue: GuidedQueue, node: int, key: int) -> None:
    bucket = node >> _BUCKET_BITS
    best = queue.tree[queue.leaves + bucket]
    was_best = queue.keys[node] == best
    queue.keys[node] = key
    if was_best | (key > best):
        for place in range(_BUCKET):
            key = larger(key, queue.keys[bucket * _BUCKET + place])
        set_key(queue.tree, queue.leaves, bucket, key)
