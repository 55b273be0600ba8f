"""The episodes that a trainer plays on one problem, mostly on frames where the order matters."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor

from agents.deep.graph.network import CHANNELS, FEATURES, GraphNetwork, Inputs, Memory
from agents.deep.graph.tanner import TannerGraph
from qldpc_gym import Problem, make_decoder
from qldpc_gym._types import Array

_HARD_SWEEPS = 12
_LEAST_CHANCE = 1 / 256
_DRAWN_COLUMNS = 2**17


def hard_errors(problem: Problem, generator: np.random.Generator) -> Iterator[Array]:
    """Endless errors. The longer one fixed order takes on an error, the likelier it is kept.

    That depends on the syndrome alone, so an error is still a fair draw given its syndrome.
    """
    decoder = make_decoder("svns", problem, max_iter=_HARD_SWEEPS)
    count = max(_DRAWN_COLUMNS // problem.h.shape[1], 1)
    while True:
        errors, syndromes = problem.sample(count, seed=int(generator.integers(2**63)))
        sweeps = decoder.decode_detailed(syndromes, threads=1).iterations
        chances = np.maximum((sweeps / _HARD_SWEEPS) ** 2, _LEAST_CHANCE)
        yield from errors[generator.random(count) < chances]


class Episodes:
    """Frames side by side, each with the network's memory and with some copies of its episode."""

    def __init__(
        self,
        problem: Problem,
        frames: int,
        copies: int,
        generator: np.random.Generator,
        device: torch.device,
        max_iter: int,
    ) -> None:
        self.graph = TannerGraph(problem, device)
        self._envs: Any = gym.make_vec(
            "QLDPC-SVNS-v0",
            frames * copies,
            problem=problem,
            actions="guides",
            features=FEATURES,
            autoreset_mode="Disabled",
            max_iter=max_iter,
        )
        self.errors = np.zeros((frames, self.graph.columns), np.uint8)
        self._copies = copies
        self._first_copies = np.arange(frames) * copies
        self._generator = generator
        self._supply = hard_errors(problem, generator)
        self._memory = Memory.empty(self.graph, frames)
        self._observations, _ = self._envs.reset(seed=0)
        self.replace(np.ones(frames, bool))

    def replace(self, frames: Array) -> None:
        """Begin a new frame wherever `frames` is true."""
        if not frames.any():
            return
        for frame in np.flatnonzero(frames):
            self.errors[frame] = next(self._supply)
        self._memory.forget(frames)
        options = {
            "error": self.errors.repeat(self._copies, axis=0),
            "reset_mask": frames.repeat(self._copies),
        }
        self._observations, _ = self._envs.reset(options=options)

    def make_pass(self, network: GraphNetwork) -> tuple[list[Tensor], Array]:
        """The guesses of each round, and for each frame whether the last has its syndrome.

        The network sees the first copy of each frame. Gradients do not reach earlier passes.
        """
        frames = len(self.errors)
        inputs = Inputs.read(self.graph, self._observations, self._first_copies)
        draws = self._generator.standard_normal((self.graph.columns, frames, CHANNELS), np.float32)
        noise = torch.from_numpy(draws).to(self.graph.device)
        guesses, memory = network(self.graph, inputs, self._memory, noise)
        self._memory = Memory(*(part.detach().clone() for part in memory))
        settled = self.graph.explains(guesses[-1].detach(), inputs.signs)
        return guesses, settled.cpu().numpy()

    def sweep(self, guides: Array) -> tuple[Array, Array]:
        """Play guides of shape (frames, copies, columns). Each frame goes on from its first copy.

        Returns whether each copy converged, and whether each frame ended and must be replaced.
        """
        step = self._envs.step(guides.reshape(-1, self.graph.columns).astype(np.float32))
        self._observations, _, terminated, truncated, _ = step
        if self._copies > 1:
            sources = self._first_copies.repeat(self._copies)
            self._observations = self._envs.unwrapped.copy_from(sources)
        return terminated.reshape(-1, self._copies), (terminated | truncated)[self._first_copies]
