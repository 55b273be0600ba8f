"""Starting a frame, and keeping its residual and local states up to date (sections IV-B, IV-D)."""

from typing import Any

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph
from qldpc_gym.bp.kernels.update import SIDE_SHIFT
from qldpc_gym.jit.bits import lowest_bit, signed
from qldpc_gym.jit.compile import inline, variant
from qldpc_gym.jit.pointers import copy, lanes_of, numbers


@inline
def set_lane(blocks: Any, lane: int, values: Array, count: int) -> None:
    """Copy numbers into one lane of consecutive rows. Rows of one lane take them all."""
    lanes, target = lanes_of(blocks), numbers(blocks)
    if lanes == 1:
        copy(target, values, count)
    else:
        for index in range(count):
            target[index * lanes + lane] = values[index]


@inline
def start_lane(graph: Graph, channel: Channel, frame: BPState, lane: int, syndrome: Array) -> None:
    """Section IV-F's initialisation, in one lane. The caller sets the priors."""
    set_lane(frame.message, lane, channel.message, graph.slots)
    lanes, products = lanes_of(frame.message), numbers(frame.product)
    bit = np.uint8(1 << lane)
    _set_bit(frame.decision, lane, channel.decision, graph.columns)
    _set_bit(frame.syndrome, lane, syndrome, graph.checks)
    for check in range(graph.checks):
        products[check * lanes + lane] = channel.product[check] * (1 - 2 * syndrome[check])
    products[graph.checks * lanes + lane] = channel.product[graph.checks]
    _set_bit(frame.residual, lane, syndrome, graph.checks)
    weight = 0
    for check in range(graph.checks):
        frame.residual[check] ^= bit if channel.parity[check] else np.uint8(0)
        weight += syndrome[check] ^ channel.parity[check]
    frame.weight[lane] = weight


@inline
def _set_bit(masks: Array, lane: int, bits: Array, count: int) -> None:
    bit, others = np.uint8(1 << lane), np.uint8(255 - (1 << lane))
    for index in range(count):  # a choice vectorises on bytes where a shift does not
        masks[index] = masks[index] & others | (bit if bits[index] else np.uint8(0))


@inline
def start_local_states(graph: Graph, frame: BPState) -> None:
    for node in range(graph.nodes):
        frame.local_state[node] = 0
    for check in range(graph.checks):
        if frame.residual[check]:
            toggle_states(graph, frame, check, None)


@inline
def flip_residual(graph: Graph, frame: BPState, node: int, flips: int) -> None:
    """Lemma 1: a flipped decision toggles the residual of that column's checks."""
    while flips:
        side, lane = lowest_bit(flips) // SIDE_SHIFT, lowest_bit(flips) % SIDE_SHIFT
        flips &= flips - 1
        column, change = node + side * graph.nodes, 0
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            check = graph.column_check[edge]
            frame.residual[check] ^= 1 << lane
            change += 2 * (frame.residual[check] >> lane & 1) - 1
        frame.weight[lane] += change


@inline
def unsatisfied_lanes(graph: Graph, frame: BPState, busy: int) -> int:
    """Which of the busy lanes miss their syndrome, for schedules that keep no residual."""
    unsatisfied = 0
    for check in range(graph.checks):
        parity = signed(frame.syndrome[check])
        for edge in range(graph.check_start[check], graph.check_start[check + 1]):
            parity ^= frame.decision[graph.check_column[edge]]
        unsatisfied |= parity & busy
        if unsatisfied == busy:
            break
    return unsatisfied


@inline
def flip_local_states(graph: Graph, frame: BPState, node: int, flips: int, queue: Any) -> None:
    """Toggle the local states in the second-order neighbourhood, and tell the queue, if any."""
    while flips:
        column = node + lowest_bit(flips) // SIDE_SHIFT * graph.nodes
        flips &= flips - 1
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            toggle_states(graph, frame, graph.column_check[edge], queue)


@inline
def toggle_states(graph: Graph, frame: BPState, check: int, queue: Any) -> None:
    sign = 2 * signed(frame.residual[check]) - 1
    for edge in range(graph.check_start[check], graph.check_start[check + 1]):
        node = graph.check_node[edge]
        state = signed(frame.local_state[node]) + sign * signed(graph.check_bit[edge])
        frame.local_state[node] = state
        requeue(queue, node, state)


def requeue(queue: Any, node: int, state: int) -> None:
    """Give a node the priority of its new local state, if it is still in the queue."""
    raise NotImplementedError


@variant(requeue, None)
def _no_queue(queue: None, node: int, state: int) -> None:
    pass
