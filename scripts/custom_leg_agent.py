"""An agent of your own for QLDPC-Relay-v0: play it, then decode with it beside the built-in rule.

From this folder, one command puts it on the leaderboard:

    qldpc-gym score --agent custom_leg_agent:Humble
"""

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from qldpc_gym import LegPolicy, Problem, evaluate, format_results


class Humble:
    """Random strengths, and a push against whatever each node has come to believe."""

    env_id = "QLDPC-Relay-v0"

    def __call__(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        seen = dict(zip(LegPolicy.features, observation.T, strict=True))
        strength = 0.12 + 0.7 * seen["strength_noise"]
        offset = 0.1 * seen["doubt"] - 0.15 * seen["belief"] + 0.2 * seen["offset_noise"]
        return np.column_stack([strength, offset]).ravel()


if __name__ == "__main__":
    problem = Problem.bit_flip("B1", error_rate=0.075)
    agent = Humble()
    env = gym.make("QLDPC-Relay-v0", problem=problem)
    observation, info = env.reset(seed=1)
    done = False
    while not done:
        observation, reward, terminated, truncated, info = env.step(agent(observation))
        done = terminated or truncated
    print(f"One hard frame took {info['legs']} legs; success: {info['is_success']}\n")

    agents = {"Humble": agent, "random": "random"}
    decoders = {
        label: ("rl-relay", {"leg_policy": one, "effort": 0.01}) for label, one in agents.items()
    }
    print(format_results(evaluate(problem, decoders, max_shots=1500, workers=1)))
