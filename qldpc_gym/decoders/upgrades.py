"""The state of a decoder that a past release pickled, as today's classes need it."""

from typing import Any

import numpy as np

from qldpc_gym.kernels.schedules.scored import EVERY
from qldpc_gym.policies.choice import choose_policy
from qldpc_gym.policies.legs import LegPolicy
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem

_ONCE_SHIPPED_STOP = "c20b1e505dae7bfc"


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """For every decoder but `rl-relay`."""
    if "_ranking" in state:
        return {"_rankings": [state["_ranking"]], "_scorer": None, "_takes": EVERY} | state
    if "_batched" in state and "_resets" not in state:
        return {"_resets": hasattr(state["_agent"], "reset")} | state
    if "_orders" in state and "_options" not in state:
        return {"_options": dict(state["settings"])} | state
    return state


def relay_options(state: dict[str, Any]) -> dict[str, Any]:
    """The options that an `rl-relay` was made with. What was a default then is left to today's."""
    problem, settings = state["problem"], state["settings"]
    options = {name: settings[name] for name in ("effort", "seed", "max_iter", "max_llr")}
    if pipeline := state.get("_pipeline"):
        first_leg, legs = pipeline.first_leg, pipeline.leg_policy
    else:
        first_leg, legs = state.get("_first_leg"), state.get("_agent")
    if "policy" in settings:
        options["policy"] = _first_policy(
            problem, vars(first_leg) if first_leg else upgraded(state)
        )
    if settings.get("leg_policy") == "random":
        options["leg_policy"] = "random"
    elif settings.get("leg_policy") != LegPolicy.shipped(problem).fingerprint:
        options["leg_policy"] = legs
    if settings.get("stop_policy") != _ONCE_SHIPPED_STOP:
        options["stop_policy"] = state.get("_stop")
    return options


def _first_policy(problem: Problem, first_leg: dict[str, Any]) -> Any:
    digest = first_leg["settings"]["policy"]
    # A circuit has a first leg only if it is given a policy.
    for name in (None, "shared", "counting"):
        if (policy := choose_policy(name, problem)).digest == digest:
            return policy if name or problem.noise == "circuit" else None
    if first_leg["_scorer"]:
        return first_leg["_scorer"]
    # A table was kept as its ranks alone. These values give the same order, and the same skips.
    rankings, learned = first_leg["_rankings"], first_leg["settings"].get("skip") == "learned"
    rank = rankings[0 if learned else -1].rank.astype(np.int64).reshape(-1, problem.n)
    lead = (64 * rankings[0].skipped_word if learned else rank.max() + 1) - rank
    distinct = (np.abs(lead) + 2**29).astype(np.int32).view(np.float32)
    values = np.where(lead > 0, distinct, -distinct)
    return QTable(values, problem, settings={"skip": learned})
