"""Decode a batch frame after frame: section IV-F's main loop."""

from typing import Any

from qldpc_gym._types import Array, Outcome
from qldpc_gym.bp.kernels.residual import set_lane
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph, follow_priors
from qldpc_gym.bp.schedules.decimation import Decimation, decimate
from qldpc_gym.bp.schedules.sweeps import begin, sweep
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import row, view


@inline
def report(graph: Graph, frame: BPState, lane: int, outcome: Outcome, shot: int) -> None:
    """Write out one lane's correction, and whether it fits the syndrome."""
    start = shot * graph.columns
    for column in range(graph.columns):
        outcome.corrections[start + column] = frame.decision[column] >> lane & 1
    outcome.converged[shot] = frame.weight[lane] == 0


@kernel
def decode_in_turn(
    graph_arrays: Graph,
    channel_arrays: Channel,
    frame_arrays: BPState,
    schedule_arrays: Any,
    decimation_arrays: Decimation | None,
    max_iter: int,
    syndromes: Array,
    priors: Array,
    outcome_arrays: Outcome,
) -> None:
    """`priors` is as `follow_priors` takes it."""
    graph, channel, frame = view(graph_arrays), view(channel_arrays), view(frame_arrays)
    schedule, decimation = view(schedule_arrays), view(decimation_arrays)
    outcome = view(outcome_arrays)
    for shot in range(len(syndromes)):
        changed = follow_priors(graph, channel, priors, shot)
        anew = changed or shot == 0 or outcome.rounds[shot - 1] > 1
        if anew:
            set_lane(frame.prior, 0, channel.prior, 2 * graph.columns)
        begin(schedule, graph, channel, frame, row(syndromes, shot), anew)
        while True:
            outcome.rounds[shot] += 1
            for _ in range(max_iter):
                if frame.weight[0] == 0:
                    break
                outcome.iterations[shot] += 1
                outcome.updates[shot] += sweep(schedule, graph, frame)
            if frame.weight[0] == 0 or not decimate(decimation, graph, frame, 0, shot):
                break
        report(graph, frame, 0, outcome, shot)
