"""Sweeps under a score that is computed: by a small network, or by a user's compiled rule.

After an update, only the remaining nodes whose inputs it changed are scored again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.residual import flip_residual, start_lane
from qldpc_gym.bp.kernels.state import BPState, Channel, Graph, Layout, new_bp_state
from qldpc_gym.bp.kernels.update import update_node
from qldpc_gym.bp.schedules.episode import SHORT_SWEEPS
from qldpc_gym.bp.schedules.soft import Soft, read_llrs, try_update
from qldpc_gym.bp.schedules.sweeps import begin, sweep
from qldpc_gym.bp.schedules.tournament import ABSENT, leaves_for, play_all, set_key, sortable
from qldpc_gym.jit.bits import float_bits, signed
from qldpc_gym.jit.compile import inline, outline, variant
from qldpc_gym.jit.pointers import aligned_zeros, call, copy, numbers
from qldpc_gym.policies.network import Dense, evaluate

RULE_INPUTS = ("unsatisfied", "degree", "column", "decision", "belief", "belief_change", "prior")

# Which nodes a short sweep takes.
EVERY, WITH_NEWS, NOT_NEGATIVE = range(3)

# A key holds, from the top: whether the node is wanted, its score, and its place among ties.
_WANTED, _TIE_BITS = 1 << 60, 24


class NetworkScorer(NamedTuple):
    """Which features the network reads, and room for its inputs."""

    beliefs: bool
    belief_change: bool
    priors: bool
    decisions: bool
    network: Dense
    jitter: Array
    inputs: Array


class RuleScorer(NamedTuple):
    address: int
    """Of a C function from a pointer to the arguments to a column's score."""
    places: Array
    """The place among `arguments` of each of `RULE_INPUTS`."""
    arguments: Array


class Scored(NamedTuple):
    scorer: NetworkScorer | RuleScorer
    takes: int
    reads_llrs: bool
    soft: Soft
    trial: BPState
    leaves: int
    tree: Array
    tie: Array
    tied_node: Array
    """The inverse of `tie`."""
    sweeps: Array
    unscored: Array
    """One more than the last node whose score was no number."""


def new_scored(
    scorer: NetworkScorer | RuleScorer,
    features: tuple[str, ...],
    order: Array,
    takes: int,
    graph: Graph,
    layout: Layout,
) -> Scored:
    """`order` lists the nodes as they win ties."""
    beliefs, priors, change = np.zeros((3, graph.columns), np.float32)
    leaves = leaves_for(graph.nodes)
    return Scored(
        scorer=scorer,
        takes=takes,
        reads_llrs=bool({"beliefs", "priors"} & set(features)),
        soft=Soft(beliefs, priors, change, "belief_change" in features),
        trial=new_bp_state(graph, layout, beliefs=True),
        leaves=leaves,
        tree=np.full(2 * leaves, ABSENT),
        tie=np.argsort(order[::-1]).astype(np.uint32),
        tied_node=order[::-1].astype(np.uint32),
        sweeps=aligned_zeros((1,), np.int64),
        unscored=aligned_zeros((1,), np.int64),
    )


@variant(begin, Scored)
def _begin(
    schedule: Scored, graph: Graph, channel: Channel, frame: BPState, syndrome: Array, anew: bool
) -> None:
    start_lane(graph, channel, frame, 0, syndrome)
    copy(numbers(frame.belief), numbers(frame.prior), 2 * graph.columns)
    schedule.sweeps[0] = 0


@variant(sweep, Scored)
def _sweep(schedule: Scored, graph: Graph, frame: BPState) -> int:
    tree, leaves, wants_change = schedule.tree, schedule.leaves, schedule.soft.wants_change
    schedule.sweeps[0] += 1
    for index in range(graph.active_count):
        node = signed(graph.active[index])
        if schedule.reads_llrs:
            read_llrs(graph, frame, schedule.soft, node)
        tree[leaves + node] = _key(schedule, graph, frame, node)
    play_all(tree, leaves)
    updates = 0
    while frame.weight[0] and tree[1] > _WANTED // 2:
        node = signed(schedule.tied_node[tree[1] & (1 << _TIE_BITS) - 1])
        set_key(tree, leaves, node, ABSENT)
        flips = update_node(graph, frame, node, False)
        updates += 1
        if flips or wants_change:
            flip_residual(graph, frame, node, flips)
            _score_neighbours(schedule, graph, frame, node)
    return updates


