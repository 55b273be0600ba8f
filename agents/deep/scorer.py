"""A network whose weights all nodes share, so that one model serves codes of any length."""

from collections.abc import Mapping, Sequence

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

NODE_FEATURES = ("beliefs", "belief_change", "priors", "decisions", "progress")
"""The observation features that a scorer can read."""


def node_inputs(
    observation: Mapping[str, Tensor], features: Sequence[str], sides: int, max_degree: int
) -> Tensor:
    """(batch, nodes, inputs). The first `sides` inputs count a node's unsatisfied checks.

    Counts, unlike the state's bits, mean the same on every code.
    """
    states = observation["local_state"].long()
    batch, nodes = states.shape
    halves = [states >> max_degree * side for side in reversed(range(sides))]
    counts = [sum((half >> bit & 1 for bit in range(max_degree)), 0 * half) for half in halves]
    inputs = [torch.stack(counts, dim=1).float()]
    if "beliefs" in features:
        belief = observation["beliefs"]
        inputs += [torch.tanh(belief / 10), torch.tanh(belief.abs() / 4)]
    if "belief_change" in features:
        change = observation["belief_change"]
        inputs += [torch.tanh(change / 4), torch.log1p(change.abs())]
        if "beliefs" in features:  # below zero if an update would flip the node
            margin = (belief + change) * torch.sign(belief)
            inputs += [torch.tanh(margin / 2), (margin < 0).float()]
    if "priors" in features:
        inputs.append(torch.tanh(observation["priors"] / 10))
    if "decisions" in features:
        inputs.append(observation["decisions"].float())
    if "progress" in features:
        inputs.append(observation["progress"][:, :, None].expand(batch, 2, nodes))
    return torch.cat([part.reshape(batch, -1, nodes) for part in inputs], dim=1).transpose(1, 2)


class NodeInputs(BaseFeaturesExtractor):
    """`node_inputs` for stable-baselines3, with the action mask as a last input.

    With skipping, the action that ends a sweep is one more node, whose other inputs are zero.
    """

    def __init__(self, observation_space: spaces.Dict, sides: int | None = None) -> None:
        if "group_state" in observation_space.spaces:
            raise ValueError(
                "this policy scores nodes, but the actions of the environment are groups; use "
                "'MultiInputPolicy'"
            )
        states = observation_space.spaces.get("local_state")
        bits = int(states.high.max()).bit_length() if isinstance(states, spaces.Box) else 64
        if bits > 24:  # stable-baselines3 hands observations over as float32
            raise ValueError("the deep agents need a local state of at most 24 bits")
        stated = getattr(states, "sides", None)  # the spaces in older model files do not say
        if sides and stated and sides != stated:
            raise ValueError(f"sides is {sides}, but the environment has {stated}; leave it out")
        sides = sides or stated or 1
        features = [name for name in NODE_FEATURES if name in observation_space.spaces]
        example = {
            key: torch.zeros(1, *(space.shape or ())) for key, space in observation_space.items()
        }
        width = node_inputs(example, features, sides, bits // sides).shape[-1]
        super().__init__(observation_space, width)
        self.features, self.sides, self.max_degree = features, sides, bits // sides
        self.skip = "news" in observation_space.spaces

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        inputs = node_inputs(observation, self.features, self.sides, self.max_degree)
        inputs = nn.functional.pad(inputs, (0, 0, 0, int(self.skip)))
        return torch.cat([inputs, observation["action_mask"][:, :, None]], dim=2)


class NodeScorer(nn.Module):
    """A score for each node from its own inputs, and a value from their means over the graph."""

    def __init__(self, extractor: NodeInputs, hidden: int) -> None:
        super().__init__()
        self.features, self.sides = tuple(extractor.features), extractor.sides
        self.skip = extractor.skip
        self.node_net = _mlp(extractor.features_dim, hidden)
        self.value_net = _mlp(4 * extractor.features_dim + 2, 2 * hidden)

    def score(self, inputs: Tensor) -> Tensor:
        if self.features:
            return torch.squeeze(self.node_net(inputs), -1)
        # Counts alone take few values: score each once, and look the nodes up.
        levels = int(inputs.max()) + 1
        grid = torch.cartesian_prod(*[torch.arange(levels).to(inputs)] * self.sides)
        index = inputs[..., 0] if self.sides == 1 else inputs[..., 0] * levels + inputs[..., 1]
        return torch.take(self.node_net(grid.reshape(-1, self.sides)), index.long())

    def forward_actor(self, extracted: Tensor) -> Tensor:
        if self.skip:  # ending the sweep scores 0, so a node below that is skipped
            return nn.functional.pad(self.score(extracted[:, :-1, :-1]), (0, 1))
        return self.score(extracted[..., :-1])

    def forward_critic(self, extracted: Tensor) -> Tensor:
        inputs, mask = extracted[..., :-1], extracted[..., -1:]
        remaining = inputs * mask
        means = [extracted, remaining, remaining.square(), mask.mean(dim=1, keepdim=True).sqrt()]
        pooled = [part.mean(dim=1) for part in means] + [remaining.amax(dim=1)]
        value: Tensor = self.value_net(torch.cat(pooled, dim=1))
        return value

    def forward(self, extracted: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(extracted), self.forward_critic(extracted)


def _mlp(inputs: int, hidden: int) -> nn.Sequential:
    last = nn.Linear(hidden, 1)
    nn.init.normal_(last.weight, std=0.01)
    layers = nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()
    return nn.Sequential(*layers, last)
