"""The learned baselines of `qldpc-gym score`. Each is trained unless its file is in `folder`."""

from pathlib import Path
from typing import Any

import gymnasium as gym

from agents import TabularQLearner
from qldpc_gym import Problem, QTable
from reports.graph_problems import training_problems

GROUP_STEPS = 100_000
TABLE_EPISODES = 100_000
REWARD_STEPS = 5000
SEED = 1

_FEATURES = {"ppo": (), "dqn": ("beliefs", "belief_change")}


def scorer(algorithm: str, noise: str, folder: Path, scale: float) -> Path:
    """An agent of `train ppo` or `train dqn`, which has seen BB144 alone."""
    from agents.deep import DeepSettings, export_scorer, train

    steps = max(int(DeepSettings.steps * scale), 1)
    path = folder / f"{algorithm}-{noise}-{steps}.npz"
    if not path.exists():
        problem = (Problem.bit_flip if noise == "bit-flip" else Problem.depolarizing)("BB144", 0.04)
        export_scorer(
            train(problem, DeepSettings(algorithm, steps, SEED, _FEATURES[algorithm]))
        ).save(path)
    return path


def group_model(seed: int, folder: Path, scale: float) -> Any:
    """Stock MaskablePPO, as in the tutorial."""
    from sb3_contrib import MaskablePPO

    from agents.deep.training import save_model

    steps = max(int(GROUP_STEPS * scale), 1)
    path = folder / f"groups-{steps}-{seed}.zip"
    if not path.exists():
        env = gym.make(
            "QLDPC-SVNS-v0", code="BB144", error_rate=0.04, max_iter=10, groups="colours"
        )
        save_model(MaskablePPO("MultiInputPolicy", env, gamma=0.9, seed=seed).learn(steps), path)
    return MaskablePPO.load(path)


def table(problem: Problem, folder: Path, scale: float) -> QTable:
    """The paper's agent, for a code that has no shipped table."""
    episodes = max(int(TABLE_EPISODES * scale), 1)
    path = folder / f"table-{problem.digest()}-{episodes}.npz"
    if not path.exists():
        learner = TabularQLearner(gym.make("QLDPC-SVNS-v0", problem=problem), seed=SEED)
        learner.learn(episodes).table.save(path)
    return QTable.load(path)


def shipped_graph() -> Any:
    from agents.deep import GraphAgent

    return GraphAgent()


def untrained_graph() -> Any:
    """The control. Its guess is the belief of its best channel, and it steers none."""
    from agents.deep import GraphAgent
    from agents.deep.graph.weights import new_network

    network = new_network(SEED)
    network.trust.data.fill_(1)
    return GraphAgent._of(network)


def rewarded_graph(from_shipped: bool, folder: Path, scale: float) -> Any:
    """The graph network, trained by the policy gradient on the problems of the shipped one."""
    from agents.deep import GraphAgent, GraphSettings, train_graph

    steps = max(int(REWARD_STEPS * scale), 1)
    start = GraphAgent() if from_shipped else None
    path = folder / f"reward-{start.fingerprint if start else 'new'}-{steps}.npz"
    if not path.exists():
        learning_rate = 2e-4 if from_shipped else GraphSettings.learning_rate
        settings = GraphSettings(None, steps, SEED, "reward", learning_rate)
        train_graph(training_problems(), settings, start=start, device="cpu").save(path)
    return GraphAgent(path)
