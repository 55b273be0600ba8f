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
from agents.deep.scorer import NodeScorer, node_inputs
from qldpc_gym import Problem, QTable
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.policies.scorer import Scorer, jitter
from qldpc_gym.policies.table import table_shape


class ScorerAgent:
    """The greedy policy of a PPO or DQN model, for `evaluate` and `make_decoder`, on any code."""

    batched = True

    def __init__(self, model: Any) -> None:
        self.scorer: NodeScorer = copy.deepcopy(model.policy.scorer).cpu()
        self.features, self.skip = self.scorer.features, self.scorer.skip
        weights = torch.nn.utils.parameters_to_vector(self.scorer.node_net.parameters())
        self.fingerprint = hashlib.sha256(weights.detach().numpy().tobytes()).hexdigest()[:16]
        self._max_degree = 0
        self._ties = np.zeros(0)

    def prepare(self, problem: Problem) -> None:
        if problem.sides != self.scorer.sides:
            kind = "Pauli noise" if self.scorer.sides == 2 else "binary noise"
            raise ValueError(f"the model was trained on {kind}, so it cannot decode {problem}")
        self._max_degree = problem.max_degree
        self._ties = jitter(problem.n)

    def scores(self, observation: dict[str, Any]) -> Any:
        """Every node's score, for a batch of observations."""
        if not len(self._ties):
            raise ValueError("call prepare(problem) before the agent acts")
        tensors = {
            key: torch.as_tensor(observation[key]) for key in ("local_state", *self.features)
        }
        with torch.inference_mode():
            inputs = node_inputs(tensors, self.features, self.scorer.sides, self._max_degree)
            return (self.scorer.score(inputs).numpy() + self._ties).astype(np.float32)

    def __call__(self, observation: dict[str, Any]) -> Any:
        mask = observation["action_mask"]
        scores = self.scores({key: np.atleast_2d(value) for key, value in observation.items()})
        scores = np.pad(scores, ((0, 0), (0, int(self.skip))))
        return np.where(mask, scores.reshape(mask.shape), -np.inf).argmax(axis=-1)


def export_table(model: Any, problem: Problem) -> QTable:
    """The table that schedules `problem` as a model that reads only local states would."""
    agent = ScorerAgent(model)
    if agent.features:
        raise ValueError(
            f"a table holds local states alone, but the model reads {', '.join(agent.features)}; "
            "use export_scorer"
        )
    agent.prepare(problem)
    states, nodes = table_shape(problem)
    values = agent.scores({"local_state": np.repeat(np.arange(states)[:, None], nodes, axis=1)})
    return QTable(values, problem, settings=_record(model, agent))


def export_scorer(model: Any) -> Scorer:
    """The model's scorer as a `policy=` for `rl-svns`, on any graph. It has `save(path)`."""
    agent = ScorerAgent(model)
    check_exportable(agent.features)
    linear = [layer for layer in agent.scorer.node_net if isinstance(layer, torch.nn.Linear)]
    layers = [torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in linear]
    return Scorer(layers, agent.features, agent.scorer.sides, _record(model, agent))


def check_exportable(features: Sequence[str]) -> None:
    if "progress" in features:
        raise ValueError(
            "a model that reads progress cannot be exported: that feature changes every node's "
            "score at every step"
        )


def _record(model: Any, agent: ScorerAgent) -> dict[str, Any]:
    record: dict[str, Any] = {"model": agent.fingerprint} | getattr(model, "run_settings", {})
    return record | {"skip": True} if agent.skip else record


def load_model(path: PathLike, **options: Any) -> Any:
    """Open a model file. It holds pickles, which can run code: open only files you trust."""
    with Path(path).open("rb") as stream:
        data = load_from_zip_file(stream, device="cpu")[0] if zipfile.is_zipfile(stream) else None
        algorithms: dict[Any, Any] = {NodePolicy: MaskablePPO, NodeQPolicy: MaskedDQN}
        if not data or data.get("policy_class") not in algorithms:
            raise ValueError(f"{path} is not a model from `qldpc-gym train ppo` or `train dqn`")
        stream.seek(0)
        return algorithms[data["policy_class"]].load(stream, device="cpu", **options)


def stored_settings(path: PathLike) -> Any:
    """The `run_settings` in a model file, if it is one and has them: see `load_model`."""
    with Path(path).open("rb") as stream:
        data = load_from_zip_file(stream, device="cpu")[0] if zipfile.is_zipfile(stream) else None
    return (data or {}).get("run_settings")


def load_agent(path: PathLike) -> ScorerAgent:
    """The agent in a model file: see `load_model`."""
    return ScorerAgent(load_model(path))
