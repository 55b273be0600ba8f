"""The graph network. It guesses the error, and the guess guides the next sweep.

Each column has a hidden state, which is updated in *rounds* from those of its neighbours. Beside
it run channels of true sum-product messages, so that the network need not learn parity. The hidden
state reads them all and *steers* four: it shifts their priors, and mixes in their last beliefs.
The others are *free*, and mix in their last beliefs at random. Training turns off any noise that it
can, so without them the network would stay on its first wrong guess.

A *pass* is a few rounds on one observation and one draw of noise.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from agents.deep.graph.tanner import TannerGraph
from qldpc_gym._types import Array

FEATURES = "beliefs", "priors", "syndrome", "residual"
CHANNELS = 12
_STEERED_CHANNELS = 4
_FREE_MEMORY = 0.2
_FREE_DISORDER = 0.25
"""The mean and the deviation of a free channel's memory strength."""
_HIDDEN = 32
_WIDTH = 48
_CHECK_WIDTH = 16
_ROUNDS = 6
_MAX_LLR = 20
_LLR_SCALE = 4
"""The size of a usual log-likelihood ratio. The layers work on numbers near 1."""
_LEAST_DOUBT = 1e-3


class Inputs(NamedTuple):
    """An observation, in the layout of `TannerGraph`."""

    beliefs: Tensor
    priors: Tensor
    signs: Tensor
    """Of the syndrome: -1 where its bit is set, and 1 elsewhere."""
    residual: Tensor

    @classmethod
    def read(cls, graph: TannerGraph, observation: Mapping[str, Array], rows: Array) -> Self:
        checks = np.ix_(rows, graph.check_order)
        return cls(
            graph.tensor(observation["beliefs"][rows]).clamp(-_MAX_LLR, _MAX_LLR),
            graph.tensor(observation["priors"][rows]).clamp(-_MAX_LLR, _MAX_LLR),
            1 - 2 * graph.tensor(observation["syndrome"][checks]),
            graph.tensor(observation["residual"][checks]),
        )


class Memory(NamedTuple):
    """What the network keeps within a frame. A frame begins with zeros."""

    hidden: Tensor
    shifts: Tensor
    """Each channel's belief, less the prior."""
    messages: Tensor
    """Each channel's message on each edge, from its check to its column."""

    @classmethod
    def empty(cls, graph: TannerGraph, frames: int) -> Self:
        return cls(
            torch.zeros(graph.columns, frames, _HIDDEN, device=graph.device),
            torch.zeros(graph.columns, frames, CHANNELS, device=graph.device),
            torch.zeros(graph.edges, frames, CHANNELS, device=graph.device),
        )

    def forget(self, rows: Array) -> None:
        for part in self:
            part[:, np.flatnonzero(rows)] = 0


