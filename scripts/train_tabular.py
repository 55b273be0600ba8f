"""Train a schedule as the paper does, then show what the learning bought."""

import argparse

import gymnasium as gym

from agents import TabularQLearner
from qldpc_gym import Problem, compare, evaluate, format_results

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
orders = {
    "svns": "svns",
    "svns-shuffled": "svns-shuffled",
    "counting": "rl-svns:policy=counting",
    "fraction": "rl-svns:policy=fraction",
    "rl-svns": "rl-svns",
}
results = evaluate(problem, orders, policy=table, max_shots=settings.shots, seed=settings.seed)
print(format_results(results).partition("\n\n")[0])

*rivals, learned = results
names = (
    "one fixed order",
    "a new random order each sweep",
    "most unsatisfied checks first",
    "highest fraction of unsatisfied checks first",
)
print(f"\nWhat learning bought. The learned order failed on {learned.errors:,} frames. Against")
for name, rival in zip(names, rivals, strict=True):
    work = learned.mean("updates") / max(rival.mean("updates"), 1)
    verdict = "fewer failures" if learned.errors < rival.errors else "more failures"
    if compare(learned, rival).p_value >= 0.01:
        verdict = "no clear difference in failures"
    print(f"  {name}, which failed on {rival.errors:,}: {work:.0%} of the updates, and {verdict}.")

quiet = problem.with_error_rate(settings.error_rate / 5)
orders = {"svns": "svns", "skip": "rl-svns:skip=true"}
fixed, skipping = evaluate(quiet, orders, policy=table, max_shots=settings.shots, workers=1)
work = skipping.mean("updates") / max(fixed.mean("updates"), 1)
print(
    f"At p = {quiet.error_rate:g}, with skip=True, it needs {work:.0%} of the fixed order's "
    f"updates and {skipping.seconds / fixed.seconds:.0%} of its time."
)
