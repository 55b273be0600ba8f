"""Any stable-baselines3 model as an agent, which runs it in torch at every step."""

import copy
import pickle
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import spaces

from qldpc_gym._types import Array
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.models import greedy_actions, scalings_of
from qldpc_gym.policies.observations import COUNT, WIDTH
from qldpc_gym.policies.wrappers import WRAPPER_ADVICE, check_no_wrapper, is_schedule_space
from qldpc_gym.problems.partition import Partition, copy_of
from qldpc_gym.problems.problem import Problem

_TRAINING_ONLY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")
_NOT_FEATURES = ("action_mask", "group_state", "news")


class ModelAgent:
    """The greedy policy of a model as it is now, with its masks and its `VecNormalize`.

    Its spaces say which environment it plays. The attributes are those that `AgentDecoder` lists.
    """

    batched = True
    actions = "nodes"
    groups: Partition | None = None

    def __init__(self, model: Any) -> None:
        self.env_id = environment_of(model)
        network = getattr(model, "policy", model)
        if hasattr(network, "lstm_actor"):
            raise TypeError(
                "a recurrent model keeps a state from step to step; wrap it in an agent whose "
                "reset(seed) clears that state"
            )
        self._space: Any = getattr(model, "observation_space", None)
        self._scalings = scalings_of(model)
        keys = list(self._space) if isinstance(self._space, spaces.Dict) else []
        if keys and isinstance(model.action_space, spaces.Box):
            self.actions = "guides"
            self._columns = _guided_columns(model.action_space)
        if "group_state" in keys:
            self.groups = copy_of(model.observation_space["group_state"].groups)
        given = *_NOT_FEATURES, *["local_state"] * (self.groups is None)
        self.features = tuple(key for key in keys if key not in given)
        self.skip = "news" in keys
        bare = copy.copy(model)
        vars(bare).update(dict.fromkeys(vars(bare).keys() & _TRAINING_ONLY))
        # Bytes, as torch refuses to deep-copy a policy that still holds its last gradients' graph.
        self._stored: bytes = cloudpickle.dumps(bare)
        self._model: Any = None
        self.fingerprint = object_digest(
            _own_classes(model), _describe(network), [*map(tuple, self._scalings.values())]
        )

    def prepare(self, problem: Problem) -> None:
        if self.env_id != "QLDPC-SVNS-v0":
            return
        if self.groups is not None:
            own = sum(map(len, self.groups)), self._space["group_state"].sides
            if own != (problem.n, problem.sides):
                noise = "Pauli noise" if own[1] == 2 else "binary noise"
                raise ValueError(
                    f"the model was trained on groups of {own[0]} nodes under {noise}, so it "
                    f"cannot decode {problem}"
                )
            return
        if self.actions == "guides":
            self._check_guides_fit(problem)
        mask = self._space.get("action_mask")
        nodes = problem.n if mask is None else mask.n - self.skip
        states = self._space.get("local_state")
        bits = problem.state_bits if states is None else int(states.high.max()).bit_length()
        sides = getattr(states, "sides", problem.sides)
        if (nodes, bits, sides) != (problem.n, problem.state_bits, problem.sides):
            raise ValueError(
                f"the model was trained on another graph or kind of noise, with {nodes} nodes and "
                f"local states of {bits} bits, so it cannot decode {problem}; a model with "
                "NodePolicy decodes other codes as agents.deep.ScorerAgent(model)"
            )

    def _check_guides_fit(self, problem: Problem) -> None:
        checks, columns = problem.h.shape
        sizes = {"residual": checks, "syndrome": checks, "messages": problem.h.nnz}
        fits = all(self._space[key].shape == (sizes[key],) for key in sizes.keys() & self.features)
        if self._columns != columns or not fits:
            raise ValueError(
                f"the model guides another graph, with {self._columns} columns, so it cannot "
                f"decode {problem}"
            )

    def __call__(self, observation: Any) -> Array:
        if self._model is None:
            self._model = pickle.loads(self._stored)
            getattr(self._model, "policy", self._model).eval()
        if self.actions == "guides":
            observation = {key: observation[key] for key in self._space}
        if self.env_id != "QLDPC-Relay-v0":
            return greedy_actions(self._model, observation, self._scalings)
        nodes, trained = np.shape(observation)[-2], self._space.shape[-2]
        if nodes != trained:
            raise ValueError(f"the model was trained on {trained} nodes, but the graph has {nodes}")
        actions = greedy_actions(self._model, observation, self._scalings)
        return actions.reshape(*np.shape(observation)[:-2], -1)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}


def environment_of(model: Any) -> str:
    """The id of the environment whose observations the model reads; one id for the paper's two."""
    space = getattr(model, "observation_space", spaces.Box(-1, 1, (COUNT,)))
    env_id = _environment_with(space, getattr(model, "action_space", None))
    if env_id is None:
        shown = " ".join(str(space).split())
        raise ValueError(
            f"the model observes {shown}, which no environment here shows. {WRAPPER_ADVICE}"
        )
    check_no_wrapper(model)
    return env_id


def _guided_columns(actions: spaces.Box) -> int:
    if len(actions.shape) != 1 or (actions.low != -1).any() or (actions.high != 1).any():
        raise ValueError(
            f"the model acts in {actions}, but a guide lies in [-1, 1]. If a wrapper changed the "
            "actions, give a function that calls model.predict and then does the same"
        )
    return actions.shape[0]


def _environment_with(space: Any, actions: Any) -> str | None:
    if is_schedule_space(space, actions):
        return "QLDPC-SVNS-v0"
    if not isinstance(space, spaces.Box) or (space.low != -1).any() or (space.high != 1).any():
        return None
    if space.shape == (COUNT,):
        return "QLDPC-Stop-v0"
    if len(space.shape) not in (2, 3) or space.shape[-1] != WIDTH:
        return None
    # A stack of one chain's observations has the shape of several chains, but not their actions.
    has_own_actions = np.prod(actions.shape) == 2 * np.prod(space.shape[:-1])
    return "QLDPC-Relay-v0" if has_own_actions else None


def check_environment(model: Any, env_id: str) -> None:
    if (own := environment_of(model)) != env_id:
        raise ValueError(
            f"the model was trained on {own}, but an agent for {env_id} is needed here; "
            "make_decoder(model, problem) gives a model its own role"
        )


def _own_classes(model: Any) -> list[type]:
    """The classes of the model and its modules that are no library's, whose code counts."""
    parts = [model, *getattr(model, "policy", model).modules()]
    libraries = ("stable_baselines3.", "sb3_contrib.", "torch.")
    return [type(part) for part in parts if not type(part).__module__.startswith(libraries)]


def _describe(network: Any) -> tuple[Any, ...]:
    """Its layers, their plain settings and their weights."""
    settings = [
        (name, value)
        for module in network.modules()
        for name, value in sorted(vars(module).items())
        if isinstance(value, int | float | str) and name != "training" and name[0] != "_"
    ]
    weights = [tensor.cpu().numpy() for tensor in network.state_dict().values()]
    return repr(network), settings, weights
