"""Leg policies: the network that chooses the actions of `rl-relay`, and its file format."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from qldpc_gym._frozen import Frozen
from qldpc_gym._types import Array, PathLike
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.models import refuse_model_file
from qldpc_gym.policies.observations import FEATURES, WIDTH
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms
from qldpc_gym.relay.search.chains.policy import INPUTS, LegNetwork, act_on, new_network
from qldpc_gym.relay.search.graph.kind import graph_kind
from qldpc_gym.relay.search.graph.plan import CHAINS, ROW, build_plan

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent / "leg_policies"

_KIND = "qldpc-gym leg policy"
_MOST_UNITS = 1024
_ACTING = "__call__", "compiled", "prepare", "reset"


class LegPolicy(Frozen):
    """A small network that sets each node's memory strength and prior offset in `rl-relay`.

    It acts before each leg, which is one short run of belief propagation. It runs compiled as a
    decoder's `leg_policy`, and is also an agent for `QLDPC-Relay-v0`.

    All nodes share the weights. With x a node's first 14 features, `[x, relu(x @ hidden)] @ output`
    gives the mean and the spread of the strength, and then those of the offset. Each action is its
    mean plus its spread times its noise feature, or 0 if the node's feature `live` is 0.

    Args:
        output: The output weights, of shape (14 + units, 4). They are kept as read-only float32.
        hidden: The hidden weights, of shape (14, units), kept likewise. By default there are no
            hidden units, and there may be 1,024.
        settings: A record of how it was trained, which must fit in JSON.

    Attributes:
        features: The names of a node's 16 features, in order. Each argument is an attribute too.

    Raises:
        ValueError: If a shape is wrong, or a weight is not finite and below a million in size.

    Example:
        >>> LegPolicy.random().output.shape
        (14, 4)
    """

    features = FEATURES
    env_id = "QLDPC-Relay-v0"
    batched = True
    _fixed = ("output", "hidden")
    _advice = "build another LegPolicy from the weights you want"

    def __init__(
        self, output: Any, hidden: Any = None, *, settings: dict[str, Any] | None = None
    ) -> None:
        self.hidden = np.array(np.zeros((INPUTS, 0)) if hidden is None else hidden, np.float32)
        self.output = np.array(output, np.float32)
        self.settings = dict(settings or {})
        units = self.hidden.shape[-1] if self.hidden.ndim else 0
        if (self.hidden.shape, self.output.shape) != ((INPUTS, units), (INPUTS + units, 4)):
            raise ValueError(
                f"a leg policy needs hidden of shape ({INPUTS}, units) and output of shape "
                f"({INPUTS} + units, 4), got {self.hidden.shape} and {self.output.shape}"
            )
        if units > _MOST_UNITS:
            raise ValueError(f"a leg policy has {_MOST_UNITS} hidden units at most, got {units}")
        if not all((np.abs(weights) < 1e6).all() for weights in (self.hidden, self.output)):
            raise ValueError("the weights of a leg policy must be finite, and below a million")

    @classmethod
    def random(cls) -> "LegPolicy":
        """Build the baseline that ignores the state, which is `leg_policy="random"`.

        Returns:
            A policy with no offsets, and random strengths from -0.43 to 0.52 with a mean of 0.14.
        """
        output = np.zeros((INPUTS, 4))
        output[0, :2] = 0.14, 0.95
        return cls(output)

    @classmethod
    def shipped(cls, problem: Problem) -> "LegPolicy":
        """Load the policy that `rl-relay` uses by default.

        Args:
            problem: The problem, whose graph selects the policy.

        Returns:
            The trained policy for that family of graphs, or `random()` if there is none.
        """
        plan, _ = build_plan(find_mechanisms(problem))
        return shipped_leg_policy(graph_kind(problem, plan).family)

    @property
    def fingerprint(self) -> str:
        """A digest of the weights, which tells the results of two policies apart.

        For a subclass that acts in its own way, it also covers the code and the attributes.
        """
        weights = np.append(self.hidden, self.output).astype("<f4")
        kind = type(self)
        if any(getattr(kind, name, None) is not vars(LegPolicy).get(name) for name in _ACTING):
            return object_digest(kind, dict(sorted(vars(self).items())))
        return hashlib.sha256(weights.tobytes()).hexdigest()[:16]

    def compiled(self) -> LegNetwork:
        """Lay out the weights for the package's own kernels.

        Returns:
            The network, in a form that may change between releases.
        """
        return new_network(self.hidden, self.output)

    def __call__(self, observation: Any) -> Array:
        """Act on an observation of `QLDPC-Relay-v0`, with the decoder's own code.

        Args:
            observation: Floats of shape (nodes, 16), or a batch of shape (..., nodes, 16).

        Returns:
            Each node's strength and offset in turn, as float32 of shape (..., 2 * nodes).

        Raises:
            ValueError: If the shape is wrong.
        """
        given = np.asarray(observation, np.float32)
        if given.ndim < 2 or given.shape[-1] != WIDTH:
            raise ValueError(f"an observation has shape (nodes, {WIDTH}), got {given.shape}")
        count = given.size // WIDTH
        padded = np.pad(given.reshape(count, WIDTH), ((0, -count % CHAINS), (0, 0)))
        features, actions = (np.zeros((len(padded) // CHAINS, size), ROW) for size in (WIDTH, 2))
        features["values"][:, :, 0] = padded.reshape(-1, CHAINS, WIDTH).swapaxes(1, 2)
        act_on(self.compiled(), features, actions)
        pairs: Array = actions["values"][:, :, 0].swapaxes(1, 2).reshape(-1, 2)[:count]
        return pairs.reshape(*given.shape[:-2], 2 * given.shape[-2])

    def save(self, path: PathLike) -> None:
        """Write the policy atomically, as a NumPy archive with no pickle.

        Args:
            path: The file to write or replace. No suffix is added.

        Raises:
            OSError: If the file cannot be written.
        """
        header = {"features": FEATURES, "settings": self.settings}
        write_archive(path, _KIND, FORMAT_VERSION, header, hidden=self.hidden, output=self.output)

    @classmethod
    def load(cls, path: PathLike) -> "LegPolicy":
        """Read a policy from a file.

        Args:
            path: A file from `save`, `qldpc-gym train legs` or `qldpc-gym train legs-ppo`.

        Returns:
            The policy.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a newer format.
            OSError: If it cannot be opened.
        """
        refuse_model_file(path, "leg_policy={}")
        with read_archive(path, _KIND, FORMAT_VERSION, max_bytes=2**24) as (header, arrays):
            if tuple(header["features"]) != FEATURES:
                raise ValueError(f"it reads the features {header['features']}")
            return cls(arrays["output"], arrays["hidden"], settings=header["settings"])

    def __repr__(self) -> str:
        return f"<LegPolicy {self.hidden.shape[1]} hidden units, {self.fingerprint}>"


def shipped_leg_policy(family: str) -> LegPolicy:
    """The policy for a `GraphKind.family`; the random one where none has been shown to beat it."""
    path = FOLDER / f"{family}.npz"
    return LegPolicy.load(path) if path.exists() else LegPolicy.random()
