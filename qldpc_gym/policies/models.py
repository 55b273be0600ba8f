"""Stable-baselines3 models, read by their attributes alone, as this package imports no torch."""

import contextlib
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array

_MAX_RECORD_BYTES = 2**26
_LOAD_WITH_STATISTICS = "model = {}.load(path, env=VecNormalize.load(statistics_path, venv))"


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
        _check_none_lost(model)
    if wrapper is None or not wrapper.norm_obs:
        return {}
    running = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {"": wrapper.obs_rms}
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
    """What the model does with a batch of the environment's observations, without exploring."""
    seen = scaled(observations, scalings)
    if not hasattr(model, "predict"):
        outputs = model(next(model.parameters()).new_tensor(seen))
        return np.asarray(outputs.detach().cpu().numpy().argmax(axis=-1))
    masks = {}
    if hasattr(getattr(getattr(model, "policy", model), "action_dist", None), "apply_masking"):
        masks = {"action_masks": seen["action_mask"] != 0} if isinstance(seen, dict) else {}
    return np.asarray(model.predict(seen, deterministic=True, **masks)[0])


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


def _check_none_lost(model: Any) -> None:
    """A model's file has no `VecNormalize` statistics, but its last observations betray them.

    A model keeps the one that it saw. It keeps a raw one too if it had that wrapper, even for
    rewards alone, or if it has a replay buffer.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if raw is None:
        return
    if isinstance(seen, dict):
        lost = any(seen[key].dtype != raw[key].dtype for key in seen)
        unsure = any(values.dtype.kind == "f" for values in seen.values())
    elif seen is not None:
        # Raw observations share the features that describe the problem, to the last bit.
        lost, unsure = raw.any() and not ((seen == raw) & (raw != 0)).any(), False
    else:
        lost, unsure = False, True
    remedy = _LOAD_WITH_STATISTICS.format(type(model).__name__)
    if lost:
        raise ValueError(
            "the model was trained on observations from VecNormalize, whose statistics are not in "
            f"its file; load it with them: {remedy}"
        )
    if unsure and not hasattr(model, "replay_buffer"):
        warnings.warn(
            "the model was trained under VecNormalize, whose statistics are not in its file. If "
            f"that scaled the observations, this is another policy; load it with them: {remedy}",
            stacklevel=4,
        )
