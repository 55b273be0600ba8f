"""The remaining set under a fixed Q-table: the paper's heap, as a bitset.

At inference Q is constant, so all (node, state) pairs are sorted by it once. The remaining set is
a bitset over those ranks, and the greedy choice is its lowest bit. A summary, with a bit for each
word that may be in use, finds the next word without a scan.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.residual import requeue
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.jit.bits import lowest_bit, nonzero_bytes, signed
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.pointers import aligned_zeros, copy


class Ranking(NamedTuple):
    """All (state, node) pairs by falling Q. Ties go to the lower node."""

    nodes: int
    rank: Array
    """The rank of the pair at `state * nodes + node`."""
    node: Array
    """The node at each rank."""
    skipped_word: int
    """The word at which the pairs start that are skipped, or else the end."""
    summary_count: int
    # The queue with every active node in state 0: its words that are not zero, and its summary.
    calm_count: int
    calm_index: Array
    calm_word: Array
    calm_summary: Array


class RankedQueue(NamedTuple):
    ranking: Ranking
    place: Array
    """The rank of each node's current state."""
    words: Array
    summary: Array


def rank_pairs(
    values: Array, reachable: Array, active: Array, skipped: Array | None = None
) -> Ranking:
    """Rank the entries of a (states, nodes) table where `reachable` is true, `skipped` last."""
    nodes, states = np.nonzero(reachable.T)
    order = np.argsort(-values[states, nodes], kind="stable")
    wanted = len(order)
    if skipped is not None:
        last = np.broadcast_to(skipped, values.shape)[states[order], nodes[order]]
        order, wanted = np.concatenate([order[~last], order[last]]), wanted - int(last.sum())
    ranks = np.arange(len(order))
    ranks[wanted:] += -wanted % 64
    rank, node = np.zeros(values.shape, np.uint32), np.zeros(len(order) + 64, np.uint32)
    rank[states[order], nodes[order]], node[ranks] = ranks, nodes[order]
    calm = rank[0, active].astype(np.int64)
    words, summary = (_bitset(calm >> shift, len(node) >> shift) for shift in (0, 6))
    used = np.flatnonzero(words)
    return Ranking(
        nodes=values.shape[1],
        rank=rank,
        node=node,
        skipped_word=-(-wanted // 64),
        summary_count=len(summary),
        calm_count=len(used),
        calm_index=used.astype(np.uint32),
        calm_word=words[used],
        calm_summary=summary,
    )


def new_queue(ranking: Ranking) -> RankedQueue:
    return RankedQueue(
        ranking,
        place=aligned_zeros((ranking.nodes,), np.uint32),
        words=aligned_zeros((64 * ranking.summary_count,), np.int64),
        summary=aligned_zeros((ranking.summary_count,), np.int64),
    )


def _bitset(members: Array, largest: int) -> Array:
    words = np.zeros(largest // 64 + 1, np.int64)
    np.bitwise_or.at(words, members >> 6, 1 << (members & 63))
    return words


@inline
def refill(queue: RankedQueue, graph: Graph, frame: BPState) -> None:
    """Queue every active node: all in state 0, then those at unsatisfied checks moved up.

    The queue must be empty.
    """
    ranking = queue.ranking
    for index in range(ranking.calm_count):
        queue.words[ranking.calm_index[index]] = ranking.calm_word[index]
    copy(queue.summary, ranking.calm_summary, ranking.summary_count)
    copy(queue.place, ranking.rank, ranking.nodes)
    for start in range(0, graph.checks, 64):
        ones = nonzero_bytes(frame.residual, start)
        while ones:
            check = start + lowest_bit(ones)
            ones &= ones - 1
            for edge in range(graph.check_start[check], graph.check_start[check + 1]):
                node = graph.check_node[edge]
                requeue(queue, node, signed(frame.local_state[node]))


@inline
def first_word(queue: RankedQueue, start: int) -> int:
    """The first word with a bit set, or -1 if the queue is empty. None may lie before `start`."""
    for index in range(start >> 6, queue.ranking.summary_count):
        while queue.summary[index]:
            word: int = index * 64 + lowest_bit(queue.summary[index])
            if queue.words[word]:
                return word
            queue.summary[index] &= queue.summary[index] - 1
    return -1


@inline
def clear(queue: RankedQueue) -> None:
    for index in range(queue.ranking.summary_count):
        used = queue.summary[index]
        while used:
            queue.words[index * 64 + lowest_bit(used)] = 0
            used &= used - 1


@inline
def put_back(queue: RankedQueue, node: int) -> None:
    place = signed(queue.place[node])
    queue.words[place >> 6] |= 1 << (place & 63)
    queue.summary[place >> 12] |= 1 << (place >> 6 & 63)


@variant(requeue, RankedQueue)
def _move(queue: RankedQueue, node: int, state: int) -> None:
    # No branch on whether the node remains: it would be mispredicted half of the time.
    old = signed(queue.place[node])
    new = signed(queue.ranking.rank[state * queue.ranking.nodes + node])
    queue.place[node] = new
    present = queue.words[old >> 6] >> (old & 63) & 1
    queue.words[old >> 6] ^= present << (old & 63)
    queue.words[new >> 6] |= present << (new & 63)
    queue.summary[new >> 12] |= present << (new >> 6 & 63)
