"""The copies of an environment, which its single and its vector version both step."""

import pickle
from typing import Any

import cloudpickle
import gymnasium as gym

from qldpc_gym._checks import one_of
from qldpc_gym.envs.config import ProblemConfig
from qldpc_gym.envs.rendering import RENDER_MODES


class Copies:
    """It holds every array that kernels write to, and must not refer to itself.

    joblib and pickle's protocol 5 hand arrays over read-only, or shared with the original, and
    kernels check neither. Packed in bytes, the arrays come back private and writable, and two
    names for one array stay so.
    """

    observation_space: gym.Space[Any]
    action_space: gym.Space[Any]

    def __init__(self, config: ProblemConfig, count: int, render_mode: str | None) -> None:
        self.config, self.count, self.problems = config, count, config.problems()
        self.problem = self.problems[0]
        self.render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)

    def __getstate__(self) -> Any:
        return bytes(cloudpickle.dumps(vars(self), protocol=4))

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state))
