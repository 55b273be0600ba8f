"""Run `qldpc-gym score` on the tasks for stop and leg policies, or train our entries for them.

The task `stop` is for agents of QLDPC-Stop-v0, whose `env_id` or file says so. Any other agent
is taken for one of QLDPC-Relay-v0. The same command again goes on from the files in --out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import gymnasium as gym

from agents import LegSettings, StopSettings, train_legs, train_stop
from qldpc_gym import LegPolicy, StopPolicy
from qldpc_gym.cli.score import load_scored_agents, scored_agent_options
from qldpc_gym.evaluation.scoring.run import ScoringRun
from qldpc_gym.evaluation.scoring.tasks import SHIPPED_ENTRIES, TASKS, entry_paths

_EVOLUTION = {
    "b1": LegSettings(budget=0.6, generations=30, effort=0.02, legs=10),
    "colour": LegSettings(budget=0.3, generations=24),
}
_STEPS = {"stop": 30_000, "b1": 20_000, "colour": 4000}

Learner = Callable[[str, int, float], LegPolicy | StopPolicy]
"""From a task's name, a seed and the scale."""


def _evolve_legs(name: str, seed: int, scale: float, *, blind: bool) -> LegPolicy:
    usual = _EVOLUTION[name]
    settings = replace(usual, seed=seed, budget=usual.budget * scale, blind=blind)
    return train_legs(TASKS[name].build(), settings, start=LegPolicy.random()).learned


def _train_legs_by_ppo(name: str, seed: int, scale: float) -> LegPolicy:
    import torch

    from agents.deep import LegPPOSettings, train_leg_ppo

    torch.set_num_threads(1)
    return train_leg_ppo(TASKS[name].build(), LegPPOSettings(int(_STEPS[name] * scale) + 1, seed))


def _train_stock_agent(algorithm: str, name: str, seed: int, scale: float) -> StopPolicy:
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    env = gym.make("QLDPC-Stop-v0", problem=TASKS[name].build())
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=seed)
    return StopPolicy.from_agent(model.learn(int(_STEPS[name] * scale) + 1))


def _train_stop(name: str, seed: int, scale: float) -> StopPolicy:
    return train_stop(TASKS[name].build(), StopSettings(seed, scale)).learned


LEARNERS: dict[str, dict[str, Learner]] = {
    "legs": {
        "Blind": partial(_evolve_legs, blind=True),
        "PPO": _train_legs_by_ppo,
        "CMA-ES": partial(_evolve_legs, blind=False),
    },
    "stop": {
        "PPO": partial(_train_stock_agent, "PPO"),
        "DQN": partial(_train_stock_agent, "DQN"),
        "Train-stop": _train_stop,
    },
}


def train_missing(name: str, folder: Path, scale: float) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for learner, train in LEARNERS[TASKS[name].actions].items():
        for seed, path in entry_paths(folder, name, learner).items():
            if not path.exists():
                train(name, seed, scale).save(path)


@click.command(help=__doc__)
@scored_agent_options
@click.option("--task", "names", multiple=True, type=click.Choice([*_STEPS]), help="Only these.")
@click.option("--retrain", is_flag=True, help="Train our entries anew; needs the deep extra.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/leaderboard")
def main(
    agents: tuple[str, ...],
    policies: tuple[Path, ...],
    problem: str | None,
    scale: float,
    names: tuple[str, ...],
    retrain: bool,
    out: Path,
) -> None:
    scored_agents = load_scored_agents(agents, policies)
    plan = {}
    for name in sorted(names or _STEPS, key=lambda name: name != "stop"):
        plan[name] = [
            scored for scored in scored_agents if (scored.actions == "stop") == (name == "stop")
        ]
        if retrain and not (name == "stop" and problem):
            train_missing(name, out, scale)
    ScoringRun(out, scale, problem, out if retrain else SHIPPED_ENTRIES).play(plan)


if __name__ == "__main__":
    main()
