from itertools import pairwise

import numpy as np
import pytest

from qldpc_gym.policies.network import evaluate_all, new_dense


@pytest.mark.parametrize("sizes", [(27, 1), (3, 32, 1), (40, 5, 70, 33, 1)])
@pytest.mark.parametrize("tanh", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_it_computes_what_numpy_does(sizes, tanh, scaled):
    generator = np.random.default_rng(0)
    layers = [
        (generator.normal(size=(inputs, units)) / 3, generator.normal(size=units))
        for inputs, units in pairwise(sizes)
    ]
    values = inputs = generator.normal(size=(20, sizes[0]))
    mean, deviation = generator.uniform(0.2, 1, (2, sizes[0]))
    if scaled:
        values = np.clip((inputs - mean) / deviation, -1.5, 1.5)
    for weights, biases in layers:
        sums = values @ weights + biases
        values = np.tanh(sums) if tanh else np.maximum(sums, 0)
    network = new_dense(layers, tanh, (mean, deviation, 1.5) if scaled else None)
    assert np.allclose(evaluate_all(network, inputs), sums[:, 0], atol=1e-4)
