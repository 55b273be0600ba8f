"""The graph agent, and deep baselines on stable-baselines3. They need the `deep` extra."""

from qldpc_gym._checks import require

require("torch", "deep")
require("tensorboard", "deep")
require("stable_baselines3", "deep")
require("sb3_contrib", "deep")

from agents.deep.algorithms import MaskedDQN, NodePolicy, NodeQPolicy  # noqa: E402
from agents.deep.graph.agent import GraphAgent  # noqa: E402
from agents.deep.graph.settings import GraphSettings  # noqa: E402
from agents.deep.graph.training import train_graph  # noqa: E402
from agents.deep.inference import ScorerAgent, export_scorer, export_table, load_agent  # noqa: E402
from agents.deep.legs import LegPPOSettings, train_leg_ppo  # noqa: E402
from agents.deep.training import DeepSettings, train  # noqa: E402
from agents.deep.vec_env import NativeVecEnv  # noqa: E402

__all__ = [
    "DeepSettings",
    "GraphAgent",
    "GraphSettings",
    "LegPPOSettings",
    "MaskedDQN",
    "NativeVecEnv",
    "NodePolicy",
    "NodeQPolicy",
    "ScorerAgent",
    "export_scorer",
    "export_table",
    "load_agent",
    "train",
    "train_graph",
    "train_leg_ppo",
]
