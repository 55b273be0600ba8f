"""Train the tables that ship in qldpc_gym/policies/tables, with the paper's settings."""

import time

import gymnasium as gym

from agents import TabularQLearner
from qldpc_gym.codes.catalogue import CODE_NAMES
from qldpc_gym.policies.shipped import shipped_path

for code in CODE_NAMES:
    for env_id in ("QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"):
        env = gym.make(env_id, code=code)
        started = time.perf_counter()
        table = TabularQLearner(env, seed=1).learn(episodes=100_000).table
        path = shipped_path(env.get_wrapper_attr("problem"))
        table.save(path)
        print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)
