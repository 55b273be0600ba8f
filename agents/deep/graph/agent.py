"""`GraphAgent`: the graph network as an agent for guides."""

from typing import Self

import numpy as np
import torch

from agents.deep.graph.network import CHANNELS, FEATURES, GraphNetwork, Inputs, Memory, as_guides
from agents.deep.graph.tanner import TannerGraph
from agents.deep.graph.weights import SHIPPED, read_network, weights_digest, write_weights
from agents.heuristics import Observation
from qldpc_gym import Problem
from qldpc_gym._types import Array, PathLike

_PASSES = 24
"""The most passes of the network before one sweep."""
_PLAY_VERSION = 1
"""Raise it when the same weights come to give other guides."""


class GraphAgent:
    """Guide each sweep by a graph network's guess at the error.

    One network serves any Tanner graph, under bit flips or Pauli noise. Before a sweep it works on
    until its guess has the frame's syndrome, or for 144 rounds of messages. A guess that has the
    syndrome guides all later sweeps of the frame. Its environment needs `actions="guides"` and
    `features=GraphAgent.features`.

    Args:
        path: A file of weights from `qldpc-gym train graph`. By default it is the shipped one.

    Attributes:
        network: The torch module. Move it to another device before `prepare`, to play there.

    Raises:
        ValueError: If the file is damaged, or is of another kind.
        OSError: If it cannot be read.

    Example:
        >>> import gymnasium as gym
        >>> agent = GraphAgent()
        >>> env = gym.make("QLDPC-SVNS-v0", code="BB72", actions="guides", features=agent.features)
        >>> agent.prepare(env.unwrapped.problem)
        >>> observation, info = env.reset(options={"error": np.isin(range(72), [4, 30])})
        >>> np.flatnonzero(agent(observation) > 0)
        array([ 4, 30])
    """

    actions = "guides"
    batched = True
    features = FEATURES

    def __init__(self, path: PathLike = SHIPPED) -> None:
        self._take(read_network(path))

    @classmethod
    def _of(cls, network: GraphNetwork) -> Self:
        agent = cls.__new__(cls)
        agent._take(network)
        return agent

    def _take(self, network: GraphNetwork) -> None:
        self.network = network
        self._graph: TannerGraph | None = None
        self._rows: _Rows | None = None

    @property
    def fingerprint(self) -> str:
        """Its name in stored results, which follows its weights."""
        return f"graph-{_PLAY_VERSION}-{weights_digest(self.network)}"

    def save(self, path: PathLike) -> None:
        """Write its weights to a file, which holds no pickle."""
        write_weights(path, self.network, {})

    def prepare(self, problem: Problem) -> None:
        """Take the graph of the problem that it is to play."""
        self._graph = TannerGraph(problem, next(self.network.parameters()).device)
        self._rows = None

    def reset_rows(self, begins: Array, seeds: Array) -> None:
        """Begin a frame in each row where `begins` is true, with that row's seed for the noise.

        Without this call, a row begins a frame when its syndrome changes.
        """
        self._rows_for(len(begins)).begin(np.asarray(begins, bool), seeds)

    def __call__(self, observation: Observation) -> Array:
        """The guide for an observation, or a row for each observation of a batch, as float32."""
        if any(name not in observation for name in FEATURES):
            raise ValueError(f"GraphAgent needs an environment with features={FEATURES}")
        batch = {name: np.atleast_2d(observation[name]) for name in FEATURES}
        rows = self._rows_for(len(batch["syndrome"]))
        rows.follow(batch)
        with torch.no_grad():
            for _ in range(_PASSES):
                if not rows.settled.all():
                    rows.make_pass(self.network, batch)
        return rows.guides.reshape(np.shape(observation["beliefs"])).copy()

    def _rows_for(self, count: int) -> "_Rows":
        if self._graph is None:
            raise ValueError("call prepare(problem) before GraphAgent plays")
        if self._rows is None or len(self._rows.guides) != count:
            self._rows = _Rows(self._graph, count)
        return self._rows


class _Rows:
    """The frames that the agent is playing, one in each row of its observations."""

    def __init__(self, graph: TannerGraph, count: int) -> None:
        self.guides = np.full((count, graph.columns), -1, np.float32)
        self.settled = np.zeros(count, bool)
        """Whether the guess has the syndrome."""
        self._graph = graph
        self._memory = Memory.empty(graph, count)
        self._generators = [np.random.default_rng(0) for _ in range(count)]
        self._syndromes = np.zeros((count, len(graph.check_order)), np.int8)
        self._just_begun = np.ones(count, bool)

    def begin(self, rows: Array, seeds: Array) -> None:
        self.guides[rows] = -1
        self.settled[rows] = False
        self._just_begun[rows] = True
        self._memory.forget(rows)
        for row in np.flatnonzero(rows):
            self._generators[row] = np.random.default_rng(seeds[row])

    def follow(self, batch: dict[str, Array]) -> None:
        """Notice the frames that began with no word, and those that need no guess."""
        syndromes = batch["syndrome"]
        if syndromes.shape != self._syndromes.shape or batch["beliefs"].shape != self.guides.shape:
            raise ValueError("the observation is not of the problem that was given to prepare")
        changed = (syndromes != self._syndromes).any(axis=1) & ~self._just_begun
        if changed.any():
            self.begin(changed, np.zeros(len(changed), np.int64))
        self._syndromes[:] = syndromes
        self._just_begun[:] = False
        self.settled |= ~syndromes.any(axis=1)

    def make_pass(self, network: GraphNetwork, batch: dict[str, Array]) -> None:
        """Only the rows that are not settled cost time."""
        graph = self._graph
        rows = np.flatnonzero(~self.settled)
        shape = graph.columns, CHANNELS
        draws = [self._generators[row].standard_normal(shape, np.float32) for row in rows]
        noise = torch.from_numpy(np.stack(draws, axis=1)).to(graph.device)
        inputs = Inputs.read(graph, batch, rows)
        memory = Memory(*(part[:, rows] for part in self._memory))
        guesses, memory = network(graph, inputs, memory, noise)
        for kept, part in zip(self._memory, memory, strict=True):
            kept[:, rows] = part
        self.guides[rows] = as_guides(guesses[-1])
        self.settled[rows] = graph.explains(guesses[-1], inputs.signs).cpu().numpy()
