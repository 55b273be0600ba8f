"""Teach stock PPO or DQN when rl-relay should stop, and set it beside the rule made by hand.

python scripts/train_stop_agent.py --algorithm PPO --seed 1 --out stop.npz
"""

import argparse

import gymnasium as gym
import stable_baselines3
import stim
import torch
from reports.families import colour_memory

from qldpc_gym import Problem, StopPolicy, evaluate, format_results

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--algorithm", choices=["PPO", "DQN"], default="PPO")
parser.add_argument("--circuit", help="a stim file; by default a colour code of distance 7")
parser.add_argument("--steps", type=int, default=30_000)
parser.add_argument("--shots", type=int, default=20_000, help="for the comparison")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--out", default="stop.npz")
arguments = parser.parse_args()

if arguments.circuit:
    problem = Problem.from_circuit(stim.Circuit.from_file(arguments.circuit))
else:
    problem = colour_memory(7, 7, 0.002, "si1000").problem

# Every setting of the environment and of the algorithm is its default.
torch.set_num_threads(1)
env = gym.make("QLDPC-Stop-v0", problem=problem)
model = getattr(stable_baselines3, arguments.algorithm)("MlpPolicy", env, seed=arguments.seed)
model.learn(arguments.steps)

# The file holds the weights alone, and runs compiled inside the decoder.
StopPolicy.from_agent(model).save(arguments.out)

decoders = {
    arguments.algorithm: ("rl-relay", {"stop_policy": arguments.out}),
    "votes": ("rl-relay", {"stop_policy": "votes"}),
}
if arguments.shots:
    print(format_results(evaluate(problem, decoders, max_shots=arguments.shots, seed=2026)))
