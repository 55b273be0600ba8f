"""Learning from the reward alone: a policy gradient, which never reads the true error.

The policy draws a guide of -1 and 1 from the network's guess. Several copies of an episode each try
one such guide from the same state, and a guide is reinforced by how far its sweep's reward is above
the others'. This is REINFORCE with the mean of the group as its baseline, and a discount of 0.

Only the reward's bonus for convergence is used. The rest of it pays for every check that a sweep
satisfies, and teaches greedy guides that fail more often.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from agents.deep.graph.episodes import Episodes
from agents.deep.graph.network import GraphNetwork
from qldpc_gym import Problem
from qldpc_gym._types import Array

_COPIES = 16
_SWEEPS = 10


class RewardLearner:
    """Gives the loss of one batch after another, on episodes that the network plays itself."""

    def __init__(
        self, problem: Problem, frames: int, generator: np.random.Generator, device: torch.device
    ) -> None:
        self._episodes = Episodes(problem, frames, _COPIES, generator, device, _SWEEPS)
        self._generator = generator

    def next_loss(self, network: GraphNetwork) -> tuple[Tensor, Array]:
        """The loss of one sweep, and for each frame whether the guess has its syndrome."""
        episodes = self._episodes
        guesses, settled = episodes.make_pass(network)
        log_odds = guesses[-1][..., 0].T[:, None].expand(-1, _COPIES, -1)
        chances = torch.sigmoid(log_odds).detach().cpu().numpy()
        flips = self._generator.random(chances.shape, np.float32) < chances

        converged, ended = episodes.sweep(np.where(flips, 1, -1))
        episodes.replace(ended)
        advantages = converged - converged.mean(axis=1, keepdims=True)
        surprises = functional.binary_cross_entropy_with_logits(
            log_odds, log_odds.new_tensor(flips), reduction="none"
        )
        return (log_odds.new_tensor(advantages) * surprises.mean(dim=2)).mean(), settled
