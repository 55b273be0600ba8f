"""Plug in an agent of your own, and score it on the same frames as the built-in decoders.

From this folder, the command line does the same:

    qldpc-gym evaluate --code BB72 --error-rate 0.03 --decoder rl-svns --agent custom_agent:Eager
"""

from typing import Any

import numpy as np

from qldpc_gym import Problem, evaluate, format_results


class Eager:
    """Update the node that would come out most sure that it is flipped, if it is not yet."""

    features = ("beliefs", "belief_change")

    def __call__(self, observation: dict[str, Any]) -> int:
        beliefs = observation["beliefs"]
        margin = (beliefs + observation["belief_change"]) * np.sign(beliefs)
        return int(np.where(observation["action_mask"], margin, np.inf).argmin())


if __name__ == "__main__":
    problem = Problem.bit_flip("BB72", error_rate=0.03)
    results = evaluate(problem, [Eager(), "rl-svns", "svns"], max_iter=20, max_shots=1000)
    print(format_results(results))
