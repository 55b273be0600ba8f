"""A trained scorer as an agent, or in a form that decodes without torch."""

import copy
import hashlib
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.save_util import load_from_zip_file

from agents.deep.algorithms import MaskedDQN, NodePolicy, NodeQPolicy
from agents.deep.probes import probe_observations, would_not_choose
from agents.deep.scorer import NodeScorer, node_inputs
from qldpc_gym import Problem, QTable
from qldpc_gym._types import Array, PathLike
from qldpc_gym.bp.features import observation_space
from qldpc_gym.bp.policies.scorer import Scorer, jitter
from qldpc_gym.bp.policies.table import table_shape
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.model_agent import check_environment
from qldpc_gym.policies.models import check_agreement, greedy_actions, scaled, scalings_of

_ADVICE = "make_decoder(model, problem) runs the model itself, on the graph that it was trained on"
_UNNAMED = ("scorer", "_max_degree", "_ties", "_trained_on")
"""What a subclass's fingerprint leaves out: the weights have a digest, and the rest is derived."""


class ScorerAgent:
    """The greedy policy of a PPO or DQN model, as an agent that runs in torch on any code.

    It can stand in for a decoder's name in `make_decoder` and `evaluate`. To use it directly:

    - `prepare(problem)` must be called first. It raises `ValueError` if the model was trained on
      another kind of noise, or under `VecNormalize` on a graph of another size.
    - `agent(observation)` returns the integer action, or one for each observation of a batch.
    - `scores(observation)` takes a batch, and returns float32 scores of shape (batch, n).

    Args:
        model: A model with `NodePolicy` or `NodeQPolicy`. Its weights are copied.

    Raises:
        TypeError: If the model has another policy.
        ValueError: If a wrapper changed the model's observations, or the agent and the model act
            differently on test observations.
    """

    batched = True

    def __init__(self, model: Any) -> None:
        scorer = getattr(getattr(model, "policy", model), "scorer", None)
        if not isinstance(scorer, NodeScorer):
            raise TypeError(
                f"this {type(model).__name__} has no scorer that all nodes share, so it cannot be "
                f"exported: train it with NodePolicy or NodeQPolicy for that. As it is, {_ADVICE}"
            )
        check_environment(model, "QLDPC-SVNS-v0")
        self.scorer: NodeScorer = copy.deepcopy(scorer).cpu()
        self.features, self.skip = self.scorer.features, self.scorer.skip
        weights = torch.nn.utils.parameters_to_vector(self.scorer.node_net.parameters())
        self._digest = hashlib.sha256(weights.detach().numpy().tobytes()).hexdigest()[:16]
        scalings = scalings_of(model)
        self._scalings = {key: scalings[key] for key in self._read_keys() if key in scalings}
        self._max_degree = 0
        self._ties = np.zeros(0)
        self._trained_on = _size(model.observation_space, self.scorer.sides)
        probes = probe_observations(model.observation_space)
        scores = self._plain_scores(probes, self._trained_on[1])
        differs = would_not_choose(scores, probes, greedy_actions(model, probes, scalings))
        check_agreement(differs, "scorer", _ADVICE)

    @property
    def fingerprint(self) -> str:
        """A digest of the weights. For a subclass, it also covers the code and the attributes."""
        if "fingerprint" in vars(self):
            return str(vars(self)["fingerprint"])
        if type(self) is not ScorerAgent:
            own = {name: value for name, value in vars(self).items() if name not in _UNNAMED}
            return object_digest(type(self), dict(sorted(own.items())))
        return object_digest(self._digest, self._scalings) if self._scalings else self._digest

    @fingerprint.setter
    def fingerprint(self, name: str) -> None:
        vars(self)["fingerprint"] = name

    def prepare(self, problem: Problem) -> None:
        if problem.sides != self.scorer.sides:
            kind = "Pauli noise" if self.scorer.sides == 2 else "binary noise"
            raise ValueError(f"the model was trained on {kind}, so it cannot decode {problem}")
        if self._scalings and self._trained_on != (problem.n, problem.max_degree):
            raise ValueError(
                "the model was trained under VecNormalize, which keeps statistics for each node of "
                f"one graph, so it cannot decode {problem}"
            )
        self._max_degree = problem.max_degree
        self._ties = jitter(problem.n)

    def scores(self, observation: dict[str, Any]) -> Any:
        """Every node's score, for a batch of observations."""
        if not len(self._ties):
            raise ValueError("call prepare(problem) before the agent acts")
        return (self._plain_scores(observation, self._max_degree) + self._ties).astype(np.float32)

    def _read_keys(self) -> tuple[str, ...]:
        return "local_state", *self.scorer.features

    def _inputs(self, observation: dict[str, Any], max_degree: int) -> torch.Tensor:
        seen = scaled(observation, self._scalings)
        tensors = {key: torch.as_tensor(seen[key]) for key in self._read_keys()}
        return node_inputs(tensors, self.scorer.features, self.scorer.sides, max_degree)

    def _plain_scores(self, observation: dict[str, Any], max_degree: int) -> Array:
        with torch.inference_mode():
            return self.scorer.score(self._inputs(observation, max_degree)).numpy()

    def __call__(self, observation: dict[str, Any]) -> Any:
        mask = observation["action_mask"]
        scores = self.scores({key: np.atleast_2d(value) for key, value in observation.items()})
        scores = np.pad(scores, ((0, 0), (0, int(self.skip))))
        return np.where(mask, scores.reshape(mask.shape), -np.inf).argmax(axis=-1)


