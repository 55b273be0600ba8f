"""Leg policies as the points that an evolution strategy moves among."""

import warnings
from typing import Any

import numpy as np

from qldpc_gym import LegPolicy
from qldpc_gym._types import Array

POPULATION = 16

_STEPS = np.array([0.06, 0.12, 0.06, 0.1])
"""The first spread of the search in the weights of each output."""

_CONSTANT_STEPS = np.array([0.5, 1.0, 0.7, 1.2])
"""Times that, for the constants. The mean strength has a narrow optimum."""


class Space:
    """Steps from a first policy. A step in a feature's weight leaves the mean action as it is.

    `seen` holds typical features. With None, only the four constants move.
    """

    def __init__(self, start: LegPolicy, seen: Array | None, added_units: int, seed: int) -> None:
        inputs = len(start.hidden)
        self._axes = np.eye(inputs, 1)
        self._hidden = start.hidden
        self._units = 0
        self._output = start.output.astype(float)
        if seen is not None:
            mean = seen[:, :inputs].mean(0, float)
            deviation = seen[:, :inputs].std(0, float)
            scale = deviation / (deviation + 0.02)  # nothing can be learned of a constant feature
            self._axes = np.diag(scale)
            self._axes[0] = -mean * scale
            self._axes[0, 0] = 1
            added = np.random.default_rng(seed).normal(0, 0.7, (inputs, added_units))
            self._hidden = np.hstack([start.hidden, self._axes @ added])
            self._output = np.pad(self._output, ((0, added_units), (0, 0)))
            self._units = self._hidden.shape[1]
        self._linear = self._axes.shape[1]

    def policy(self, point: Array) -> LegPolicy:
        inputs = len(self._hidden)
        outer, inner = np.split(point, [4 * (self._linear + self._units)])
        steps = outer.reshape(-1, 4) * _STEPS
        output = self._output.copy()
        hidden = self._hidden.copy()
        steps[0] *= _CONSTANT_STEPS
        output[:inputs] += self._axes @ steps[: self._linear]
        output[inputs : inputs + self._units] += 0.5 * steps[self._linear :]
        hidden[:, : self._units] += 0.1 * self._axes @ inner.reshape(self._linear, self._units)
        return LegPolicy(output, hidden)

    def new_strategy(self, seed: int) -> Any:
        """CMA-ES, at the first policy."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of plotting, which is not used
            import cma

        generator = np.random.default_rng(seed)
        options = {
            "popsize": POPULATION,
            "CMA_diagonal": True,
            "CMA_mirrors": 0.5,
            "CMA_mirrormethod": 0,
            "minstd": 0.5,  # noisy scores would shrink the steps until no difference shows
            "maxstd": 2.0,
            "seed": np.nan,  # which leaves NumPy's global generator alone
            "randn": lambda *shape: generator.standard_normal(shape),
            "verbose": -9,
        }
        size = 4 * (self._linear + self._units) + self._linear * self._units
        return cma.CMAEvolutionStrategy(np.zeros(size), 1.0, options)