class GraphNetwork(nn.Module):
    """The same weights serve every column, check and round, and so any graph."""

    def __init__(self) -> None:
        super().__init__()
        self.column_inputs = nn.Linear(4 + _STEERED_CHANNELS, _WIDTH)
        self.check_inputs = nn.Linear(2, _CHECK_WIDTH)
        self.check_layer = nn.Linear(_HIDDEN + CHANNELS, _CHECK_WIDTH, bias=False)
        self.column_layer = nn.Linear(_HIDDEN + _CHECK_WIDTH + 2 * CHANNELS, _WIDTH, bias=False)
        self.partner_layer = nn.Linear(_HIDDEN, _WIDTH, bias=False)
        self.update_layer = nn.Linear(_WIDTH, _HIDDEN)
        self.steer_memory = nn.Linear(_HIDDEN, _STEERED_CHANNELS)
        self.steer_prior = nn.Linear(_HIDDEN, _STEERED_CHANNELS, bias=False)
        self.read_hidden = nn.Linear(_HIDDEN, 1, bias=False)
        self.sharpness = nn.Parameter(torch.ones(1))
        self.trust = nn.Parameter(torch.zeros(1))

        # At first no channel is steered, and the guess is zero.
        for layer in (self.steer_memory, self.steer_prior, self.read_hidden):
            nn.init.zeros_(layer.weight)
        nn.init.constant_(self.steer_memory.bias, _FREE_MEMORY)

    def forward(
        self, graph: TannerGraph, inputs: Inputs, memory: Memory, noise: Tensor
    ) -> tuple[list[Tensor], Memory]:
        """Make one pass, with standard normal noise for each column, frame and channel.

        Returns the guess of each round, as the log-odds that each column is flipped, and the memory
        after the last round.
        """
        hidden, shifts, messages = memory
        seen = [
            _squash(inputs.beliefs),
            inputs.priors / _LLR_SCALE,
            graph.mean_at_columns(inputs.residual),
            graph.degrees.log1p().expand_as(inputs.priors),
            noise[..., :_STEERED_CHANNELS],
        ]
        column_inputs = self.column_inputs(torch.cat(seen, dim=2))
        check_inputs = self.check_inputs(torch.cat([inputs.signs, inputs.residual], dim=2))
        free_strength = _FREE_MEMORY + _FREE_DISORDER * noise[..., _STEERED_CHANNELS:]
        incoming = graph.sum_at_columns(messages)
        guesses = []
        for _ in range(_ROUNDS):
            # One iteration of flooding BP in each channel, from the prior that the state asks for.
            strength = torch.cat([self.steer_memory(hidden), free_strength], dim=2).clamp(-1, 1)
            offsets = functional.pad(self.steer_prior(hidden), (0, CHANNELS - _STEERED_CHANNELS))
            priors = inputs.priors + strength * shifts + _LLR_SCALE * offsets
            if graph.is_pauli:
                priors = priors + graph.partner_evidence(incoming)
            outgoing = graph.columns_to_edges(priors + incoming) - messages
            messages, parities = graph.sum_product(outgoing, inputs.signs)
            incoming = graph.sum_at_columns(messages)
            beliefs = (priors + incoming).clamp(-_MAX_LLR, _MAX_LLR)
            shifts = beliefs - inputs.priors

            # Each check hears its columns. Then each column hears its checks and its channels.
            at_checks = torch.cat([graph.mean_at_checks(hidden), parities], dim=2)
            checks = torch.relu(self.check_layer(at_checks) + check_inputs)
            heard = [hidden, graph.mean_at_columns(checks), _squash(beliefs), _squash(incoming)]
            mixed = self.column_layer(torch.cat(heard, dim=2)) + column_inputs
            if graph.is_pauli:
                mixed = mixed + self.partner_layer(graph.partners(hidden))
            hidden = _tanh(hidden + self.update_layer(mixed.relu_()))
            guesses.append(self._guess(hidden, beliefs, parities))
        return guesses, Memory(hidden, shifts, messages)

    def _guess(self, hidden: Tensor, beliefs: Tensor, parities: Tensor) -> Tensor:
        """The better a channel satisfies the checks, the more its beliefs count."""
        doubts = (1 - parities.mean(dim=0)).relu() + _LEAST_DOUBT
        attention = torch.softmax(-_LLR_SCALE * self.sharpness * doubts.log(), dim=1)
        belief = (attention * beliefs).sum(dim=2, keepdim=True)
        guess: Tensor = _LLR_SCALE * self.read_hidden(hidden) - self.trust * belief
        return guess


def as_guides(guesses: Tensor) -> Array:
    """A row for each frame, from +1 for surely flipped to -1 for surely not."""
    return torch.tanh(guesses.detach()[..., 0].T / 2).cpu().numpy()


def _squash(llrs: Tensor) -> Tensor:
    return _tanh(llrs, _LLR_SCALE)


def _tanh(values: Tensor, scale: float = 1) -> Tensor:
    """tanh(values / scale). On some processors torch's own takes ten times as long."""
    return 2 * torch.sigmoid(2 / scale * values) - 1
