"""The ceiling of the paper's task: an order that is steered by a strong decoder's answer."""

import hashlib
import json

import numpy as np

from agents.heuristics import Observation
from qldpc_gym import Decoder, Problem, make_decoder
from qldpc_gym._types import Array


class RelayGuide:
    """Decode the syndrome with `rl-relay`, and give that answer as the guide of every sweep.

    It shows how well the order of updates alone can decode. It is no practical decoder, as
    `rl-relay` already has the answer. Its environment needs `actions="guides"` and
    `features=("syndrome",)`.

    Args:
        problem: The problem that it will play. Leave it out for `make_decoder`, `evaluate` and
            `score`, which call `prepare`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("QLDPC-SVNS-v0", code="Steane", actions="guides", features=["syndrome"])
        >>> observation, info = env.reset(options={"error": [0, 0, 1, 0, 0, 0, 0]})
        >>> RelayGuide(env.unwrapped.problem)(observation)
        array([-1., -1.,  1., -1., -1., -1., -1.], dtype=float32)
    """

    actions = "guides"
    batched = True
    features = ("syndrome",)

    def __init__(self, problem: Problem | None = None) -> None:
        self._decoder: Decoder | None = None
        self._answers: dict[bytes, Array] = {}
        """By syndrome, for the last call. Every sweep of a frame asks for the same one."""
        if problem is not None:
            self.prepare(problem)

    @property
    def fingerprint(self) -> str:
        """Its name in stored results, which changes whenever `rl-relay` does."""
        settings = make_decoder("rl-relay", Problem.bit_flip("BB72", 0.05)).settings
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
        return f"relay-{digest.hexdigest()[:16]}"

    def prepare(self, problem: Problem) -> None:
        """Build `rl-relay` for the problem that it is to play."""
        self._decoder = make_decoder("rl-relay", problem)
        self._answers = {}

    def __call__(self, observation: Observation) -> Array:
        """The guide for an observation, or a row for each observation of a batch, as float32."""
        if self._decoder is None:
            raise ValueError("give RelayGuide the problem that it plays, or call prepare")
        if "syndrome" not in observation:
            raise ValueError("RelayGuide needs an environment with features=('syndrome',)")
        syndromes = np.atleast_2d(observation["syndrome"])
        keys = [syndrome.tobytes() for syndrome in syndromes]
        new_rows = {key: row for row, key in enumerate(keys) if key not in self._answers}
        if new_rows:
            corrections = self._decoder.decode_batch(syndromes[list(new_rows.values())])
            self._answers.update(zip(new_rows, corrections, strict=True))
        self._answers = {key: self._answers[key] for key in keys}
        guides = 2 * np.array([self._answers[key] for key in keys], np.float32) - 1
        return guides.reshape(*np.shape(observation["syndrome"])[:-1], -1)
