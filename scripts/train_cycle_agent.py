"""Teach stock MaskablePPO to order a code's CNOTs, beside random play and the generic cycle.

python scripts/train_cycle_agent.py --seed 1 --out cycle.json
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from reports.cycle_codes import shuffled
from sb3_contrib import MaskablePPO

from qldpc_gym import Problem, evaluate, get_code

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--code", help="from the catalogue; by default a surface code of distance 5")
parser.add_argument("--error-rate", type=float, default=0.002)
parser.add_argument("--rounds", type=int, default=5, help="for the comparison")
parser.add_argument("--steps", type=int, default=40_000)
parser.add_argument("--shots", type=int, default=20_000, help="for the comparison, in each basis")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--out", default="cycle.json")
arguments = parser.parse_args()
code = get_code(arguments.code) if arguments.code else shuffled("surface5").code

# Every setting of the environment and of the algorithm is its default.
torch.set_num_threads(1)
env: Any = gym.make("QLDPC-Cycle-v0", code=code, error_rate=arguments.error_rate)
model = MaskablePPO("MlpPolicy", env, seed=arguments.seed).learn(arguments.steps)

rng = np.random.default_rng(arguments.seed)
cycles = {"generic": "generic"}
for player in ("random", "MaskablePPO"):
    observation, info = env.reset(seed=arguments.seed)
    done = False
    while not done:
        mask = env.unwrapped.action_masks()
        if player == "random":
            action = rng.choice(np.flatnonzero(mask))
        else:
            action = model.predict(observation, action_masks=mask, deterministic=True)[0]
        observation, reward, done, _, info = env.step(action)
    cycles[player] = env.unwrapped.cycle
    print(f"{player}: depth {info['depth']}, estimated gain {info['gain']:.2f}")
env.unwrapped.cycle.save(arguments.out)

if not arguments.shots:
    parser.exit()
for name, cycle in cycles.items():
    problems = [
        Problem.circuit_noise(code, arguments.error_rate, arguments.rounds, basis, cycle=cycle)
        for basis in "zx"
    ]
    results = evaluate(problems, "rl-relay", max_shots=arguments.shots, seed=2026)
    print(f"{name}: {sum(one.errors for one in results)} of {2 * arguments.shots:,} shots fail")
