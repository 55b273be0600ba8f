"""Decode several frames side by side, for the schedules that do not depend on the frame.

A lane takes the next frame as soon as a sweep ends without its old one. Lanes share no numbers,
so a frame's result does not depend on its neighbours.
"""

from typing import Any, NamedTuple

from qldpc_gym._types import Array, Outcome
from qldpc_gym.bp.kernels.residual import flip_residual, set_lane, start_lane, unsatisfied_lanes
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph, follow_priors
from qldpc_gym.bp.kernels.update import SIDE_SHIFT, update_node
from qldpc_gym.bp.schedules.batch import report
from qldpc_gym.bp.schedules.decimation import Decimation, decimate
from qldpc_gym.bp.schedules.flooding import Flooding, flood
from qldpc_gym.jit.bits import lowest_bit
from qldpc_gym.jit.compile import inline, kernel, variant
from qldpc_gym.jit.pointers import lanes_of, numbers, row, view


class FixedOrder(NamedTuple):
    order: Array


@kernel
def decode_side_by_side(
    graph_arrays: Graph,
    channel_arrays: Channel,
    frame_arrays: BPState,
    schedule_arrays: FixedOrder | Flooding,
    decimation_arrays: Decimation | None,
    max_iter: int,
    syndromes: Array,
    priors: Array,
    outcome_arrays: Outcome,
    shots: Array,
) -> None:
    """`shots` is scratch for the shot in each lane. `syndromes` must not be empty.

    `priors` is as `follow_priors` takes it. If it has rows, each lane needs priors of its own.
    """
    graph, channel, frame = view(graph_arrays), view(channel_arrays), view(frame_arrays)
    schedule, decimation = view(schedule_arrays), view(decimation_arrays)
    outcome, lanes = view(outcome_arrays), lanes_of(frame.message)
    set_lane(frame.prior, 0, channel.prior, 2 * graph.columns)
    waiting, busy, started = 0, 0, 0
    while True:
        for lane in range(lanes):
            # An idle lane computes too, and must hold sane numbers to stay off the fallback.
            while not busy >> lane & 1 and (waiting < len(syndromes) or not started >> lane & 1):
                shot = min(waiting, len(syndromes) - 1)
                follow_priors(graph, channel, priors, shot)
                if lanes_of(frame.prior) > 1:
                    set_lane(frame.prior, lane, channel.prior, 2 * graph.columns)
                start_lane(graph, channel, frame, lane, row(syndromes, shot))
                _started(schedule, graph, lane, row(syndromes, shot))
                started |= 1 << lane
                if shot == waiting:
                    waiting += 1
                    shots[lane], outcome.rounds[shot] = shot, 1
                    if frame.weight[lane]:
                        busy |= 1 << lane
                    else:
                        report(graph, frame, lane, outcome, shot)
        if not busy:
            return
        for lane in range(lanes):
            if busy >> lane & 1:
                outcome.iterations[shots[lane]] += 1
                outcome.updates[shots[lane]] += graph.active_count
        busy = _sweep(schedule, graph, frame, busy, outcome, view(shots))
        for lane in range(lanes):
            shot = shots[lane]
            if busy >> lane & 1 and outcome.iterations[shot] == outcome.rounds[shot] * max_iter:
                if decimate(decimation, graph, frame, lane, shot):
                    outcome.rounds[shot] += 1
                else:
                    report(graph, frame, lane, outcome, shot)
                    busy ^= 1 << lane


def _started(schedule: Any, graph: Graph, lane: int, syndrome: Array) -> None:
    raise NotImplementedError


def _sweep(
    schedule: Any, graph: Graph, frame: BPState, busy: int, out: Outcome, shots: Array
) -> int:
    """Run one iteration, report the lanes that converge, and return those that did not."""
    raise NotImplementedError


@variant(_started, FixedOrder)
def _started_serial(schedule: FixedOrder, graph: Graph, lane: int, syndrome: Array) -> None:
    pass


@inline
def _sweep_until_solved(
    graph: Graph, frame: BPState, order: Array, start: int, busy: int
) -> tuple[int, int]:
    """Update `order[start:]` until some busy lanes converge. Return the next index, and them."""
    for index in range(start, graph.active_count):
        node = order[index]
        flips = update_node(graph, frame, node, False) & (busy | busy << SIDE_SHIFT)
        if flips:
            flip_residual(graph, frame, node, flips)
            solved = 0
            for lane in range(lanes_of(frame.message)):
                solved |= (frame.weight[lane] == 0) << lane
            if solved & busy:
                return index + 1, solved & busy
    return graph.active_count, 0


@variant(_sweep, FixedOrder)
def _sweep_serial(
    schedule: FixedOrder, graph: Graph, frame: BPState, busy: int, out: Outcome, shots: Array
) -> int:
    index = 0
    while busy and index < graph.active_count:
        index, solved = _sweep_until_solved(graph, frame, schedule.order, index, busy)
        busy ^= solved
        while solved:
            lane = lowest_bit(solved)
            solved &= solved - 1
            report(graph, frame, lane, out, shots[lane])
            out.updates[shots[lane]] -= graph.active_count - index
    return busy


@variant(_started, Flooding)
def _started_flooding(schedule: Flooding, graph: Graph, lane: int, syndrome: Array) -> None:
    lanes, signs = lanes_of(schedule.signs), numbers(schedule.signs)
    for check in range(graph.checks):
        signs[check * lanes + lane] = graph.check_scale[check] * (1 - 2 * syndrome[check])


@variant(_sweep, Flooding)
def _sweep_flooding(
    schedule: Flooding, graph: Graph, frame: BPState, busy: int, out: Outcome, shots: Array
) -> int:
    flood(schedule, graph, frame)
    unsatisfied = unsatisfied_lanes(graph, frame, busy)
    for lane in range(lanes_of(frame.message)):
        if (busy & ~unsatisfied) >> lane & 1:
            frame.weight[lane] = 0  # flooding keeps no count, only zero or not
            report(graph, frame, lane, out, shots[lane])
    return busy & unsatisfied
