"""Gradient descent on the graph network, which can take back a step that went wrong."""

import torch
from torch import Tensor

from agents.deep.graph.network import GraphNetwork

_MAX_GRADIENT = 1.0
_WARM_STEPS = 20
"""The step size rises over these, while the optimizers gather their moments."""


class Descent:
    """Muon moves the matrices of the hidden layers, and Adam moves the other weights."""

    def __init__(self, network: GraphNetwork) -> None:
        weights = dict(network.named_parameters())
        matrices = [weights.pop(name) for name in list(weights) if name.endswith("_layer.weight")]
        self._optimizers = [
            torch.optim.Muon(matrices, weight_decay=0.01),
            torch.optim.Adam(weights.values(), betas=(0.9, 0.99)),
        ]
        self._network = network
        self._last_good = self._copy_weights()
        self._steps = 0

    def step(self, loss: Tensor, learning_rate: float) -> None:
        """If the loss or its gradient is not finite, restore the last weights where both were."""
        self._network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        norm = torch.nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRADIENT)
        if not (loss + norm).isfinite():
            self._network.load_state_dict(self._last_good)
            raise FloatingPointError("the loss or its gradient is no longer finite")
        self._last_good = self._copy_weights()
        self._steps += 1
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = learning_rate * min(self._steps / _WARM_STEPS, 1)
            optimizer.step()

    def _copy_weights(self) -> dict[str, Tensor]:
        return {name: weights.clone() for name, weights in self._network.state_dict().items()}
