"""Stable-baselines3 models, read by their attributes alone, as this package imports no torch."""

import contextlib
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array, PathLike
from qldpc_gym.policies.wrappers import check_statistics_kept

_MAX_RECORD_BYTES = 2**26


class ExportError(ValueError):
    """A model that can act, but that the form asked for cannot hold."""


class Scaling(NamedTuple):
    """What `VecNormalize` does to one array."""

    mean: Array
    deviation: Array
    limit: float

    def __call__(self, values: Any) -> Array:
        scaled = np.clip((values - self.mean) / self.deviation, -self.limit, self.limit)
        return np.asarray(scaled, np.float32)


Scalings = dict[str, Scaling]
"""By the observation's key, which is "" for an observation that is one array."""


def is_model(given: Any) -> bool:
    """Whether it is a stable-baselines3 model or policy, or a `torch.nn.Sequential`."""
    if hasattr(given, "observation_space") and hasattr(given, "predict"):
        return True
    return any(kind.__name__ == "Sequential" for kind in type(given).__mro__)


def scalings_of(model: Any) -> Scalings:
    """The statistics of the `VecNormalize` that the model was trained under, as they are now."""
    wrapper = getattr(model, "get_vec_normalize_env", lambda: None)()
    if wrapper is None:
        check_statistics_kept(model)
    if wrapper is None or not wrapper.norm_obs:
        return {}
    running = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {"": wrapper.obs_rms}
    is_loaded = model.num_timesteps > 0 and model._last_obs is None
    if is_loaded and any(own.count < 1 for own in running.values()):
        raise ValueError(
            "the model was loaded with a new VecNormalize, which has no statistics; give it "
            "env=VecNormalize.load(statistics_path, venv)"
        )
    return {
        key: Scaling(own.mean.copy(), np.sqrt(own.var + wrapper.epsilon), float(wrapper.clip_obs))
        for key, own in running.items()
    }


def scaled(observation: Any, scalings: Scalings) -> Any:
    """The observation as the model saw it in training."""
    if not isinstance(observation, dict):
        return scalings[""](observation) if scalings else observation
    return {key: scalings[key](v) if key in scalings else v for key, v in observation.items()}


def greedy_actions(model: Any, observations: Any, scalings: Scalings) -> Array:
    """What the model does with a batch of the environment's observations, without exploring.

    Where its own choice is masked, it takes the best of those that are allowed.
    """
    seen = scaled(observations, scalings)
    if not hasattr(model, "predict"):
        outputs = model(next(model.parameters()).new_tensor(seen))
        return np.asarray(outputs.detach().cpu().numpy().argmax(axis=-1))
    masks = {}
    if hasattr(getattr(getattr(model, "policy", model), "action_dist", None), "apply_masking"):
        masks = {"action_masks": seen["action_mask"] != 0} if isinstance(seen, dict) else {}
    actions = np.asarray(model.predict(seen, deterministic=True, **masks)[0])
    if not isinstance(seen, dict) or actions.dtype.kind == "f":
        return actions
    allowed = observations["action_mask"] != 0
    is_allowed = np.take_along_axis(allowed, actions[..., None], axis=-1)[..., 0]
    if is_allowed.all() or (values := _action_values(model, seen)) is None:
        return actions
    best = np.where(allowed, np.nan_to_num(values).reshape(allowed.shape), -np.inf).argmax(axis=-1)
    return np.where(is_allowed, actions, best)


def _action_values(model: Any, seen: dict[str, Array]) -> Array | None:
    """What a model that knows no masks ranks its actions by, if it is of a known kind."""
    policy = getattr(model, "policy", model)
    tensors = policy.obs_to_tensor(seen)[0]
    if hasattr(policy, "q_net"):
        values = policy.q_net(tensors)
    elif hasattr(policy, "quantile_net"):
        values = policy.quantile_net(tensors).mean(dim=1)
    elif hasattr(policy, "get_distribution"):
        values = policy.get_distribution(tensors).distribution.logits
    else:
        return None
    return np.asarray(values.detach().cpu().numpy())


def check_agreement(differs: Array, export: str, advice: str) -> None:
    """`differs` marks the probe observations on which an export and its model act differently."""
    if differs.any():
        raise ExportError(
            f"the {export} would act differently from the model on {differs.sum()} of "
            f"{differs.size} probe observations, so the model does more than its layers say, as a "
            f"subclass or a hook may; {advice}"
        )


def refuse_model_file(path: PathLike, use: str) -> None:
    """Raise if the file is a saved model. `use` is a line that works, with {} for the model."""
    record = None
    unreadable = OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile
    with contextlib.suppress(*unreadable), zipfile.ZipFile(path) as archive:
        archive.getinfo("policy.pth")
        with archive.open("data") as data:
            record = json.loads(data.read(_MAX_RECORD_BYTES))
    if isinstance(record, dict):
        load = f"{_algorithm(record)}.load({str(Path(path))!r})"
        raise ValueError(
            f"{path} is a stable-baselines3 model. It holds pickles, which can run code, so it is "
            f"not opened by its name; if you trust it, write {use.format(load)}"
        )


def _algorithm(record: dict[str, Any]) -> str:
    """The class that loads a model, by the settings that its file records."""
    if "maskable" in str(record.get("policy_class")).lower() or "NodePolicy" in str(record):
        return "MaskablePPO"
    marks = {
        "clip_range": "PPO",
        "cg_max_steps": "TRPO",
        "n_quantiles": "QRDQN",
        "exploration_rate": "DQN",
        "target_entropy": "SAC",
        "policy_delay": "TD3",
    }
    return next((name for mark, name in marks.items() if mark in record), "A2C")
