"""The shared scorer as a MaskablePPO policy, and a DQN that masks its actions and its targets."""

from typing import Any

import numpy as np
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from agents.deep.scorer import NodeInputs, NodeScorer

_MASKED = -1e9


class _SharedScorer:
    """The arguments that both policies take in `policy_kwargs`."""

    def __init__(
        self, *spaces_and_rate: Any, sides: int | None = None, hidden: int = 32, **options: Any
    ) -> None:
        self._hidden = hidden
        options["features_extractor_class"] = NodeInputs
        # A saved policy gives its sides back as an argument of the extractor.
        saved = options.get("features_extractor_kwargs") or {}
        options["features_extractor_kwargs"] = {"sides": sides or saved.get("sides")}
        super().__init__(*spaces_and_rate, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        usual: dict[str, Any] = super()._get_constructor_parameters()  # type: ignore[misc]
        return usual | {"hidden": self._hidden}


class NodePolicy(_SharedScorer, MaskableActorCriticPolicy):
    """A policy for `MaskablePPO` that scores every node with one shared network.

    It plays `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`, and its weights serve codes of any length. Its
    attribute `scorer` is that network. Pass the class to the algorithm, and any of the last three
    arguments in `policy_kwargs`.

    Args:
        *spaces_and_rate: The two spaces and the learning rate, which the algorithm passes.
        sides: 2 under Pauli noise, and otherwise 1. By default the observation space tells.
        hidden: The width of the hidden layers.
        **options: Further arguments of sb3-contrib's `MaskableActorCriticPolicy`.
    """

    @property
    def scorer(self) -> Any:
        return self.mlp_extractor

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = NodeScorer(self.features_extractor, self._hidden)  # type: ignore[assignment, arg-type]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        settings: dict[str, Any] = {**self.optimizer_kwargs, "lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)


class _NodeQNetwork(QNetwork):
    """Q is the graph's value plus the node's score. A masked action can never be the maximum."""

    def __init__(self, hidden: int, **arguments: Any) -> None:
        arguments["net_arch"] = []
        super().__init__(**arguments)
        del self.q_net
        self.scorer = NodeScorer(arguments["features_extractor"], hidden)

    def forward(self, obs: PyTorchObs) -> Tensor:
        extracted = self.extract_features(obs, self.features_extractor)
        scores, value = self.scorer(extracted)
        masked: Tensor = (scores + value).masked_fill(extracted[..., -1] == 0, _MASKED)
        return masked


class NodeQPolicy(_SharedScorer, DQNPolicy):
    """A policy for `MaskedDQN` that scores every node with one shared network.

    A masked action is never its greedy choice or its target. Its attribute `scorer` is the network,
    and stable-baselines3 calls `make_q_net` to build the Q-network around it.

    Args:
        *spaces_and_rate: The two spaces and the learning rate, which the algorithm passes.
        sides: 2 under Pauli noise, and otherwise 1. By default the observation space tells.
        hidden: The width of the hidden layers. Give it in `policy_kwargs`.
        **options: Further arguments of stable-baselines3's `DQNPolicy`.
    """

    @property
    def scorer(self) -> Any:
        return self.q_net.scorer

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return _NodeQNetwork(self._hidden, **arguments).to(self.device)


class MaskedDQN(DQN):
    """A DQN that explores only among the actions that the observation's `action_mask` allows.

    It has the arguments and the methods of stable-baselines3's `DQN`. Its `predict` explores in the
    same way, unless `deterministic=True`. Use it with `NodeQPolicy`, which masks the greedy choice
    and the targets.
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        greedy, state = self.policy.predict(observation, state, episode_start, deterministic)
        if deterministic:
            return greedy, state
        explore = self.action_space.np_random.random(greedy.shape) < self.exploration_rate
        return np.where(explore, self._any_remaining(observation), greedy), state

    def _setup_learn(self, *arguments: Any, **options: Any) -> Any:
        """Its file says whether it needs statistics, which `load(path, env=...)` would hide."""
        wrapper = self.get_vec_normalize_env()
        self._trained_on_raw_observations = wrapper is None or not wrapper.norm_obs
        return super()._setup_learn(*arguments, **options)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[Any, Any]:
        if self.num_timesteps >= learning_starts:
            return super()._sample_action(learning_starts, action_noise, n_envs)
        actions = self._any_remaining(self._last_obs)
        return actions, actions

    def _any_remaining(self, observation: Any) -> Any:
        mask = observation["action_mask"]
        return (mask + self.action_space.np_random.random(mask.shape)).argmax(axis=-1)
