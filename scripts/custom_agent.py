"""Plug in an agent of your own, and score it on the same frames as the built-in decoders.

From this folder, the command line does the same, and sets either agent beside stored baselines:

    qldpc-gym evaluate --code BB72 --error-rate 0.03 --decoder rl-svns --agent custom_agent:Eager
    qldpc-gym score --agent custom_agent:Eager --agent custom_agent:Busiest
"""

from typing import Any

import numpy as np

from qldpc_gym import Problem, evaluate, format_results


class Eager:
    """Update the node that would come out most sure that it is flipped, if it is not yet."""

    features = ("beliefs", "belief_change")

    def __call__(self, observation: dict[str, Any]) -> int:
        beliefs = observation["beliefs"]
        mask = observation["action_mask"]
        margin = (beliefs + observation["belief_change"]) * np.sign(beliefs)
        if len(margin) > len(mask):  # under depolarizing noise, a node has two columns
            margin = np.minimum(margin[: len(mask)], margin[len(mask) :])
        return int(np.where(mask, margin, np.inf).argmin())


class Busiest:
    """Update the group with the most nodes whose checks are all unsatisfied, or else mostly."""

    groups = "colours"

    def __call__(self, observation: dict[str, Any]) -> int:
        scores = observation["group_state"] @ [0, 1, 100]
        return int(np.where(observation["action_mask"], scores, -1).argmax())


if __name__ == "__main__":
    problem = Problem.bit_flip("BB72", error_rate=0.03)
    decoders: list[Any] = [Eager(), Busiest(), "rl-svns", "svns"]
    print(format_results(evaluate(problem, decoders, max_iter=20, max_shots=1000)))
