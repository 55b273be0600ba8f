"""Whether to accept a region's answer, and how likely that is to be right."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qldpc_gym.jit.blocks import maximum
from qldpc_gym.jit.compile import Array, inline, kernel, outline
from qldpc_gym.jit.pointers import aligned_zeros, numbers, row, view
from qldpc_gym.kernels.search.graph.plan import CHAINS, ROW
from qldpc_gym.kernels.search.regions import age
from qldpc_gym.kernels.search.settings import SearchSettings
from qldpc_gym.kernels.search.state import MOST_UNITS, Search
from qldpc_gym.kernels.search.stop.features import COUNT, tally

_GROUPS = MOST_UNITS // CHAINS
_INPUTS = COUNT + COUNT % 2


class Dense(NamedTuple):
    """A network from the features to one number."""

    depth: int
    tanh: bool
    """Or else rectifiers."""
    groups: Array
    """The units of each layer, in eights."""
    weights: Array
    """For each group of each layer, a row of biases and then one for each input."""


BY_VOTES, BY_NETWORK, FROM_OUTSIDE = range(3)


class Stopper(NamedTuple):
    kind: int
    effort_weight: float
    network: Dense
    """Searches on where its output, with that weight times the log of the effort, is above 0.
    Below an effort of 1 the log counts half, as the limit on legs is lower too."""
    confidence: Dense
    """The log-odds that the answer is right."""


def new_dense(layers: Sequence[tuple[Array, Array]], tanh: bool = False) -> Dense:
    """From each layer's weights, of shape (inputs, units), and its biases."""
    rows, groups, inputs = [np.zeros((0, CHAINS))], [], _INPUTS
    for weights, biases in layers:
        both = np.vstack([biases, weights])
        both = np.pad(both, ((0, 1 + inputs - len(both)), (0, -len(biases) % CHAINS)))
        inputs = both.shape[1]
        rows.append(both.reshape(len(both), -1, CHAINS).swapaxes(0, 1).reshape(-1, CHAINS))
        groups.append(inputs // CHAINS)
    packed = aligned_zeros((sum(map(len, rows)),), ROW)
    packed["values"][:, 0] = np.concatenate(rows)
    return Dense(len(groups), tanh, np.array(groups, np.int64), packed)


@outline
def evaluate(network: Dense, memory: Array) -> float:
    """`memory` is as `Search.stop_features`."""
    values, weights = numbers(memory), network.weights
    source, inputs, place = 0, _INPUTS, 0
    for layer in range(network.depth):
        target, is_hidden = (1 + (layer & 1)) * _GROUPS, layer + 1 < network.depth
        for group in range(target, target + network.groups[layer]):
            even, odd = weights[place], 0.0 * weights[place]  # two sums hide the latency of one
            for index in range(0, inputs, 2):
                even = even + weights[place + 1 + index] * values[source + index]
                odd = odd + weights[place + 2 + index] * values[source + index + 1]
            place += 1 + inputs
            memory[group] = maximum(even + odd, 0.0 if is_hidden and not network.tanh else -np.inf)
        source, inputs = target * CHAINS, network.groups[layer] * CHAINS
        if is_hidden and network.tanh:
            for index in range(source, source + inputs):
                values[index] = math.tanh(values[index])
    output: float = values[source]
    return output


def evaluate_all(network: Dense, stop_features: Array) -> Array:
    """The output for each row."""
    outputs, memory = np.zeros(len(stop_features)), aligned_zeros((3 * _GROUPS,), ROW)
    _evaluate_rows(network, np.array(stop_features, np.float32, order="C"), memory, outputs)
    return outputs


@kernel
def _evaluate_rows(network: Dense, stop_features: Array, memory: Array, outputs: Array) -> None:
    for index in range(len(stop_features)):
        for place in range(COUNT):
            numbers(view(memory))[place] = row(stop_features, index)[place]
        outputs[index] = evaluate(view(network), view(memory))


@inline
def goes_on(settings: SearchSettings, stopper: Stopper, search: Search) -> bool:
    """For a region whose features are read."""
    if stopper.kind == BY_NETWORK:
        # A high effort also looks for a rival of every answer, however sure the network is.
        push = stopper.effort_weight * math.log(settings.effort)
        if push > 0 and age(search) < push / math.log(2):
            return True
        return evaluate(stopper.network, search.stop_features) + max(push, push / 2) > 0
    seen = tally(search)
    if age(search) == 0:
        return seen.sweeps * settings.effort > settings.trusted_sweeps
    needed = settings.votes * (settings.close_factor if seen.gap < settings.close_gap else 1)
    votes = max(seen.votes, seen.solutions / settings.solutions_a_vote)
    return votes < needed or age(search) < settings.fewest_legs
