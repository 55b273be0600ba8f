"""A deep agent's scoring network, in a form that needs no torch, and its file format."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from qldpc_gym._checks import one_of, whole_number
from qldpc_gym._frozen import Frozen
from qldpc_gym._types import Array, PathLike
from qldpc_gym.bp.schedules.scored import NetworkScorer
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.policies.network import new_dense
from qldpc_gym.problems.problem import Problem

FORMAT_VERSION = 1
KIND = "qldpc-gym scorer"
_LAYERS = ("first", "second", "last")
_MAX_BYTES = 2**26

INPUTS = {"beliefs": 2, "belief_change": 2, "priors": 1, "decisions": 1}
"""The features that a scorer can read, and how many inputs a column each gives."""


class Scorer(Frozen):
    """A network with two hidden ReLU layers, from a node's inputs to its score.

    Args:
        layers: Three matrices, each with a row for each input and a last row of biases.
        features: What it reads beside the counts of unsatisfied checks.
        sides: 2 under Pauli noise, otherwise 1.
        settings: How it was trained.
    """

    _fixed = ("features", "sides")
    _advice = "export the model again"

    def __init__(
        self,
        layers: Sequence[Any],
        features: Sequence[str],
        sides: int,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.features = tuple(sorted({one_of("scorer feature", name, INPUTS) for name in features}))
        self.sides = whole_number("sides", sides, 1, 2)
        self.settings = dict(settings or {})
        self._layers = [np.array(layer, np.float32) for layer in layers]
        margins = 2 * ({"beliefs", "belief_change"} <= set(self.features))
        inputs = self.sides * (1 + margins + sum(INPUTS[name] for name in self.features))
        shapes = [layer.shape for layer in self._layers]
        units = max(shapes[0][-1], 1) if shapes and shapes[0] else 1
        wanted = [(inputs + 1, units), (units + 1, units), (units + 1, 1)]
        if shapes != wanted:
            raise ValueError(f"the layers need the shapes {wanted}, got {shapes}")
        if not all(np.isfinite(layer).all() for layer in self._layers):
            raise ValueError("a weight is not finite")

    @property
    def digest(self) -> str:
        """What results call it."""
        parts = [layer.astype("<f4").tobytes() for layer in self._layers]
        digest = hashlib.sha256(b"".join([*parts, " ".join(self.features).encode()]))
        return f"scorer-{digest.hexdigest()[:16]}"

    def check_fits(self, problem: Problem) -> None:
        if problem.sides != self.sides:
            kind = "Pauli noise" if self.sides == 2 else "binary noise"
            raise ValueError(f"the model was trained on {kind}, so it cannot decode {problem}")

    def scores(self, inputs: Array) -> Array:
        """What the compiled network makes of each row of inputs, before ties are broken."""
        *hidden, last = self._layers
        for layer in hidden:
            inputs = np.maximum(inputs @ layer[:-1] + layer[-1], 0)
        return np.asarray(inputs @ last[:-1, 0] + last[-1, 0])

    def compiled(self, nodes: int) -> tuple[NetworkScorer, Array]:
        """The network with scratch of its own, and the order in which nodes win ties."""
        scorer = NetworkScorer(
            **{name: name in self.features for name in INPUTS},
            network=new_dense([(layer[:-1], layer[-1]) for layer in self._layers]),
            jitter=jitter(nodes),
            inputs=aligned_zeros((len(self._layers[0]),), np.float32),
        )
        return scorer, np.arange(nodes)

    def save(self, path: PathLike) -> None:
        """Write it to exactly this path, atomically, as a NumPy archive with no pickle."""
        about = {"features": self.features, "sides": self.sides, "settings": self.settings}
        layers = dict(zip(_LAYERS, self._layers, strict=True))
        write_archive(path, KIND, FORMAT_VERSION, about, **layers)

    @classmethod
    def load(cls, path: PathLike) -> "Scorer":
        with read_archive(path, KIND, FORMAT_VERSION, max_bytes=_MAX_BYTES) as (header, arrays):
            layers = [arrays[name].astype(np.float32, casting="safe") for name in _LAYERS]
            return cls(layers, header["features"], header["sides"], header["settings"])


def jitter(nodes: int) -> Array:
    """Nodes that are alike get equal scores; this, added to them, orders them."""
    return 1e-5 * np.random.default_rng(0).random(nodes)
