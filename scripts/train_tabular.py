"""Train a schedule as the paper does, then compare it with the orders that are not learned."""

import argparse

import gymnasium as gym

from agents import TabularQLearner
from qldpc_gym import Problem, evaluate, format_results

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--code", default="B1")
parser.add_argument("--episodes", type=int, default=100_000)
parser.add_argument("--error-rate", type=float, default=0.05, help="of the comparison")
parser.add_argument("--shots", type=int, default=100_000)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--out", help="where to save the table")
settings = parser.parse_args()

print(f"Training on {settings.code} for {settings.episodes:,} episodes", flush=True)
env = gym.make("QLDPC-SVNS-v0", code=settings.code)
table = TabularQLearner(env, seed=settings.seed).learn(settings.episodes).table
if settings.out:
    table.save(settings.out)

print(f"Decoding {settings.shots:,} frames with each order", flush=True)
problem = Problem.bit_flip(settings.code, settings.error_rate)
orders = ["rl-svns", "svns", "svns-shuffled"]
results = evaluate(problem, orders, policy=table, max_shots=settings.shots, seed=settings.seed)
print(format_results(results))
