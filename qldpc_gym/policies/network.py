"""The dense layers of scorers, leg policies and stop policies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.blocks import Block, maximum
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype, numbers, row, view

_UNITS = 32
"""The units of a layer that one block holds."""


def in_blocks(weights: Array, units: int, lanes: int = 1) -> Array:
    """A layer of shape (inputs, any), as a block for each group of `units` and then each input.

    With several `lanes`, each has its own inputs: a block has a row for each unit, and repeats that
    unit's weight. With one, the units lie side by side.
    """
    padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % units)))
    groups = padded.reshape(len(padded), padded.shape[1] // units, units).swapaxes(0, 1)
    shape = (1, units) if lanes == 1 else (units, 1)
    blocks = aligned_zeros(
        (padded.size // units,), block_dtype(shape[0], shape[1] * lanes, "float32")
    )
    blocks["values"] = groups.reshape(-1, *shape)
    return blocks


@inline
def add_weighted(
    total: Block, weights: Array, first: int, inputs: Array, start: int, count: int
) -> Block:
    """Add `count` inputs from `start` on, each times its block of weights from `first` on."""
    for index in range(count):
        total = total + weights[first + index] * inputs[start + index]
    return total


class Dense(NamedTuple):
    """A network from some numbers to one. It has scratch, so each thread needs its own."""

    depth: int
    """The number of hidden layers."""
    tanh: bool
    """Or else rectifiers."""
    sizes: Array
    """The number of inputs, and then the units of each hidden layer."""
    weights: Array
    """For each group of each hidden layer, a block of biases and then one for each input."""
    last: Array
    """The bias of the output, and then its weights, as plain numbers."""
    limit: float
    """If above 0, each input is standardised by its mean and deviation, and clipped to this."""
    mean: Array
    deviation: Array
    half: int
    scratch: Array
    """Layers write to its two halves in turn."""


def new_dense(
    layers: Sequence[tuple[Array, Array]],
    tanh: bool = False,
    scaling: tuple[Array, Array, float] | None = None,
) -> Dense:
    """From each layer's weights, of shape (inputs, units), and its biases."""
    *hidden, last = (np.vstack([biases, weights]) for weights, biases in layers)
    blocks = np.concatenate([in_blocks(layer, _UNITS) for layer in hidden or [last[:0]]])
    weights = aligned_zeros(blocks.shape, blocks.dtype)
    weights[:] = blocks
    sizes = np.array([len(layer) - 1 for layer in (*hidden, last)], np.int64)
    mean, deviation, limit = scaling or ((), (), 0.0)
    half = math.ceil(sizes.max() / _UNITS)
    statistics = np.array(mean, float), np.array(deviation, float)
    scratch = aligned_zeros((2 * half,), weights.dtype)
    output = last.ravel().astype(np.float32)
    return Dense(
        len(hidden), tanh, sizes, weights, output, float(limit), *statistics, half, scratch
    )


@inline
def evaluate(network: Dense, inputs: Array) -> float:
    """`inputs` points to float32 numbers."""
    weights, scratch, values = network.weights, network.scratch, numbers(network.scratch)
    source, start, place = inputs, 0, 0
    if network.limit > 0:
        source, start = values, network.half * _UNITS
        for index in range(network.sizes[0]):
            standard = (inputs[index] - network.mean[index]) / network.deviation[index]
            values[start + index] = min(max(standard, -network.limit), network.limit)
    for layer in range(network.depth):
        count, units = network.sizes[layer], network.sizes[layer + 1]
        target = (layer & 1) * network.half
        for group in range(target, target + (units + _UNITS - 1) // _UNITS):
            total = add_weighted(weights[place], weights, place + 1, source, start, count)
            scratch[group] = total if network.tanh else maximum(total, 0.0)
            place += 1 + count
        source, start = values, target * _UNITS
        if network.tanh:
            for index in range(start, start + units):
                values[index] = math.tanh(values[index])
    last, count = network.last, network.sizes[network.depth]
    output: float = add_weighted(last[0], last, 1, source, start, count)
    return output


def evaluate_all(network: Dense, inputs: Array) -> Array:
    """The output for each row. Threads may share the network for this."""
    own = network._replace(scratch=np.empty_like(network.scratch))
    outputs = np.zeros(len(inputs))
    _evaluate_rows(own, np.array(inputs, np.float32, order="C"), outputs)
    return outputs


@kernel
def _evaluate_rows(network: Dense, inputs: Array, outputs: Array) -> None:
    for index in range(len(inputs)):
        outputs[index] = evaluate(view(network), row(inputs, index))
