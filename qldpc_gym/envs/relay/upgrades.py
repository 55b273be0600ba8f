"""What past releases kept of a relay environment's frames."""

from typing import Any

import numpy as np

from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.problem import Problem


def old_syndromes(state: dict[str, Any], problems: list[Problem]) -> Array:
    """That of each copy. One that was given without its error is only in the retired search."""
    syndromes: Array = state["problem"].syndrome(state["errors"])
    plan, search = state["_legs"].plan.fields, state["_search"].fields
    for copy in np.flatnonzero(~state["_episodes"]["known"]):
        if "_job" in state:  # `Best.syndrome`, in the order of `Plan.check_number`
            syndromes[copy] = search[7].fields[4][copy, plan[9]]
        else:  # `Frame.syndrome`, in the order of `Plan.source_check`
            syndromes[copy, plan[11]] = search[0].syndrome[copy, : len(plan[11])] & 1
        # The search had taken out the flips that are likelier than not.
        syndromes[copy] ^= problems[copy].syndrome(problems[copy].flip_chances > 0.5)
    return syndromes
