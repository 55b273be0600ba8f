"""One sweep of one frame, in an order that depends on the frame."""

from typing import Any, NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.residual import (
    flip_local_states,
    flip_residual,
    start_lane,
    start_local_states,
)
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph
from qldpc_gym.bp.kernels.update import update_node
from qldpc_gym.bp.schedules.ranked import RankedQueue, clear, first_word, refill
from qldpc_gym.jit.bits import lowest_bit, signed
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.pointers import copy
from qldpc_gym.jit.random import mix, shuffle


class Shuffler(NamedTuple):
    """A new random order each sweep."""

    seed: int
    stream: Array
    order: Array


def begin(
    schedule: Any, graph: Graph, channel: Channel, frame: BPState, syndrome: Array, anew: bool
) -> None:
    """Start a frame. Unless `anew`, it holds the last shot, decoded under the same channel."""
    raise NotImplementedError


def sweep(schedule: Any, graph: Graph, frame: BPState) -> int:
    """Update each active node once at most, until the residual is zero. Return the updates made."""
    raise NotImplementedError


@variant(begin, RankedQueue)
def _begin_greedy(
    schedule: RankedQueue,
    graph: Graph,
    channel: Channel,
    frame: BPState,
    syndrome: Array,
    anew: bool,
) -> None:
    start_lane(graph, channel, frame, 0, syndrome)
    start_local_states(graph, frame)


@variant(sweep, RankedQueue)
def _sweep_greedy(schedule: RankedQueue, graph: Graph, frame: BPState) -> int:
    refill(schedule, graph, frame)
    updates = drain(schedule, graph, frame, None, 0)
    if frame.weight[0] == 0:
        clear(schedule)
    return updates


@inline
def drain(queue: RankedQueue, graph: Graph, frame: BPState, log: Any, logged: int) -> int:
    """Update the best node until the frame is solved or only skipped ones are left.

    Return how many that took. `log`, if any, gets the nodes from place `logged` on.
    """
    updates, word = 0, first_word(queue, 0)
    while 0 <= word < queue.ranking.skipped_word:
        bits, flips, node = queue.words[word], 0, 0
        while bits and not flips:
            node = signed(queue.ranking.node[word * 64 + lowest_bit(bits)])
            bits &= bits - 1
            flips = update_node(graph, frame, node, False)
            _note(log, logged + updates, node)
            updates += 1
        queue.words[word] = bits
        if flips:
            flip_residual(graph, frame, node, flips)
            flip_local_states(graph, frame, node, flips, queue)
            if frame.weight[0] == 0:
                break
            word = 0
        word = first_word(queue, word)
    return updates


def _note(log: Array | None, place: int, node: int) -> None:
    raise NotImplementedError


@variant(_note, None)
def _no_log(log: None, place: int, node: int) -> None:
    pass


@variant(_note, object)
def _in_log(log: Array, place: int, node: int) -> None:
    log[place] = node


@inline
def seed_from_syndrome(stream: Array, seed: int, graph: Graph, syndrome: Array) -> None:
    """Give a frame random choices of its own that are the same whenever it is decoded."""
    state = mix(seed, 0)
    for check in range(graph.checks):
        if syndrome[check]:
            state = mix(state, check)
    stream[0] = state


@variant(begin, Shuffler)
def _begin_shuffled(
    schedule: Shuffler, graph: Graph, channel: Channel, frame: BPState, syndrome: Array, anew: bool
) -> None:
    start_lane(graph, channel, frame, 0, syndrome)
    seed_from_syndrome(schedule.stream, schedule.seed, graph, frame.syndrome)
    copy(schedule.order, graph.active, graph.active_count)


@variant(sweep, Shuffler)
def _sweep_shuffled(schedule: Shuffler, graph: Graph, frame: BPState) -> int:
    shuffle(schedule.stream, schedule.order, graph.active_count)
    for index in range(graph.active_count):
        node = schedule.order[index]
        flips = update_node(graph, frame, node, False)
        if flips:
            flip_residual(graph, frame, node, flips)
            if frame.weight[0] == 0:
                return index + 1
    return graph.active_count
