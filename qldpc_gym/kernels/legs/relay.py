"""Relay legs: eight chains of BP with random memory, side by side on one stalled frame.

Every leg draws a new order, and a new memory strength for each node and lane. A lane carries its
messages and beliefs into its next leg; after a solution it starts afresh, so that each solution
is a vote of its own. The search stops once the logical class of the likeliest solution has
enough votes, since a lone solution of a hard frame is often a heavy, wrong one.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym.jit.bits import lowest_bit
from qldpc_gym.jit.compile import Array, inline, kernel
from qldpc_gym.jit.pointers import as_rows, lanes_of, row, view
from qldpc_gym.jit.random import below, shuffle
from qldpc_gym.kernels.memory import Memory, mix_prior, set_anchors
from qldpc_gym.kernels.outcome import Outcome
from qldpc_gym.kernels.residual import set_lane, start_lane, unsatisfied_lanes
from qldpc_gym.kernels.schedules.sweeps import seed_from_syndrome
from qldpc_gym.kernels.state import Channel, Frame, Graph
from qldpc_gym.kernels.update import update_node


class Legs(NamedTuple):
    seed: int
    trusted_sweeps: int
    """A first leg that converges within this many sweeps is final."""
    legs: int
    leg_sweeps: int
    fresh_every: int
    """Legs between resets of all messages, which free the lanes that have locked."""
    votes: int
    most_solutions: int
    strength_count: int
    strengths: Array
    """Rows of random memory strengths, one for each lane, to draw from."""
    cost: Array
    """Minus the log of the prior, for each node and value."""
    signature: Array
    """A word for each column. The XOR over a correction names its logical class."""


class Search(NamedTuple):
    """Scratch for one frame."""

    stream: Array
    order: Array
    classes: Array
    """The class of each solution so far."""
    best_cost: Array
    best_class: Array


@kernel
def relay_stalled(
    graph_arrays: Graph,
    channel_arrays: Channel,
    legs_arrays: Legs,
    frame_arrays: Frame,
    memory_arrays: Memory,
    search_arrays: Search,
    syndromes: Array,
    outcome_arrays: Outcome,
) -> None:
    """Go on with each shot whose first leg, in `outcome`, stalled or was slow."""
    graph, channel, legs = view(graph_arrays), view(channel_arrays), view(legs_arrays)
    frame, memory, search = view(frame_arrays), view(memory_arrays), view(search_arrays)
    outcome, lanes = view(outcome_arrays), lanes_of(frame.message)
    for shot in range(len(syndromes)):
        if outcome.converged[shot] and outcome.iterations[shot] <= legs.trusted_sweeps:
            continue
        syndrome, correction = row(syndromes, shot), row(outcome_arrays.corrections, shot)
        _start(graph, channel, frame, memory, syndrome)
        seed_from_syndrome(search.stream, legs.seed, graph, syndrome)
        for index in range(graph.active_count):
            search.order[index] = graph.active[index]
        found, votes, search.best_cost[0] = 0, 0, np.inf
        if outcome.converged[shot]:
            found, votes = 1, _offer(graph, legs, search, 0, correction, 0, correction)
        busy = (1 << lanes) - 1
        for leg in range(legs.legs):
            if votes >= legs.votes or found >= legs.most_solutions:
                break
            _start_leg(graph, channel, frame, syndrome, busy, leg % legs.fresh_every == 0)
            shuffle(search.stream, search.order, graph.active_count)
            for node in range(graph.nodes):
                memory.strength[node] = legs.strengths[below(search.stream, legs.strength_count)]
            outcome.rounds[shot] += 1
            busy = (1 << lanes) - 1
            for _ in range(legs.leg_sweeps):
                solved = busy & ~_sweep(graph, frame, memory, search.order, busy)
                outcome.iterations[shot] += 1
                outcome.updates[shot] += lanes * graph.active_count
                busy ^= solved
                while solved:
                    lane = lowest_bit(solved)
                    votes = _offer(graph, legs, search, found, frame.decision, lane, correction)
                    found, solved = found + 1, solved & (solved - 1)
                if not busy or votes >= legs.votes:
                    break
        outcome.converged[shot] = found > 0


@inline
def _start(graph: Graph, channel: Channel, frame: Frame, memory: Memory, syndrome: Array) -> None:
    for lane in range(lanes_of(frame.message)):
        start_lane(graph, channel, frame, lane, syndrome)
    for index in range(2 * graph.columns):
        frame.prior[index] = frame.belief[index] = channel.prior[index]
    set_anchors(memory, graph, frame)


@inline
def _start_leg(
    graph: Graph, channel: Channel, frame: Frame, syndrome: Array, unsolved: int, fresh: bool
) -> None:
    messages = as_rows(frame.message)
    if fresh:
        for slot in range(graph.slots):
            messages[slot] = channel.message[slot]
    for lane in range(lanes_of(frame.message)):
        if not unsolved >> lane & 1:
            set_lane(frame.message, lane, channel.message, graph.slots)
            set_lane(frame.belief, lane, channel.prior, 2 * graph.columns)
    # Multiplying out each leg also clears the rounding that float32 quotients pile up.
    for check in range(graph.checks):
        frame.product[check] = graph.check_scale[check] * (1 - 2 * syndrome[check])
        product = frame.product[check]
        for edge in range(graph.check_start[check], graph.check_start[check + 1]):
            product = product * messages[graph.check_slot[edge]]
        frame.product[check] = product


@inline
def _sweep(graph: Graph, frame: Frame, memory: Memory, order: Array, busy: int) -> int:
    """Return the unsatisfied lanes. Flips are too many here to follow one by one."""
    for node in range(graph.nodes):
        mix_prior(memory, graph, frame, node, memory.strength[node])
    for index in range(graph.active_count):
        update_node(graph, frame, order[index], False)
    return unsatisfied_lanes(graph, frame, busy)


@inline
def _offer(
    graph: Graph, legs: Legs, search: Search, found: int, decision: Array, lane: int, best: Array
) -> int:
    """Record a solution, keep it in `best` if it is the likeliest, and count that one's votes."""
    cost, signature, sides = 0.0, 0, len(graph.sides)
    for node in range(graph.nodes):
        value = 0
        for side in range(sides):
            column = node + graph.sides[side]
            bit = decision[column] >> lane & 1
            value |= bit << side
            signature ^= legs.signature[column] * bit
        cost += legs.cost[2 * sides * node + value]
    search.classes[found] = signature
    if cost < search.best_cost[0]:
        search.best_cost[0], search.best_class[0] = cost, signature
        for column in range(graph.columns):
            best[column] = decision[column] >> lane & 1
    votes = 0
    for index in range(found + 1):
        votes += search.classes[index] == search.best_class[0]
    return votes
