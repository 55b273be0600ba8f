"""What is seen of each node before a leg, and the network that turns it into an action.

No feature shows the best correction. A policy learns to copy it, and votes then prove nothing.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym.jit.bits import count_bits, signed
from qldpc_gym.jit.blocks import Block, log2, magnitude, maximum, minimum
from qldpc_gym.jit.compile import Array, inline, kernel, outline
from qldpc_gym.jit.pointers import aligned_zeros, as_rows, block_dtype, view
from qldpc_gym.jit.random import mix
from qldpc_gym.kernels.legs.chains import BELIEF_CAP, in_doubt
from qldpc_gym.kernels.legs.plan import CHAINS, NOISE_ROWS, Plan
from qldpc_gym.kernels.legs.state import FIRST, SALT, STOP, Rules, Search
from qldpc_gym.kernels.update import clip

FEATURES = (
    "live",
    "unsatisfied",
    "history",
    "neighbours",
    "decision",
    "doubt",
    "belief",
    "wavering",
    "prior",
    "degree",
    "chains",
    "trouble",
    "fresh",
    "age",
    "strength_noise",
    "offset_noise",
)
WIDTH = len(FEATURES)
INPUTS = WIDTH - 2
"""The network reads all features but the noise."""

OFFSET_UNIT = 6.0
"""The log2 ratio that an action of 1 adds to a prior."""


class Network(NamedTuple):
    """Every weight is repeated across the chains, in blocks of four rows.

    The four outputs are the mean and the spread of the strength, then those of the offset.
    """

    blind: bool
    """Whether only the constant input counts, so that no feature need be worked out."""
    groups: int
    """The hidden units, in fours."""
    hidden: Array
    """For each group and input, the weights into the group."""
    output: Array
    """For each input and then each hidden unit, the weights into the outputs."""
    scratch: Array


def new_network(hidden: Array, output: Array) -> Network:
    """From weights of shape (inputs, units) and (inputs + units, 4). One for each thread."""

    def blocks(weights: Array) -> Array:
        repeated = aligned_zeros((len(weights),), block_dtype(4, CHAINS, "float32"))
        repeated["values"] = weights[:, :, None]
        return repeated

    spare = -hidden.shape[1] % 4
    groups = np.pad(hidden, ((0, 0), (0, spare))).reshape(INPUTS, -1 if hidden.size else 0, 4)
    return Network(
        not hidden.size and not output[1:].any(),
        groups.shape[1],
        blocks(groups.swapaxes(0, 1).reshape(-1, 4)),
        blocks(np.pad(output, ((0, spare), (0, 0)))),
        blocks(np.zeros((1, 4))),
    )


@outline
def observe(plan: Plan, rules: Rules, search: Search, network: Network, acting: bool) -> None:
    """Describe each node of the next leg: to the network if `acting`, or else in `features`."""
    chains, counters, features = search.chains, search.counters, search.features
    for layer in range(counters[FIRST], counters[STOP]):
        unsatisfied = plan.spread[0]
        for check in range(plan.first_check[layer], plan.first_check[layer + 1]):
            unsatisfied = unsatisfied + plan.spread[search.frame.residual[check]]
        trouble = unsatisfied / (unsatisfied + 16.0)
        for node in range(plan.first_node[layer], plan.first_node[layer + 1]):
            start = 0 if acting else node * WIDTH
            live = _is_live(plan, rules, search, node)
            chains.strength[node] = chains.offset[node] = 0.0
            if live or not acting:
                word = signed(mix(counters[SALT], node))
                features[start] = live
                features[start + INPUTS] = plan.noise[word & (NOISE_ROWS - 1)]
                features[start + INPUTS + 1] = plan.noise[
                    word >> 32 & (NOISE_ROWS - 1) | NOISE_ROWS
                ]
                if not (acting and network.blind):
                    _describe(plan, search, layer, trouble, node, start)
                if acting:
                    strength, offset = _act(network, features, 0)
                    chains.strength[node], chains.offset[node] = strength, OFFSET_UNIT * offset
            chains.flips[node] = 0.0


@inline
def _is_live(plan: Plan, rules: Rules, search: Search, node: int) -> bool:
    if in_doubt(rules, search.chains.mean[node], search.chains.odds[node]):
        return True
    graph, unsatisfied = plan.graph, 0
    for edge in range(graph.column_start[node], graph.column_start[node + 1]):
        unsatisfied |= search.frame.residual[graph.column_check[edge]]
    return unsatisfied != 0


@inline
def _describe(
    plan: Plan, search: Search, layer: int, trouble: Block, node: int, start: int
) -> None:
    graph, frame, chains, out = plan.graph, search.frame, search.chains, search.features
    unsatisfied = history = certainty = plan.spread[0]
    first, stop = graph.column_start[node], graph.column_start[node + 1]
    for edge in range(first, stop):
        check = graph.column_check[edge]
        unsatisfied = unsatisfied + plan.spread[frame.residual[check]]
        history = history + chains.history[check]
        certainty = certainty + magnitude(frame.product[check])
    share, mean = np.float32(1) / np.float32(stop - first), chains.mean[node]
    out[start + 1] = minimum(unsatisfied * share, 1.0)
    out[start + 2] = minimum(history * share, 1.0)
    out[start + 3] = 1.0 - certainty * share
    out[start + 4] = plan.spread[frame.decision[node]]
    out[start + 5] = 16.0 / (16.0 + mean * mean)
    out[start + 6] = clip(mean * (1 / BELIEF_CAP), 1.0)
    out[start + 7] = minimum(chains.flips[node] * 0.25, 1.0)
    out[start + 8] = clip(log2(chains.odds[node]) * (-1 / 16), 1.0)
    out[start + 9] = share
    out[start + 10] = np.float32(count_bits(frame.decision[node])) * np.float32(1 / CHAINS)
    out[start + 11] = trouble
    out[start + 12] = plan.spread[search.layers.fresh[layer]]
    out[start + 13] = search.layers.legs[layer] / (search.layers.legs[layer] + 8)


@inline
def _act(network: Network, features: Array, start: int) -> tuple[Block, Block]:
    """A linear map, plus a layer of rectifiers. `live` serves as the constant input."""
    rows, total = as_rows(network.scratch), network.output[0]
    if not network.blind:
        total = _mix(network.output, 0, features, start, INPUTS)
    for group in range(network.groups):
        sums = _mix(network.hidden, group * INPUTS, features, start, INPUTS)
        network.scratch[0] = maximum(sums, 0.0)
        total = total + _mix(network.output, INPUTS + 4 * group, rows, 0, 4)
    network.scratch[0] = total
    strength = rows[0] + rows[1] * features[start + INPUTS]
    offset = rows[2] + rows[3] * features[start + INPUTS + 1]
    return clip(strength, 1.0), clip(offset, 1.0)


@inline
def _mix(weights: Array, first: int, inputs: Array, start: int, count: int) -> Block:
    total = weights[first] * inputs[start]
    for index in range(1, count):
        total = total + weights[first + index] * inputs[start + index]
    return total


@kernel
def act_on(network_arrays: Network, feature_arrays: Array, action_arrays: Array) -> None:
    """The network's two numbers for each node's features; 0 for a node that is not live."""
    network, features, actions = view(network_arrays), view(feature_arrays), view(action_arrays)
    for node in range(len(feature_arrays)):
        strength, offset = _act(network, features, node * WIDTH)
        live = features[node * WIDTH]
        actions[2 * node], actions[2 * node + 1] = live * strength, live * offset
