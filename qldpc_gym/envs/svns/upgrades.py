"""The state of an environment that the first release pickled, as today's classes need it."""

from typing import Any

import numpy as np

from qldpc_gym.envs.common import Seeds


def upgraded_copies(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"actions": state["problem"].n, "error_rates": np.full(state["count"], np.nan)}


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """For a single or a vector environment."""
    if "_seeds" in state:
        return state
    count = state["copies"].count
    state = state | {"_seeds": Seeds(count), "_constant_info": False}
    state["_seeds"].mark(vars(state["copies"]).pop("_seeded"))
    if "num_envs" in state:
        state |= {"_limit": None, "_films": None, "_stepped": state["_started"].copy()}
        state["_steps"], state["_events"] = np.zeros((2, count), np.int64)
    return state
