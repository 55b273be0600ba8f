"""Stop policies: the network that tells `rl-relay` when to accept, and its file format."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from qldpc_gym._checks import one_of, real_number
from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym.files.archives import holds_array, read_archive, write_archive
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.search.state import MOST_UNITS
from qldpc_gym.kernels.search.stop.decision import (
    BY_NETWORK,
    BY_VOTES,
    FROM_OUTSIDE,
    Dense,
    Stopper,
    evaluate_all,
    new_dense,
)
from qldpc_gym.kernels.search.stop.features import COUNT, STOP_FEATURES
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.model_agent import check_environment
from qldpc_gym.policies.models import ExportError, Scaling, is_model, refuse_model_file, scalings_of
from qldpc_gym.policies.stop_export import ACTIVATIONS, ADVICE, check_export, read_layers

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent / "stop_policies"

_KIND = "qldpc-gym stop policy"
_SCALED_KIND = "qldpc-gym normalised stop policy"
_MOST_LAYERS = 8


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

    features = STOP_FEATURES
    env_id = "QLDPC-Stop-v0"
    _fixed: ClassVar[tuple[str, ...]] = ("layers", "activation", "effort_weight")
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
        self.activation = one_of("activation", activation, tuple(ACTIVATIONS.values()))
        self.effort_weight = real_number("effort_weight", effort_weight, 0, 1000)
        self.settings = dict(settings or {})
        _check_layers(self.layers)

    @classmethod
    def from_agent(cls, agent: Any) -> "StopPolicy":
        """From a stable-baselines3 PPO, A2C or DQN with `"MlpPolicy"`, or a `torch.nn.Sequential`.

        It takes the action with the higher of the two outputs, and keeps the statistics of the
        model's `VecNormalize`. It is compared with the model on probe observations, and a
        `ValueError` says if they differ.
        """
        if not is_model(agent):
            raise TypeError(
                f"cannot read a network from {type(agent).__name__}; as a stop_policy, any "
                "function from an observation to 0 or 1 will do"
            )
        check_environment(agent, cls.env_id)
        layers, activation = read_layers(agent)
        widest, scalings = max(len(biases) for _, biases in layers), scalings_of(agent)
        if widest > MOST_UNITS or len(layers) > _MOST_LAYERS:
            raise ExportError(
                f"a stop policy has at most {_MOST_LAYERS} layers of {MOST_UNITS} units, but the "
                f"model has {len(layers)} of up to {widest}; {ADVICE}"
            )
        policy = (
            _ScaledStopPolicy(layers, activation, scalings[""])
            if scalings
            else cls(layers, activation)
        )
        check_export(policy.urge, agent, scalings)
        return policy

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
        return self._evaluate(given.reshape(-1, COUNT)).reshape(given.shape[:-1])

    def _evaluate(self, observations: Array) -> Array:
        return evaluate_all(self.compiled(), observations)

    def __call__(self, observation: Any) -> Any:
        actions = (self.urge(observation) > 0).astype(np.int64)
        return actions if actions.ndim else int(actions)

    def save(self, path: PathLike) -> None:
        """Write the policy to exactly this path, atomically, as a NumPy archive with no pickle."""
        self._write(path, _KIND)

    def _write(self, path: PathLike, kind: str, **more: Any) -> None:
        header = {"features": STOP_FEATURES, "layers": len(self.layers), "settings": self.settings}
        header |= {"activation": self.activation, "effort_weight": self.effort_weight}
        arrays = {
            f"{name}{index}": np.asarray(values)
            for index, layer in enumerate(self.layers)
            for name, values in zip(("weights", "biases"), layer, strict=True)
        }
        write_archive(path, kind, FORMAT_VERSION, header, **arrays, **more)

    @classmethod
    def load(cls, path: PathLike) -> "StopPolicy":
        refuse_model_file(path, "stop_policy={0}, or StopPolicy.from_agent({0}).save('stop.npz')")
        kind = _SCALED_KIND if holds_array(path, "deviation") else _KIND
        with read_archive(path, kind, FORMAT_VERSION, max_bytes=2**24) as (header, arrays):
            if tuple(header["features"]) != STOP_FEATURES:
                raise ValueError(f"it reads the features {header['features']}")
            layers = [
                (arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(header["layers"])
            ]
            weight, settings = header["effort_weight"], header["settings"]
            if kind == _SCALED_KIND:
                scaling = Scaling(arrays["mean"], arrays["deviation"], arrays["limit"].item())
                return _ScaledStopPolicy(layers, header["activation"], scaling, settings)
            return cls(layers, header["activation"], effort_weight=weight, settings=settings)

    def __repr__(self) -> str:
        units = [len(biases) for _, biases in self.layers[:-1]]
        return f"<StopPolicy hidden units {units}, {self.fingerprint}>"


class _ScaledStopPolicy(StopPolicy):
    """One that was trained under `VecNormalize`, whose clipping no dense layer can do.

    The search pauses for it, as for any subclass, and it acts in NumPy.
    """

    _fixed = (*StopPolicy._fixed, "scaling")

    def __init__(
        self,
        layers: Sequence[tuple[Any, Any]],
        activation: str,
        scaling: Scaling,
        settings: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(layers, activation, settings=settings)
        mean, deviation = (freeze(np.array(part, float)) for part in scaling[:2])
        is_sound = mean.shape == deviation.shape == (COUNT,) and np.isfinite(mean).all()
        if not (is_sound and (deviation > 0).all() and scaling.limit > 0):
            raise ValueError(f"it needs {COUNT} means, as many deviations above 0, and a limit")
        self.scaling = Scaling(mean, deviation, float(scaling.limit))

    @property
    def fingerprint(self) -> str:
        return object_digest(self.layers, self.activation, self.scaling)

    def compiled(self) -> Dense:
        raise ValueError("a stop policy from a model under VecNormalize cannot run compiled")

    def _evaluate(self, observations: Array) -> Array:
        values = self.scaling(observations)
        for weights, biases in self.layers[:-1]:
            values = values @ weights + biases
            values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0)
        weights, biases = self.layers[-1]
        return np.asarray((values @ weights + biases)[:, 0], float)

    def save(self, path: PathLike) -> None:
        self._write(path, _SCALED_KIND, **self.scaling._asdict())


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
