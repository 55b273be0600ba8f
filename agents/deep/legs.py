"""PPO on `QLDPC-Relay-v0`, with the network of a `LegPolicy` shared by all nodes."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecMonitor
from torch import Tensor, nn

from agents.deep.training import learn
from agents.deep.vec_env import NativeVecEnv
from qldpc_gym import LegPolicy, Problem
from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._types import PathLike
from qldpc_gym.policies.models import check_agreement, greedy_actions, scalings_of
from qldpc_gym.policies.observations import WIDTH
from qldpc_gym.relay.search.chains.policy import INPUTS

_NOISE_DEVIATIONS = 0.262, 0.289
"""Of the two noise features, whose place PPO's own Gaussian noise takes in training."""

_FIRST_OFFSET_SPREAD = 0.15
_LEAST_SPREAD = 0.02


@dataclass(frozen=True)
class LegPPOSettings:
    """The settings of `train_leg_ppo`, which are saved in the learned policy.

    Attributes:
        steps: The number of environment steps. Each is one leg in all eight chains.
        seed: Seeds the whole run.
        effort: The environment's `effort`. Short searches keep the reward close to the legs that
            earned it.
        leg_cost: The environment's penalty for each leg of a chain.
        num_envs: The number of copies of the environment.
        hidden: The number of hidden units in the policy.
        learning_rate: The learning rate of Adam.

    Raises:
        ValueError: If a setting is out of range.
    """

    steps: int = 50_000
    seed: int = 0
    effort: float = 0.01
    leg_cost: float = 0.005
    num_envs: int = 16
    hidden: int = 4
    learning_rate: float = 1.5e-3

    def __post_init__(self) -> None:
        for name in ("steps", "num_envs", "hidden"):
            whole_number(name, getattr(self, name), 1)
        whole_number("seed", self.seed, 0, 2**32 - 1)
        real_number("learning_rate", self.learning_rate, 0, 1)


class _Networks(nn.Module):
    """The actor is a `LegPolicy` that starts as the random one. The critic reads means."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.hidden = nn.Parameter(torch.randn(INPUTS, units) / math.sqrt(INPUTS))
        output = torch.zeros(INPUTS + units, 4)
        output[:INPUTS] = torch.tensor(LegPolicy.random().output.copy())
        output[0, 3] = _FIRST_OFFSET_SPREAD
        self.output = nn.Parameter(output)
        self.critic = nn.Sequential(nn.Linear(INPUTS, 64), nn.Tanh(), nn.Linear(64, 1))

    def forward_actor(self, flat: Tensor) -> Tensor:
        """The mean and the deviation of each action, along the last axis."""
        x = flat.reshape(len(flat), -1, WIDTH)[..., :INPUTS]
        outputs = torch.cat([x, torch.relu(x @ self.hidden)], dim=-1) @ self.output * x[..., :1]
        spread = outputs[..., 1::2].abs().clamp(min=_LEAST_SPREAD)
        pairs = outputs[..., ::2], spread * torch.tensor(_NOISE_DEVIATIONS)
        return torch.stack(pairs, dim=-1).flatten(1, 2)

    def forward_critic(self, flat: Tensor) -> Tensor:
        means = flat.reshape(len(flat), -1, WIDTH)[..., :INPUTS].mean(dim=1)
        value: Tensor = self.critic(4 * means)
        return value

    def forward(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)


class SharedLegPolicy(ActorCriticPolicy):
    """For stable-baselines3's `PPO`. Its size does not depend on the graph."""

    def __init__(self, *spaces_and_rate: Any, hidden: int = 4, **options: Any) -> None:
        self._units = hidden
        super().__init__(*spaces_and_rate, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"hidden": self._units}

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Networks(self._units)  # type: ignore[assignment]
        self.value_net = nn.Identity()  # type: ignore[assignment]
        settings: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        return self.action_dist.proba_distribution(latent_pi[..., 0], latent_pi[..., 1].log())


def train_leg_ppo(
    problem: Problem,
    settings: LegPPOSettings | None = None,
    *,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> LegPolicy:
    """Learn a leg policy for `rl-relay` by PPO on `QLDPC-Relay-v0`.

    It starts from `LegPolicy.random()`, and returns what it learned. The command
    `qldpc-gym train legs-ppo` also checks that against the default policy.

    Args:
        problem: The problem, whose hard shots are the episodes.
        settings: The settings, by default `LegPPOSettings()`.
        checkpoint: A file to save the run to and to resume it from, as in `train`.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        The actor, as a `leg_policy` that needs no torch.

    Raises:
        ValueError: If the checkpoint is of a run with other settings.
    """
    settings = settings or LegPPOSettings()
    arguments = {"problem": problem, "effort": settings.effort, "leg_cost": settings.leg_cost}
    env = VecMonitor(NativeVecEnv("QLDPC-Relay-v0", settings.num_envs, chains=8, **arguments))

    def new_model() -> PPO:
        return PPO(
            SharedLegPolicy,
            env,
            learning_rate=settings.learning_rate,
            n_steps=32,
            batch_size=8 * settings.num_envs,
            n_epochs=1,
            gamma=1.0,
            gae_lambda=0.7,
            max_grad_norm=100.0,
            seed=settings.seed,
            device="cpu",
            policy_kwargs={"hidden": settings.hidden},
        )

    record = asdict(settings) | {"problem": problem.digest(), "algorithm": "ppo"}
    return _export(learn(new_model, env, record, checkpoint, progress), record)


def _export(model: Any, record: dict[str, Any]) -> LegPolicy:
    """The actor, checked against the model's mean action, which is that with no noise."""
    networks = model.policy.mlp_extractor
    output, hidden = (weights.detach().numpy() for weights in (networks.output, networks.hidden))
    policy = LegPolicy(output, hidden, settings=record)
    probes = np.random.default_rng(0).uniform(-1, 1, (4, *model.observation_space.shape))
    probes[..., 0], probes[..., INPUTS:] = probes[..., 0] > -0.5, 0  # the first feature is `live`
    means = greedy_actions(model, probes.astype(np.float32), scalings_of(model))
    gaps = np.abs(np.clip(policy(probes), -1, 1).reshape(means.shape) - means)
    check_agreement(gaps.max(axis=1) > 1e-3, "leg policy", "leg_policy=model runs the model itself")
    return policy