@inline
def _score_neighbours(schedule: Scored, graph: Graph, frame: BPState, node: int) -> None:
    for side in range(len(graph.sides)):
        column = node + graph.sides[side]
        for edge in range(graph.column_start[column], graph.column_start[column + 1]):
            check = graph.column_check[edge]
            for far in range(graph.check_start[check], graph.check_start[check + 1]):
                other = signed(graph.check_node[far])
                if schedule.tree[schedule.leaves + other] != ABSENT:
                    key = _key(schedule, graph, frame, other)
                    set_key(schedule.tree, schedule.leaves, other, key)


@inline
def _key(schedule: Scored, graph: Graph, frame: BPState, node: int) -> int:
    if schedule.soft.wants_change:
        _try_update(graph, frame, schedule.trial, schedule.soft, node)
    score = np.float32(_score(schedule.scorer, graph, frame, schedule.soft, node) + 0.0)  # no -0
    if math.isnan(score):
        schedule.unscored[0] = node + 1
    takes = schedule.takes if schedule.sweeps[0] <= SHORT_SWEEPS else EVERY
    wanted = takes == EVERY or (takes == NOT_NEGATIVE and score >= 0)
    if takes == WITH_NEWS:
        for side in range(len(graph.sides)):
            wanted |= _unsatisfied(graph, frame, node + graph.sides[side]) > 0
    key: int = _WANTED * wanted + (sortable(float_bits(score)) << _TIE_BITS) + schedule.tie[node]
    return key


@outline
def _try_update(graph: Graph, frame: BPState, trial: BPState, soft: Soft, node: int) -> None:
    try_update(graph, frame, trial, soft, node)


@inline
def _unsatisfied(graph: Graph, frame: BPState, column: int) -> int:
    count = 0
    for edge in range(graph.column_start[column], graph.column_start[column + 1]):
        count += signed(frame.residual[graph.column_check[edge]])
    return count


def _score(scorer: Any, graph: Graph, frame: BPState, soft: Soft, node: int) -> float:
    raise NotImplementedError


@variant(_score, RuleScorer)
def _by_rule(scorer: RuleScorer, graph: Graph, frame: BPState, soft: Soft, node: int) -> float:
    total, arguments, places = 0.0, scorer.arguments, scorer.places
    for side in range(len(graph.sides)):
        column = node + graph.sides[side]
        arguments[places[0]] = _unsatisfied(graph, frame, column)
        arguments[places[1]] = graph.column_start[column + 1] - graph.column_start[column]
        arguments[places[2]], arguments[places[3]] = column, frame.decision[column]
        arguments[places[4]] = soft.beliefs[column]
        arguments[places[5]] = soft.belief_change[column]
        arguments[places[6]] = soft.priors[column]
        total += call(scorer.address, arguments)
    return total


@variant(_score, NetworkScorer)
def _by_network(
    scorer: NetworkScorer, graph: Graph, frame: BPState, soft: Soft, node: int
) -> float:
    """The inputs are those of `agents.deep.scorer.node_inputs`, in its order."""
    sides, inputs = len(graph.sides), scorer.inputs
    for side in range(sides):
        column, count = node + graph.sides[side], 1
        belief, change = soft.beliefs[column], soft.belief_change[column]
        inputs[side] = _unsatisfied(graph, frame, column)
        if scorer.beliefs:
            inputs[side + sides] = _tanh(belief / 10)
            inputs[side + 2 * sides], count = _tanh(abs(belief) / 4), 3
        if scorer.belief_change:
            inputs[side + count * sides] = _tanh(change / 4)
            inputs[side + (count + 1) * sides], count = math.log(1.0 + abs(change)), count + 2
        if scorer.beliefs and scorer.belief_change:
            margin = (belief + change) * np.sign(belief)
            inputs[side + 5 * sides] = _tanh(margin / 2)
            inputs[side + 6 * sides], count = margin < 0, 7
        if scorer.priors:
            inputs[side + count * sides], count = _tanh(soft.priors[column] / 10), count + 1
        if scorer.decisions:
            inputs[side + count * sides] = frame.decision[column]
    score: float = evaluate(scorer.network, inputs) + scorer.jitter[node]
    return score


@inline
def _tanh(x: float) -> float:
    """Exact in float32, and a third of the library's time."""
    return 1 - 2 / (math.exp(min(2.0 * x, 80.0)) + 1)