def export_table(model: Any, problem: Problem) -> QTable:
    """Convert a model that reads only local states to a Q-table, which needs no torch.

    Args:
        model: A model with `NodePolicy` or `NodeQPolicy`, trained without features.
        problem: A problem with the graph that the table is for.

    Returns:
        A `policy` for `rl-svns` that orders the updates as the model does.

    Raises:
        TypeError: If the model has another policy.
        ValueError: If the model reads features or does not fit the problem, the table would be too
            large, or the two act differently on test observations.
    """
    agent = ScorerAgent(model)
    if agent.features:
        raise ValueError(
            f"a table holds local states alone, but the model reads {', '.join(agent.features)}; "
            "use export_scorer"
        )
    agent.prepare(problem)
    states, nodes = table_shape(problem)
    values = agent.scores({"local_state": np.repeat(np.arange(states)[:, None], nodes, axis=1)})
    probes = probe_observations(observation_space(problem, (), agent.skip))
    looked_up = values[probes["local_state"], np.arange(nodes)]
    differs = ~np.isclose(looked_up, agent.scores(probes), 1e-4, 1e-4)
    check_agreement(differs.any(axis=1), "table", _ADVICE)
    return QTable(values, problem, settings=_record(model, agent))


def export_scorer(model: Any) -> Scorer:
    """Convert a model to a network that runs compiled on any graph, and needs no torch.

    Args:
        model: A model with `NodePolicy` or `NodeQPolicy`.

    Returns:
        A `policy` for `rl-svns`. Its `save(path)` writes a file that `policy` also takes.

    Raises:
        TypeError: If the model has another policy.
        ValueError: If the model reads the feature `progress`, `VecNormalize` scaled its
            observations, or the two act differently on test observations.
    """
    agent = ScorerAgent(model)
    check_exportable(agent.features)
    if agent._scalings:
        raise ValueError(
            "the model was trained under VecNormalize, which scales each node in its own way, so "
            "no scorer for all nodes acts as it does; ScorerAgent(model) keeps the statistics, "
            "and so does export_table for a model without features"
        )
    linear = [layer for layer in agent.scorer.node_net if isinstance(layer, torch.nn.Linear)]
    layers = [torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in linear]
    scorer = Scorer(layers, agent.features, agent.scorer.sides, _record(model, agent))
    probes = probe_observations(model.observation_space)
    scores = scorer.scores(agent._inputs(probes, agent._trained_on[1]).numpy())
    differs = would_not_choose(scores, probes, greedy_actions(model, probes, {}))
    check_agreement(differs, "compiled scorer", _ADVICE)
    return scorer


def check_exportable(features: Sequence[str]) -> None:
    if "progress" in features:
        raise ValueError(
            "a model that reads progress cannot be exported: that feature changes every node's "
            "score at every step"
        )


def _size(space: Any, sides: int) -> tuple[int, int]:
    """The nodes and the highest degree of the graph that an observation space is for."""
    states = space["local_state"]
    return states.shape[0], int(states.high.max()).bit_length() // sides


def _record(model: Any, agent: ScorerAgent) -> dict[str, Any]:
    record: dict[str, Any] = {"model": agent.fingerprint} | getattr(model, "run_settings", {})
    return record | {"skip": True} if agent.skip else record


def load_model(path: PathLike, **options: Any) -> Any:
    """Open a model file. It holds pickles, which can run code: open only files you trust."""
    with Path(path).open("rb") as stream:
        data = load_from_zip_file(stream, device="cpu")[0] if zipfile.is_zipfile(stream) else None
        algorithms: dict[Any, Any] = {NodePolicy: MaskablePPO, NodeQPolicy: MaskedDQN}
        if not data or data.get("policy_class") not in algorithms:
            raise ValueError(
                f"{path} is not a model from `qldpc-gym train ppo` or `train dqn`; load any other "
                "with its algorithm's `load`, and give it to make_decoder or evaluate"
            )
        stream.seek(0)
        return algorithms[data["policy_class"]].load(stream, device="cpu", **options)


def stored_settings(path: PathLike) -> Any:
    """The `run_settings` in a model file, if it is one and has them: see `load_model`."""
    with Path(path).open("rb") as stream:
        data = load_from_zip_file(stream, device="cpu")[0] if zipfile.is_zipfile(stream) else None
    return (data or {}).get("run_settings")


def load_agent(path: PathLike) -> ScorerAgent:
    """Load a model as an agent. Its file holds pickles, which can run code, so you must trust it.

    Args:
        path: A file from `qldpc-gym train ppo` or `train dqn`, or the saved result of `train`.

    Returns:
        The model's greedy policy.

    Raises:
        ValueError: If the file is not such a model.
        OSError: If it cannot be opened.
    """
    return ScorerAgent(load_model(path))
