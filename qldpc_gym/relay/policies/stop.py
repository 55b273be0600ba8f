"""Stop policies: the network that tells `rl-relay` when to accept, and its file format."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from qldpc_gym._checks import one_of, real_number
from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym._types import Array, PathLike
from qldpc_gym.files.archives import OtherKindError, read_archive, write_archive
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.model_agent import check_environment
from qldpc_gym.policies.models import ExportError, Scaling, is_model, refuse_model_file, scalings_of
from qldpc_gym.policies.network import Dense, evaluate_all, new_dense
from qldpc_gym.policies.observations import COUNT, STOP_FEATURES
from qldpc_gym.relay.policies.stop_export import ACTIVATIONS, ADVICE, check_export, read_layers
from qldpc_gym.relay.search.stop.decision import BY_NETWORK, BY_VOTES, FROM_OUTSIDE, Stopper

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent / "stop_policies"

_KIND = "qldpc-gym stop policy"
_SCALED_KIND = "qldpc-gym normalised stop policy"
_MOST_LAYERS, _MOST_UNITS = 8, 512


class StopPolicy(Frozen):
    """A dense network that tells `rl-relay` whether to accept its answer or to search on.

    It maps an observation of `QLDPC-Stop-v0` to one score, `urge`. As a decoder's `stop_policy` it
    runs compiled, and the search goes on while `urge + effort_weight * log(effort)` is above 0; a
    negative log counts half. It is also an agent for that environment, at an effort of 1.

    Args:
        layers: From 1 to 8 pairs of weights, of shape (inputs, units), and biases, of shape
            (units,). The first layer has 27 inputs, the last has one unit, and none has over 512.
            They are kept as read-only float32.
        activation: `"relu"` or `"tanh"`, applied after every layer but the last.
        effort_weight: How far the decoder's `effort` shifts the choice. With 0, the effort only
            limits the number of legs.
        settings: A record of how it was trained, which must fit in JSON.

    Attributes:
        features: The names of the 27 inputs, in order. Each argument is an attribute too.

    Raises:
        ValueError: If a shape or an option is wrong, or a weight is not finite and below a million
            in size.

    Example:
        >>> always_accept = StopPolicy([(np.zeros((27, 1)), [-1.0])])
        >>> always_accept(np.zeros(27))
        0
    """

    features = STOP_FEATURES
    env_id = "QLDPC-Stop-v0"
    _fixed: ClassVar[tuple[str, ...]] = ("layers", "activation", "effort_weight")
    _advice = "build another StopPolicy from the weights you want"
    _scaling: Scaling | None = None
    """What the `VecNormalize` that it was trained under does to an observation."""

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
        """Convert a model that was trained on `QLDPC-Stop-v0` to a policy that needs no torch.

        Args:
            agent: A stable-baselines3 PPO, A2C or DQN with `"MlpPolicy"`, or a
                `torch.nn.Sequential` of `Linear` layers with `ReLU` or `Tanh` between them.

        Returns:
            A policy that takes the action with the higher of the model's two outputs. It keeps the
            statistics of the model's `VecNormalize`, if there is one.

        Raises:
            TypeError: If `agent` is not such a model.
            ValueError: If the model is for another environment, its layers do not fit a
                `StopPolicy`, or the two act differently on test observations.
        """
        if not is_model(agent):
            raise TypeError(
                f"cannot read a network from {type(agent).__name__}; as a stop_policy, any "
                "function from an observation to 0 or 1 will do"
            )
        check_environment(agent, cls.env_id)
        layers, activation = read_layers(agent)
        widest, scalings = max(len(biases) for _, biases in layers), scalings_of(agent)
        if widest > _MOST_UNITS or len(layers) > _MOST_LAYERS:
            raise ExportError(
                f"a stop policy has at most {_MOST_LAYERS} layers of {_MOST_UNITS} units, but the "
                f"model has {len(layers)} of up to {widest}; {ADVICE}"
            )
        policy = cls(layers, activation)
        if scalings:
            policy._scale(scalings[""])
        check_export(policy.urge, agent, scalings)
        return policy

    @classmethod
    def shipped(cls) -> "StopPolicy":
        """Load the policy that `rl-relay` uses by default.

        Returns:
            The trained policy, which is the same for every problem.
        """
        return _shipped("default")

    @property
    def fingerprint(self) -> str:
        """A digest of all that decides its actions, which tells two policies' results apart."""
        if type(self) is not StopPolicy:
            return object_digest(type(self), dict(sorted(vars(self).items())))
        if self._scaling:
            return object_digest(self.layers, self.activation, self._scaling)
        shapes = [weights.shape for weights, _ in self.layers]
        digest = hashlib.sha256(f"{self.activation} {self.effort_weight} {shapes}".encode())
        for weights, biases in self.layers:
            digest.update(np.append(weights, biases).astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def compiled(self) -> Dense:
        """Lay out the weights for the package's own kernels.

        Returns:
            The network, in a form that may change between releases.
        """
        return new_dense(self.layers, self.activation == "tanh", self._scaling)

    def urge(self, observation: Any) -> Array:
        """Compute the network's score for searching on, with the decoder's own code.

        Args:
            observation: Floats of shape (27,), or a batch of shape (..., 27).

        Returns:
            One float for each observation. A score above 0 means to search on.

        Raises:
            ValueError: If the shape is wrong.
        """
        given = np.asarray(observation, np.float32)
        if given.shape[-1:] != (COUNT,):
            raise ValueError(f"an observation has {COUNT} numbers, got shape {given.shape}")
        return evaluate_all(self.compiled(), given.reshape(-1, COUNT)).reshape(given.shape[:-1])

    def __call__(self, observation: Any) -> Any:
        """Act on an observation of `QLDPC-Stop-v0`.

        Args:
            observation: Floats of shape (27,), or a batch of shape (..., 27).

        Returns:
            0 to accept the answer, or 1 to search on. A batch gives an int64 array of those.

        Raises:
            ValueError: If the shape is wrong.
        """
        actions = (self.urge(observation) > 0).astype(np.int64)
        return actions if actions.ndim else int(actions)

    def save(self, path: PathLike) -> None:
        """Write the policy atomically, as a NumPy archive with no pickle.

        Args:
            path: The file to write or replace. No suffix is added.

        Raises:
            OSError: If the file cannot be written.
        """
        kind, more = (_SCALED_KIND, self._scaling._asdict()) if self._scaling else (_KIND, {})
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
        """Read a policy from a file.

        Args:
            path: A file from `save` or `qldpc-gym train stop`.

        Returns:
            The policy.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a newer format. A
                stable-baselines3 `.zip` is refused: load it yourself, and use `from_agent`.
            OSError: If the file cannot be opened.
        """
        refuse_model_file(path, "stop_policy={0}, or StopPolicy.from_agent({0}).save('stop.npz')")
        try:
            return cls._read(path, _KIND)
        except OtherKindError as error:
            if error.kind != _SCALED_KIND:
                raise
        return cls._read(path, _SCALED_KIND)

    @classmethod
    def _read(cls, path: PathLike, kind: str) -> "StopPolicy":
        with read_archive(path, kind, FORMAT_VERSION, max_bytes=2**24) as (header, arrays):
            if tuple(header["features"]) != STOP_FEATURES:
                raise ValueError(f"it reads the features {header['features']}")
            layers = [
                (arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(header["layers"])
            ]
            weight, settings = header["effort_weight"], header["settings"]
            policy = cls(layers, header["activation"], effort_weight=weight, settings=settings)
            if kind == _SCALED_KIND:
                policy._scale(Scaling(arrays["mean"], arrays["deviation"], arrays["limit"].item()))
            return policy

    def _scale(self, scaling: Scaling) -> None:
        mean, deviation = (freeze(np.array(part, float)) for part in scaling[:2])
        is_sound = mean.shape == deviation.shape == (COUNT,) and np.isfinite(mean).all()
        if not (is_sound and (deviation > 0).all() and scaling.limit > 0):
            raise ValueError(f"it needs {COUNT} means, as many deviations above 0, and a limit")
        self._scaling = Scaling(mean, deviation, float(scaling.limit))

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
        if not 1 <= units <= _MOST_UNITS:
            raise ValueError(f"a layer of a stop policy has 1 to {_MOST_UNITS} units, got {units}")
        if not (np.abs(np.append(weights, biases)) < 1e6).all():
            raise ValueError("the weights of a stop policy must be finite, and below a million")
        inputs = units
