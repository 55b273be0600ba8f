"""Fit a small network to weighted examples of two kinds, by Adam on the logistic loss."""

from itertools import pairwise

import numpy as np
from scipy.special import expit

from qldpc_gym._types import Array

Layers = list[tuple[Array, Array]]

_BATCH = 512
_MOMENTS = 0.9, 0.999
_PHASES = 5
_SLICE = 2**16
_STEEPEST = 1e10
"""With examples of one kind alone the slopes vanish, and the factors that undo the draw explode."""


def new_layers(sizes: list[int], generator: np.random.Generator) -> Layers:
    return [
        (generator.normal(0, np.sqrt(1 / inputs), (inputs, units)), np.zeros(units))
        for inputs, units in pairwise(sizes)
    ]


def activations(layers: Layers, inputs: Array) -> list[Array]:
    """The inputs, then each layer's outputs. All but the last are rectified."""
    values = [inputs]
    for weights, biases in layers:
        total = values[-1] @ weights + biases
        values.append(total if len(values) == len(layers) else np.maximum(total, 0))
    return values


def fit(
    start: Layers,
    inputs: Array,
    positive: Array,
    negative: Array,
    generator: np.random.Generator,
    *,
    steps: int,
    rate: float,
    decay: float,
    anchor: Layers | None = None,
) -> Layers:
    """Its output tends to the log of the ratio of the two weights near an input.

    `decay` draws the weights toward those of `anchor`, or toward 0.
    """
    parts = [np.array(part, np.float32) for layer in start for part in layer]
    centres = [0 * part for part in parts] if anchor is None else [p for a in anchor for p in a]
    layers = list(zip(parts[::2], parts[1::2], strict=True))
    means, squares = ([0 * part for part in parts] for _ in range(2))
    for step in range(steps):
        if step % (length := -(-steps // _PHASES)) == 0:
            drawn, scales = _draw(layers, inputs, positive, negative, length * _BATCH, generator)
        batch = slice(step % length * _BATCH, (step % length + 1) * _BATCH)
        rows, values = drawn[batch], activations(layers, inputs[drawn[batch]])
        slope = _slopes(values[-1], positive[rows], negative[rows]) * scales[batch]
        slope = np.clip(slope, -_STEEPEST, _STEEPEST)
        gradients = _gradients(layers, values, slope.astype(np.float32)[:, None])
        pace = rate * min((step + 1) / 100, 1) * (1 - step / steps)
        for part, gradient, mean, square, centre in zip(
            parts, gradients, means, squares, centres, strict=True
        ):
            mean += (1 - _MOMENTS[0]) * (gradient - mean)
            square += (1 - _MOMENTS[1]) * (gradient * gradient - square)
            spread = np.sqrt(square / (1 - _MOMENTS[1] ** (step + 1))) + 1e-8
            part -= pace * (mean / spread + decay * (part - centre))
    return layers


def _slopes(outputs: Array, positive: Array, negative: Array) -> Array:
    return np.asarray(negative * expit(outputs[:, 0]) - positive * expit(-outputs[:, 0]))


def _draw(
    layers: Layers,
    inputs: Array,
    positive: Array,
    negative: Array,
    count: int,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Examples by the size of their slope, with the factors that undo that.

    A few weigh a million times the others, so an even draw would be mostly noise.
    """
    slices = (inputs[first : first + _SLICE] for first in range(0, len(inputs), _SLICE))
    outputs = np.concatenate([activations(layers, part)[-1] for part in slices])
    size = negative * expit(outputs[:, 0] + 1) + positive * expit(1 - outputs[:, 0])
    size += size.mean() / 10 + 1e-300
    drawn = generator.choice(len(size), count, p=size / size.sum())
    return drawn, 1 / size[drawn]


def _gradients(layers: Layers, values: list[Array], slope: Array) -> list[Array]:
    gradients: list[Array] = []
    for (weights, _), below in zip(layers[::-1], values[-2::-1], strict=True):
        gradients = [below.T @ slope, slope.sum(axis=0), *gradients]
        slope = slope @ weights.T * (below > 0)
    return gradients
