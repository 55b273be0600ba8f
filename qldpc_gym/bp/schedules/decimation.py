"""Guided decimation: after a failed round, fix the most reliable free node."""

from typing import Any, NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.compile import variant
from qldpc_gym.jit.pointers import lanes_of, numbers


class Decimation(NamedTuple):
    fixed_in: Array
    """For each node and lane, the number of the last shot in which it was fixed, plus one."""


def decimate(decimation: Any, graph: Graph, frame: BPState, lane: int, shot: int) -> bool:
    """Fix one more node's prior and keep the messages. False if no round is left."""
    raise NotImplementedError


@variant(decimate, None)
def _one_round(decimation: None, graph: Graph, frame: BPState, lane: int, shot: int) -> bool:
    return False


@variant(decimate, Decimation)
def _fix_node(decimation: Decimation, graph: Graph, frame: BPState, lane: int, shot: int) -> bool:
    lanes, values = lanes_of(frame.belief), 2 * len(graph.sides)
    beliefs, priors = numbers(frame.belief), numbers(frame.prior)
    free, chosen, chosen_value, least_doubt = 0, 0, 0, 4.0
    for index in range(graph.active_count):
        node = signed(graph.active[index])
        if decimation.fixed_in[node * lanes + lane] == shot + 1:
            continue
        free += 1
        # The other values are summed apart: beside the likeliest, rounding would erase them.
        likeliest, best, others = 0, 0.0, 0.0
        for value in range(values):
            belief = beliefs[(node * values + value) * lanes + lane]
            others += min(best, belief)
            likeliest = value if belief > best else likeliest
            best = max(best, belief)
        if others < least_doubt * best:
            chosen, chosen_value, least_doubt = node, likeliest, others / best
    if free <= 1:
        return False
    decimation.fixed_in[chosen * lanes + lane] = shot + 1
    unlikely = (1 - graph.limit) / (1 + graph.limit)  # an LLR of L_max
    for value in range(values):
        priors[(chosen * values + value) * lanes + lane] = 1 if value == chosen_value else unlikely
    return True
