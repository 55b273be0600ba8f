"""What is seen of each node before a leg, and the network that turns it into an action.

No feature shows the best correction. A policy learns to copy it, and votes then prove nothing.
"""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.update import clip
from qldpc_gym.jit.bits import count_bits, signed
from qldpc_gym.jit.blocks import Block, log2, magnitude, maximum, minimum
from qldpc_gym.jit.compile import inline, kernel, outline
from qldpc_gym.jit.pointers import as_rows, view
from qldpc_gym.jit.random import mix
from qldpc_gym.policies.network import add_weighted, in_blocks
from qldpc_gym.policies.observations import FEATURES, WIDTH
from qldpc_gym.relay.search.chains.awake import BELIEF_CAP
from qldpc_gym.relay.search.chains.leg import in_doubt
from qldpc_gym.relay.search.graph.odds import degree
from qldpc_gym.relay.search.graph.plan import ALL_CHAINS, CHAINS, NOISE_ROWS, Plan
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.search.state import Search

INPUTS = WIDTH - 2
"""The network reads all features but the noise."""

_LIVE, _UNSATISFIED, _HISTORY = map(FEATURES.index, ("live", "unsatisfied", "history"))
_NEIGHBOURS, _DECISION, _DOUBT = map(FEATURES.index, ("neighbours", "decision", "doubt"))
_BELIEF, _WAVERING, _PRIOR = map(FEATURES.index, ("belief", "wavering", "prior"))
_DEGREE, _CHAINS, _TROUBLE = map(FEATURES.index, ("degree", "chains", "trouble"))
_FRESH, _AGE = map(FEATURES.index, ("fresh", "age"))
_STRENGTH_NOISE, _OFFSET_NOISE = map(FEATURES.index, ("strength_noise", "offset_noise"))

OFFSET_UNIT = 6.0
"""The log2 ratio that an action of 1 adds to a prior."""


class LegNetwork(NamedTuple):
    """Every weight is repeated across the chains, in blocks of four rows.

    The four outputs are the mean and the spread of the strength, then those of the offset.
    """

    outside: bool
    """Whether an agent outside the kernel acts in its place."""
    blind: bool
    """Whether only the constant input counts, so that no feature need be worked out."""
    groups: int
    """The hidden units, in fours."""
    hidden: Array
    """For each group and input, the weights into the group."""
    output: Array
    """For each input and then each hidden unit, the weights into the outputs."""
    scratch: Array


def new_network(hidden: Array, output: Array) -> LegNetwork:
    """From weights of shape (inputs, units) and (inputs + units, 4). One for each thread."""
    spare = -hidden.shape[1] % 4
    layers = hidden, np.pad(output, ((0, spare), (0, 0))), np.zeros((1, 4))
    blind, groups = not hidden.size and not output[1:].any(), (hidden.shape[1] + spare) // 4
    return LegNetwork(False, blind, groups, *(in_blocks(layer, 4, CHAINS) for layer in layers))


@outline
def act(plan: Plan, settings: SearchSettings, search: Search, network: LegNetwork) -> None:
    """Let the network choose for each node of the next leg."""
    chains, features = search.chains, search.features
    _count_trouble(plan, search)
    for place in range(search.awake.counts[0].places):
        chains.strength[place] = chains.offset[place] = 0.0
        if _is_live(plan, settings, search, place):
            features[_LIVE] = 1.0
            _draw_noise(plan, search, search.awake.node[place], 0)
            if not network.blind:
                _describe(plan, search, place, 0)
            strength, offset = _act(network, features, 0)
            chains.strength[place], chains.offset[place] = strength, OFFSET_UNIT * offset
        chains.flips[place] = 0.0


@outline
def observe(plan: Plan, settings: SearchSettings, search: Search) -> None:
    """Describe each node of the region in `features`, which are zero so far."""
    progress, features = search.progress[0], search.features
    _count_trouble(plan, search)
    for node in range(
        plan.first_node[progress.window_first], plan.first_node[progress.window_stop]
    ):
        features[node * WIDTH + _DEGREE] = 1 / degree(plan, node)
        prior = 0.0 - log2(plan.spread[ALL_CHAINS] * search.odds.total[node])
        features[node * WIDTH + _PRIOR] = clip(prior * (1 / 16), 1.0)
        _describe_belief(features, node * WIDTH, plan.spread[0] + search.awake.belief[node])
    for place in range(search.awake.counts[0].places):
        node = search.awake.node[place]
        features[node * WIDTH + _LIVE] = _is_live(plan, settings, search, place)
        _draw_noise(plan, search, node, node * WIDTH)
        _describe(plan, search, place, node * WIDTH)


@inline
def take_actions(search: Search) -> None:
    """Those of the agent that saw `observe`. A sleeping node's is ignored."""
    chains = search.chains
    for place in range(search.awake.counts[0].places):
        node = search.awake.node[place]
        chains.strength[place], chains.flips[place] = search.actions[2 * node], 0.0
        chains.offset[place] = OFFSET_UNIT * search.actions[2 * node + 1]


