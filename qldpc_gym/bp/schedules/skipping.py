"""Sweeps that end early, in time that follows the errors and not the size of the graph.

Their queue is that of `ranked`, with the pairs to be skipped ranked last. It is never refilled
whole: a sweep logs the nodes that it takes, and puts those back. The same log undoes a solved
frame, whose local states are all zero again by themselves.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.residual import start_lane, start_local_states, toggle_states
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph
from qldpc_gym.bp.kernels.update import blocks_of
from qldpc_gym.bp.schedules.episode import SHORT_SWEEPS
from qldpc_gym.bp.schedules.ranked import RankedQueue, Ranking, clear, new_queue, put_back, refill
from qldpc_gym.bp.schedules.sweeps import begin, drain, sweep
from qldpc_gym.jit.bits import lowest_bit, nonzero_bytes, signed
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.pointers import aligned_zeros, copy, numbers, rows_of

# The places in `Skipping.counters`.
_SWEEPS, _LOGGED, _QUIET_CHANNEL = range(3)

_UNDO_COST = 12
"""Undoing one node takes about as long as resetting this many in bulk."""


class Skipping(NamedTuple):
    queue: RankedQueue
    whole: RankedQueue
    """For the later sweeps. Putting the quiet nodes last there too fails a third more often."""
    log: Array
    """The nodes updated in this frame's short sweeps, and room for one more sweep."""
    counters: Array


def new_skipping(short: Ranking, whole: Ranking) -> Skipping:
    log = aligned_zeros(((SHORT_SWEEPS + 1) * short.nodes,), np.uint32)
    return Skipping(new_queue(short), new_queue(whole), log, aligned_zeros((3,), np.int64))


@variant(begin, Skipping)
def _begin(
    schedule: Skipping, graph: Graph, channel: Channel, frame: BPState, syndrome: Array, anew: bool
) -> None:
    counters = schedule.counters
    if anew:  # priors past one half leave checks unsatisfied at a zero syndrome
        parity = 0
        for check in range(graph.checks):
            parity |= channel.parity[check]
        counters[_QUIET_CHANNEL] = parity == 0
    if not anew and counters[_QUIET_CHANNEL] and frame.weight[0] == 0:
        short = counters[_SWEEPS] <= SHORT_SWEEPS
        if short and _UNDO_COST * counters[_LOGGED] < graph.nodes:
            _undo(schedule, graph, channel, frame)
        else:
            copy(numbers(frame.message), channel.message, graph.slots)
            copy(numbers(frame.product), channel.product, graph.checks)
            copy(frame.decision, channel.decision, graph.columns)
        if not short:
            clear(schedule.queue)
            refill(schedule.queue, graph, frame)
        _change_syndrome(schedule.queue, graph, channel, frame, syndrome)
    else:
        start_lane(graph, channel, frame, 0, syndrome)
        start_local_states(graph, frame)
        clear(schedule.queue)
        refill(schedule.queue, graph, frame)
    counters[_SWEEPS] = counters[_LOGGED] = 0


@variant(sweep, Skipping)
def _sweep(schedule: Skipping, graph: Graph, frame: BPState) -> int:
    counters = schedule.counters
    counters[_SWEEPS] += 1
    short, first = counters[_SWEEPS] <= SHORT_SWEEPS, counters[_LOGGED]
    queue = schedule.queue if short else schedule.whole
    if not short:
        refill(queue, graph, frame)
    updates = drain(queue, graph, frame, schedule.log, first)
    if short:
        counters[_LOGGED] += updates
        for index in range(first, first + updates):
            put_back(queue, schedule.log[index])
    elif frame.weight[0] == 0:
        clear(queue)
    return updates


@inline
def _undo(schedule: Skipping, graph: Graph, channel: Channel, frame: BPState) -> None:
    """Reset the logged nodes and their checks, among which are all of the solved syndrome's."""
    width, messages = rows_of(frame.message), numbers(frame.message)
    for index in range(schedule.counters[_LOGGED]):
        for side in range(len(graph.sides)):
            column = signed(schedule.log[index]) + graph.sides[side]
            frame.decision[column] = channel.decision[column]
            first, stop = blocks_of(graph.first_block, column)
            for block in range(first, stop):
                for edge in range(width):
                    slot = block * width + edge
                    messages[slot] = channel.message[slot]
                    frame.product[graph.reads[slot]] = channel.product[graph.reads[slot]]


@inline
def _change_syndrome(
    queue: RankedQueue, graph: Graph, channel: Channel, frame: BPState, syndrome: Array
) -> None:
    """Load a syndrome into a frame that is the channel's, with every node in the queue."""
    weight = 0
    for check in range(graph.checks):
        frame.syndrome[check] = syndrome[check]
    for start in range(0, graph.checks, 64):
        ones = nonzero_bytes(frame.syndrome, start)
        while ones:
            check = start + lowest_bit(ones)
            ones &= ones - 1
            frame.product[check], frame.residual[check] = -channel.product[check], 1
            toggle_states(graph, frame, check, queue)
            weight += 1
    frame.weight[0] = weight
