"""Observations on which an export of a scheduling model is compared with the model."""

from typing import Any

import numpy as np
from gymnasium import spaces

from qldpc_gym._types import Array

_PROBE_NODES = 2**16
_ROUNDING = 1e-4
"""Above the jitter that orders equal scores."""


def probe_observations(space: Any) -> dict[str, Array]:
    """A seeded batch, with LLRs of the usual size, and from two nodes remaining to all."""
    generator, actions = np.random.default_rng(0), space["action_mask"].n
    count, probes = int(np.clip(_PROBE_NODES // actions, 16, 512)), {}
    for key, part in space.items():
        shape = count, *part.shape
        if part.dtype.kind == "f":
            values: Array = np.clip(generator.normal(0, 5, shape), part.low, part.high)
        else:
            highest = int(part.high.max()) if isinstance(part, spaces.Box) else 1
            values = generator.integers(highest, size=shape, endpoint=True)
        probes[key] = values.astype(part.dtype)
    places = generator.permuted(np.tile(np.arange(actions), (count, 1)), axis=1)
    mask = places < np.geomspace(2, actions, count)[:, None]
    if "news" in probes:
        mask[::2, -1] = True
        probes["news"] = (mask[:, :-1] & (probes["local_state"] != 0)).astype(np.int8)
    return probes | {"action_mask": mask.astype(np.int8)}


def would_not_choose(scores: Array, probes: dict[str, Array], actions: Array) -> Array:
    """For each probe, whether the nodes' scores put another action clearly above the given one."""
    mask = probes["action_mask"]
    scores = np.pad(
        scores, ((0, 0), (0, mask.shape[1] - scores.shape[1]))
    )  # a sweep's end scores 0
    allowed = np.where(mask, scores, -np.inf)
    lead = allowed.max(axis=1) - allowed[np.arange(len(mask)), actions]
    return np.asarray(lead > _ROUNDING * max(np.abs(scores).max(), 1))
