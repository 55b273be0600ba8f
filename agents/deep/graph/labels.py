"""Learning from labels: the cross-entropy of the network's guesses against the true error."""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from agents.deep.graph.episodes import Episodes
from agents.deep.graph.network import GraphNetwork, as_guides
from qldpc_gym import Problem
from qldpc_gym._types import Array, Matrix

_PASSES_IN_A_SWEEP = 3
_SWEEPS = 4
"""Fewer passes and sweeps than in play, so that hopeless frames do not fill the batch."""
_MOVES = 4
_SMALL_ENTROPY = 0.02


class LabelLearner:
    """Gives the loss of one batch after another, on episodes that the network plays itself."""

    def __init__(
        self, problem: Problem, frames: int, generator: np.random.Generator, device: torch.device
    ) -> None:
        self._episodes = Episodes(problem, frames, 1, generator, device, _SWEEPS)
        self._stabilizers = stabilizers_of(problem)
        self._passes = 0

    def next_loss(self, network: GraphNetwork) -> tuple[Tensor, Array]:
        """The loss of one pass, and for each frame whether the guess has its syndrome."""
        episodes = self._episodes
        guesses, settled = episodes.make_pass(network)
        log_odds = guesses[-1].detach()[..., 0].T.cpu().numpy()
        labels = episodes.graph.tensor(nearest_labels(episodes.errors, log_odds, self._stabilizers))
        loss = _loss(torch.stack(guesses), labels)

        ended = settled
        self._passes += 1
        if self._passes % _PASSES_IN_A_SWEEP == 0 and loss.isfinite():
            ended = settled | episodes.sweep(as_guides(guesses[-1])[:, None])[1]
        episodes.replace(ended)
        return loss, settled


def _loss(guesses: Tensor, labels: Tensor) -> Tensor:
    """Later rounds count for more. The logarithm keeps hopeless frames from ruling the gradient."""
    entropies = functional.binary_cross_entropy_with_logits(
        guesses, labels.expand_as(guesses), reduction="none"
    )
    by_round = (entropies.mean(dim=1) + _SMALL_ENTROPY).log().mean(dim=(1, 2))
    weights = torch.arange(1, len(guesses) + 1, device=guesses.device)
    return (weights * by_round).sum() / weights.sum()


def stabilizers_of(problem: Problem) -> Matrix:
    """A row for each of some sets of columns whose flip changes neither syndrome nor verdict."""
    code = problem.code
    if code is None or problem.noise == "circuit":
        return problem.h[:0]
    if problem.sides == 1:
        return code.hx
    return sparse.block_diag([code.hx, code.hz], "csr")


def nearest_labels(errors: Array, log_odds: Array, stabilizers: Matrix) -> Array:
    """Move each error by a few stabilizers toward the guess, as all such errors are right answers.

    Without this, the network would learn the mean of several right answers, which is none of them.
    """
    labels = errors.copy()
    for _ in range(_MOVES if stabilizers.shape[0] else 0):
        gains = stabilizers @ np.where(labels, -log_odds, log_odds).T
        gaining = gains.max(axis=0) > 0
        if not gaining.any():
            break
        labels[gaining] ^= stabilizers[gains.argmax(axis=0)[gaining]].toarray()
    return labels
