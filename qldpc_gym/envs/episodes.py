"""What makes averages over episodes come out right in the libraries that take them."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import TimeLimit


class WeightedInfo(dict[str, Any]):
    """The info of an episode that was drawn by importance sampling.

    The plain mean of `is_success` over such episodes is far from the policy's success rate.
    Stable-baselines3 logs that mean whenever `info.get("is_success")` is not None, so `get`
    withholds this one key. It is there for every other way of reading a dict.
    """

    def get(self, key: str, default: Any = None, /) -> Any:
        return default if key == "is_success" else super().get(key, default)

    def copy(self) -> "WeightedInfo":
        """`VecMonitor` passes on a copy."""
        return WeightedInfo(self)


def time_limit(env: gym.Env[Any, Any]) -> int:
    """The steps that the `TimeLimit` wrappers now resetting `env` allow it, or -1 if there is none.

    An episode that is cut needs a verdict in its last info, and only there, as programs find the
    end of an episode by those keys. Gymnasium tells an environment neither of `max_episode_steps`
    nor of its wrappers, so they are looked for among the callers of `reset`.
    """
    limits, frame, code = [], inspect.currentframe(), TimeLimit.reset.__code__
    while frame := frame and frame.f_back:
        if frame.f_code is code and (wrapper := frame.f_locals["self"]).unwrapped is env:
            limits.append(wrapper._max_episode_steps)
    return int(min(limits, default=-1))
