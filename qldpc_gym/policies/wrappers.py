"""Refuse a model that did not see the environment's own observations."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from qldpc_gym._types import Array
from qldpc_gym.policies.observations import LLR_BOUND

WRAPPER_ADVICE = (
    "If a wrapper changed the observations, give a function that does the same and then calls "
    "model.predict"
)

_BINARY_KEYS = "action_mask", "news", "decisions", "residual", "syndrome"
_COUNT_DIMENSIONS = {"local_state": 1, "group_state": 2}
_REAL_BOUNDS = {
    "beliefs": (-LLR_BOUND, LLR_BOUND),
    "belief_change": (-2 * LLR_BOUND, 2 * LLR_BOUND),
    "priors": (-LLR_BOUND, LLR_BOUND),
    "messages": (-LLR_BOUND, LLR_BOUND),
    "progress": (0, 1),
}


def is_schedule_space(space: Any, actions: Any) -> bool:
    """Whether the paper's environments can have these spaces. A guide needs no mask."""
    if not isinstance(space, spaces.Dict):
        return False
    if "action_mask" not in space.spaces and not isinstance(actions, spaces.Box):
        return False
    return all(_is_own_part(key, part) for key, part in space.items())


def _is_own_part(key: str, part: Any) -> bool:
    if key in _BINARY_KEYS:
        return isinstance(part, spaces.MultiBinary) and len(part.shape) == 1
    if not isinstance(part, spaces.Box):
        return False
    if key in _REAL_BOUNDS:
        low, high = np.array(_REAL_BOUNDS[key], np.float32)
        return len(part.shape) == 1 and bool((part.low == low).all() and (part.high == high).all())
    if key == "group_state" and not hasattr(part, "groups"):
        return False
    is_count = np.issubdtype(part.dtype, np.integer) and not part.low.any()
    return len(part.shape) == _COUNT_DIMENSIONS.get(key) and is_count


def check_no_wrapper(model: Any) -> None:
    """For wrappers that keep the space. A file shows them only by the observation that it holds."""
    if _has_observation_wrapper(getattr(model, "env", None)):
        raise ValueError(f"the model's environment has an ObservationWrapper. {WRAPPER_ADVICE}")
    last = getattr(model, "_last_original_obs", None)
    if last is None:
        last = getattr(model, "_last_obs", None)
    if last is None:
        return
    for key, values in _by_key(last).items():
        space = model.observation_space[key] if key else model.observation_space
        low = getattr(space, "low", 0)
        high = getattr(space, "high", 1)
        if (values < low).any() or (values > high).any():
            raise ValueError(
                f"the model last observed values that no environment here shows. {WRAPPER_ADVICE}"
            )


def _has_observation_wrapper(copies: Any) -> bool:
    """`FilterObservation` changes no value, and the model's space says which keys it left."""
    if copies is None:
        return False
    if not hasattr(copies.unwrapped, "envs"):
        is_closed = getattr(copies.unwrapped, "closed", False)
        return not is_closed and any(copies.env_is_wrapped(gym.ObservationWrapper))
    for env in copies.unwrapped.envs:
        while isinstance(env, gym.Wrapper):
            is_filter = type(env) is gym.wrappers.FilterObservation
            if isinstance(env, gym.ObservationWrapper) and not is_filter:
                return True
            env = env.env
    return False


def check_statistics_kept(model: Any) -> None:
    """For a model that has no `VecNormalize` now. Its file holds no statistics, but has traces.

    It holds the last observation that the model saw, unless `load` was given an `env`. It holds a
    raw one too if the model had that wrapper, even for rewards alone, or has a replay buffer.
    """
    seen = getattr(model, "_last_obs", None)
    raw = getattr(model, "_last_original_obs", None)
    if raw is None or getattr(model, "_trained_on_raw_observations", False):
        return
    name = type(model).__name__
    remedy = f"model = {name}.load(path, env=VecNormalize.load(statistics_path, venv))"
    has_buffer = hasattr(model, "replay_buffer")
    if seen is None and has_buffer:
        raise ValueError(
            "the model may have been trained under VecNormalize, whose statistics are not in its "
            f"file, and `env=` hides whether it was; write {name}.load(path), or else {remedy}"
        )
    if seen is None or _may_be_scaled(_by_key(seen), _by_key(raw), has_buffer):
        raise ValueError(
            "the model was trained under VecNormalize, whose statistics are not in its file; load "
            f"it with them: {remedy}, or with env=VecNormalize(venv, norm_obs=False) if only the "
            "rewards were scaled"
        )


def _may_be_scaled(seen: dict[str, Array], raw: dict[str, Array], has_buffer: bool) -> bool:
    """Two raw observations share some numbers to the last bit, such as priors or degrees."""
    if any(seen[key].dtype != raw[key].dtype for key in seen):
        return True
    real_keys = [key for key in seen if seen[key].dtype.kind == "f"]
    if has_buffer:
        # The two are of one step under VecNormalize, and otherwise of successive steps.
        if not all(np.array_equal(seen[key], raw[key]) for key in seen if key not in real_keys):
            return False
        real_keys = [key for key in real_keys if raw[key].any() and (seen[key] != raw[key]).any()]
    return not all(_share_a_number(seen[key], raw[key]) for key in real_keys)


def _share_a_number(seen: Array, raw: Array) -> bool:
    """Whole numbers prove nothing, as clipping makes them too."""
    copies = min(len(seen), len(raw))
    return bool(((seen[:copies] == raw[:copies]) & (raw[:copies] % 1 != 0)).any())


def _by_key(observation: Any) -> dict[str, Array]:
    return observation if isinstance(observation, dict) else {"": observation}
