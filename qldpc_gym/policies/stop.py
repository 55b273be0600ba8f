"""Stop policies: the network that tells `rl-relay` when to accept, and its file format."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qldpc_gym._checks import one_of, real_number
from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.signs import COUNT, SIGNS
from qldpc_gym.kernels.legs.state import MOST_UNITS
from qldpc_gym.kernels.legs.stopping import (
    BY_NETWORK,
    BY_VOTES,
    FROM_OUTSIDE,
    Dense,
    Stopper,
    evaluate_all,
    new_dense,
)
from qldpc_gym.policies.definitions import object_digest

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent / "stop_policies"

_KIND = "qldpc-gym stop policy"
_MOST_LAYERS = 8
_ACTIVATIONS = {"ReLU": "relu", "Tanh": "tanh"}


class StopPolicy(Frozen):
    """A dense network from what `QLDPC-Stop-v0` shows to one number, its *urge* to search on.

    The search goes on while the urge, plus `effort_weight` times the log of the effort, is above 0;
    a log below 0 counts half. The policy is also an agent for that environment, at an effort of 1.

    Attributes:
        layers: For each, its float32 weights of shape (inputs, units), and its biases.
        activation: `"relu"` or `"tanh"`, after every layer but the last.
        effort_weight: With 0, the effort only limits the legs.
        settings: How it was trained.

    >>> StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [-1.0])])(np.zeros(27))
    0
    """

    features = SIGNS
    env_id = "QLDPC-Stop-v0"
    _fixed = ("layers", "activation", "effort_weight")
    _advice = "build another StopPolicy from the weights you want"

    def __init__(
        self,
        layers: Sequence[tuple[Any, Any]],
        activation: str = "relu",
        *,
        effort_weight: float = 0.0,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.layers = tuple(
            (freeze(np.array(weights, np.float32)), freeze(np.array(biases, np.float32)))
            for weights, biases in layers
        )
        self.activation = one_of("activation", activation, tuple(_ACTIVATIONS.values()))
        self.effort_weight = real_number("effort_weight", effort_weight, 0, 1000)
        self.settings = dict(settings or {})
        _check_layers(self.layers)

    @classmethod
    def from_agent(cls, agent: Any) -> "StopPolicy":
        """From a stable-baselines3 PPO, A2C or DQN with `"MlpPolicy"`, or a `torch.nn.Sequential`.

        It takes the action with the higher of the two outputs.
        """
        modules = _modules_of(agent)
        names = [type(module).__name__ for module in modules]
        between = set(names[1::2]) or {"ReLU"}
        alternate = set(names[::2]) == {"Linear"} and len(names) % 2 and len(between) == 1
        if not alternate or not between <= _ACTIVATIONS.keys():
            raise ValueError(
                f"a stop policy is Linear layers with either ReLU or Tanh between them, got {names}"
            )
        layers = [_read_linear(module) for module in modules[::2]]
        weights, biases = layers.pop()
        if len(biases) != 2:
            raise ValueError(f"a stop policy chooses between 2 actions, got {len(biases)} outputs")
        last = np.diff(weights, axis=1), np.diff(biases)
        return cls([*layers, last], _ACTIVATIONS[between.pop()])

    @classmethod
    def shipped(cls) -> "StopPolicy":
        """The default of `rl-relay`, on every graph."""
        return _shipped("default")

    @property
    def fingerprint(self) -> str:
        """A digest of all that decides its actions, which tells two policies' results apart."""
        if type(self) is not StopPolicy:
            return object_digest(type(self), dict(sorted(vars(self).items())))
        shapes = [weights.shape for weights, _ in self.layers]
        digest = hashlib.sha256(f"{self.activation} {self.effort_weight} {shapes}".encode())
        for weights, biases in self.layers:
            digest.update(np.append(weights, biases).astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def compiled(self) -> Dense:
        return new_dense(self.layers, self.activation == "tanh")

    def urge(self, observation: Any) -> Array:
        """For an observation, or for each of a batch, by the decoder's own code."""
        given = np.asarray(observation, np.float32)
        if given.shape[-1:] != (COUNT,):
            raise ValueError(f"an observation has {COUNT} numbers, got shape {given.shape}")
        return evaluate_all(self.compiled(), given.reshape(-1, COUNT)).reshape(given.shape[:-1])

    def __call__(self, observation: Any) -> Any:
        actions = (self.urge(observation) > 0).astype(np.int64)
        return actions if actions.ndim else int(actions)

    def save(self, path: PathLike) -> None:
        """Write the policy to exactly this path, atomically, as a NumPy archive with no pickle."""
        header = {"features": SIGNS, "layers": len(self.layers), "settings": self.settings}
        header |= {"activation": self.activation, "effort_weight": self.effort_weight}
        arrays = {
            f"{name}{index}": np.asarray(values)
            for index, layer in enumerate(self.layers)
            for name, values in zip(("weights", "biases"), layer, strict=True)
        }
        write_archive(path, _KIND, FORMAT_VERSION, header, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "StopPolicy":
        with read_archive(path, _KIND, FORMAT_VERSION, max_bytes=2**24) as (header, arrays):
            if tuple(header["features"]) != SIGNS:
                raise ValueError(f"it reads the features {header['features']}")
            layers = [
                (arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(header["layers"])
            ]
            weight, settings = header["effort_weight"], header["settings"]
            return cls(layers, header["activation"], effort_weight=weight, settings=settings)

    def __repr__(self) -> str:
        units = [len(biases) for _, biases in self.layers[:-1]]
        return f"<StopPolicy hidden units {units}, {self.fingerprint}>"


def stopper_for(policy: Any) -> Stopper:
    """What the kernel runs for a `StopPolicy`, for `"votes"`, or for anything else that acts."""
    confidence = shipped_confidence().compiled()
    if type(policy) is StopPolicy:
        return Stopper(BY_NETWORK, policy.effort_weight, policy.compiled(), confidence)
    return Stopper(
        BY_VOTES if isinstance(policy, str) else FROM_OUTSIDE, 0.0, confidence, confidence
    )


def shipped_confidence() -> StopPolicy:
    """The network whose `urge` is the log-odds that an answer is right."""
    return _shipped("confidence")


@cache
def _shipped(name: str) -> StopPolicy:
    return StopPolicy.load(FOLDER / f"{name}.npz")


def _check_layers(layers: tuple[tuple[Array, Array], ...]) -> None:
    if not 1 <= len(layers) <= _MOST_LAYERS:
        raise ValueError(f"a stop policy has 1 to {_MOST_LAYERS} layers, got {len(layers)}")
    inputs = COUNT
    for index, (weights, biases) in enumerate(layers):
        units = 1 if index + 1 == len(layers) else biases.size
        if (weights.shape, biases.shape) != ((inputs, units), (units,)):
            raise ValueError(
                f"layer {index} of a stop policy needs weights of shape {(inputs, units)} and "
                f"biases of shape {(units,)}, got {weights.shape} and {biases.shape}"
            )
        if not 1 <= units <= MOST_UNITS:
            raise ValueError(f"a layer of a stop policy has 1 to {MOST_UNITS} units, got {units}")
        if not (np.abs(np.append(weights, biases)) < 1e6).all():
            raise ValueError("the weights of a stop policy must be finite, and below a million")
        inputs = units


def _modules_of(agent: Any) -> list[Any]:
    """By their attributes alone, as this package does not import torch."""
    policy = getattr(agent, "policy", agent)
    extractor = getattr(getattr(policy, "q_net", policy), "features_extractor", None)
    if type(extractor).__name__ == "FlattenExtractor":
        if hasattr(policy, "q_net"):
            return list(policy.q_net.q_net)
        if hasattr(policy, "mlp_extractor") and not hasattr(policy, "lstm_actor"):
            return [*policy.mlp_extractor.policy_net, policy.action_net]
    if type(agent).__name__ == "Sequential":
        return list(agent)
    raise TypeError(
        f"cannot read a network from {type(agent).__name__}; as a stop_policy, any function from "
        "an observation to 0 or 1 will do"
    )


def _read_linear(module: Any) -> tuple[Array, Array]:
    weights = module.weight.detach().cpu().numpy().T
    biases = (
        np.zeros(weights.shape[1]) if module.bias is None else module.bias.detach().cpu().numpy()
    )
    return weights, biases
