"""Soft features: LLRs for each column, refreshed only where a step can have changed them."""

import math
from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import BPState, Graph
from qldpc_gym.bp.kernels.update import blocks_of, hear
from qldpc_gym.jit.bits import signed
from qldpc_gym.jit.blocks import Block
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import copy, numbers, row, view
from qldpc_gym.policies.observations import LLR_BOUND

_FLOOR = 1e-300

SKIP, EVERY_NODE, MANY_NODES = -1, -2, -3


class Soft(NamedTuple):
    """Row i of each array belongs to copy i."""

    beliefs: Array
    priors: Array
    belief_change: Array
    wants_change: bool


@kernel
def refresh_soft(
    graph_arrays: Graph, frames: BPState, trials: BPState, features: Soft, nodes: Array
) -> None:
    """`nodes` holds the node that each copy updated, or else `SKIP` for none, `MANY_NODES` for a
    group, or `EVERY_NODE` after a start.

    `trials` is scratch.
    """
    graph = view(graph_arrays)
    for index in range(len(nodes)):
        if nodes[index] == SKIP or nodes[index] == graph.nodes:  # the latter ends a sweep
            continue
        frame, trial, soft = row(frames, index), row(trials, index), row(features, index)
        first, stop = nodes[index], nodes[index] + 1
        if first == EVERY_NODE:
            copy(numbers(frame.belief), numbers(frame.prior), 2 * graph.columns)
        if first < 0:
            first, stop = 0, graph.nodes
        for node in range(first, stop):
            read_llrs(graph, frame, soft, node)
            if soft.wants_change:
                try_update(graph, frame, trial, soft, node)
        if soft.wants_change and nodes[index] >= 0:
            for side in range(len(graph.sides)):
                column = first + graph.sides[side]
                for edge in range(graph.column_start[column], graph.column_start[column + 1]):
                    check = graph.column_check[edge]
                    for far in range(graph.check_start[check], graph.check_start[check + 1]):
                        if graph.check_node[far] != first:
                            try_update(graph, frame, trial, soft, signed(graph.check_node[far]))


@inline
def read_llrs(graph: Graph, frame: BPState, soft: Soft, node: int) -> None:
    for side in range(len(graph.sides)):
        column = node + graph.sides[side]
        soft.beliefs[column] = column_llr(graph, frame.belief, node, side)
        soft.priors[column] = column_llr(graph, frame.prior, node, side)


@inline
def try_update(graph: Graph, frame: BPState, trial: BPState, soft: Soft, node: int) -> None:
    """Bring a node's `belief_change` up to date."""
    try_beliefs(graph, frame, trial, node, 0)
    for side in range(len(graph.sides)):
        coming = column_llr(graph, trial.belief, 0, side)
        change = coming - column_llr(graph, frame.belief, node, side)
        soft.belief_change[node + graph.sides[side]] = change


@inline
def try_beliefs(graph: Graph, frame: BPState, trial: BPState, node: int, place: int) -> None:
    """The beliefs that `update_node` would give a node now, to the last bit.

    They go where `trial` has those of the node `place`, so that scratch stays in the nearest cache.
    """
    x0, x1 = _overhear(graph, frame, trial, node)
    if len(graph.sides) == 1:
        trial.belief[2 * place] = frame.prior[2 * node] * x0
        trial.belief[2 * place + 1] = frame.prior[2 * node + 1] * x1
    else:
        z0, z1 = _overhear(graph, frame, trial, node + graph.nodes)
        trial.belief[4 * place] = frame.prior[4 * node] * x0 * z0
        trial.belief[4 * place + 1] = frame.prior[4 * node + 1] * x1 * z0
        trial.belief[4 * place + 2] = frame.prior[4 * node + 2] * x0 * z1
        trial.belief[4 * place + 3] = frame.prior[4 * node + 3] * x1 * z1


@inline
def _overhear(graph: Graph, frame: BPState, trial: BPState, column: int) -> tuple[Block, Block]:
    """As `hear`, but the frame gets its messages back."""
    first, stop = blocks_of(graph.first_block, column)
    own = frame.message[first]
    for block in range(first + 1, stop):
        trial.message[block - first] = frame.message[block]
    zero, one = hear(graph, frame, column, False)
    frame.message[first] = own
    for block in range(first + 1, stop):
        frame.message[block] = trial.message[block - first]
    return zero, one


@inline
def column_llr(graph: Graph, weights: Array, node: int, side: int) -> float:
    values, zero, one = 2 * len(graph.sides), 0.0, 0.0
    for value in range(values):
        weight = numbers(weights)[node * values + value]
        zero, one = (zero, one + weight) if value >> side & 1 else (zero + weight, one)
    ratio = max(zero, _FLOOR) / max(one, _FLOOR)
    return max(min(math.log(ratio), LLR_BOUND), -LLR_BOUND)