@inline
def _count_trouble(plan: Plan, search: Search) -> None:
    awake, trouble, counts = search.awake, search.chains.trouble, search.awake.counts[0]
    for layer in range(counts.first_layer, counts.stop_layer):
        trouble[layer] = 0.0
    for index in range(counts.checks):
        layer, residual = plan.check_layer[awake.checks[index]], search.chains.residual
        trouble[layer] = trouble[layer] + plan.spread[residual[awake.checks[index]]]
    for layer in range(counts.first_layer, counts.stop_layer):
        trouble[layer] = trouble[layer] / (trouble[layer] + 16.0)


@inline
def _is_live(plan: Plan, settings: SearchSettings, search: Search, place: int) -> bool:
    if search.layers[search.awake.layer[place]].rests:
        return False
    if in_doubt(settings, search.chains.mean[place], search.chains.odds[place]):
        return True
    node, unsatisfied = search.awake.node[place], 0
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        unsatisfied |= search.chains.residual[plan.node_checks.item[edge]]
    return unsatisfied != 0


@inline
def _draw_noise(plan: Plan, search: Search, node: int, start: int) -> None:
    word, out = signed(mix(search.progress[0].salt, node)), search.features
    out[start + _STRENGTH_NOISE] = plan.noise[word & (NOISE_ROWS - 1)]
    out[start + _OFFSET_NOISE] = plan.noise[word >> 32 & (NOISE_ROWS - 1) | NOISE_ROWS]


@inline
def _describe(plan: Plan, search: Search, place: int, start: int) -> None:
    chains, out, node = search.chains, search.features, search.awake.node[place]
    unsatisfied = history = certainty = plan.spread[0]
    for edge in range(plan.node_checks.start[node], plan.node_checks.start[node + 1]):
        check = plan.node_checks.item[edge]
        unsatisfied = unsatisfied + plan.spread[chains.residual[check]]
        history = history + chains.history[check]
        certainty = certainty + magnitude(chains.product[check])
    share, layer = np.float32(1) / np.float32(degree(plan, node)), search.awake.layer[place]
    decision, legs = chains.decision[place], np.float32(search.layers[layer].legs)
    out[start + _UNSATISFIED] = minimum(unsatisfied * share, 1.0)
    out[start + _HISTORY] = minimum(history * share, 1.0)
    out[start + _NEIGHBOURS] = 1.0 - certainty * share
    out[start + _DECISION] = plan.spread[decision]
    _describe_belief(out, start, chains.mean[place])
    out[start + _WAVERING] = minimum(chains.flips[place] * 0.25, 1.0)
    out[start + _PRIOR] = clip(log2(chains.odds[place]) * (-1 / 16), 1.0)
    out[start + _DEGREE] = share
    out[start + _CHAINS] = np.float32(count_bits(decision)) * np.float32(1 / CHAINS)
    out[start + _TROUBLE] = chains.trouble[layer]
    out[start + _FRESH] = plan.spread[search.layers[layer].fresh]
    out[start + _AGE] = legs / (legs + np.float32(8))


@inline
def _describe_belief(out: Array, start: int, mean: Block) -> None:
    out[start + _DOUBT] = 16.0 / (16.0 + mean * mean)
    out[start + _BELIEF] = clip(mean * (1 / BELIEF_CAP), 1.0)


@inline
def _act(network: LegNetwork, features: Array, start: int) -> tuple[Block, Block]:
    """A linear map, plus a layer of rectifiers. `live` serves as the constant input."""
    rows, total = as_rows(network.scratch), network.output[0]
    if not network.blind:
        total = _mix(network.output, 0, features, start, INPUTS)
    for group in range(network.groups):
        sums = _mix(network.hidden, group * INPUTS, features, start, INPUTS)
        network.scratch[0] = maximum(sums, 0.0)
        total = total + _mix(network.output, INPUTS + 4 * group, rows, 0, 4)
    network.scratch[0] = total
    strength = rows[0] + rows[1] * features[start + _STRENGTH_NOISE]
    offset = rows[2] + rows[3] * features[start + _OFFSET_NOISE]
    return clip(strength, 1.0), clip(offset, 1.0)


@inline
def _mix(weights: Array, first: int, inputs: Array, start: int, count: int) -> Block:
    """A layer without biases."""
    total = weights[first] * inputs[start]
    return add_weighted(total, weights, first + 1, inputs, start + 1, count - 1)


@kernel
def act_on(network_arrays: LegNetwork, feature_arrays: Array, action_arrays: Array) -> None:
    """The network's two numbers for each node's features; 0 for a node that is not live."""
    network, features, actions = view(network_arrays), view(feature_arrays), view(action_arrays)
    for node in range(len(feature_arrays)):
        strength, offset = _act(network, features, node * WIDTH)
        live = features[node * WIDTH + _LIVE]
        actions[2 * node], actions[2 * node + 1] = live * strength, live * offset
