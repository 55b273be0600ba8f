"""`qldpc-gym train tabular`."""

from pathlib import Path
from typing import Any

import click
import gymnasium as gym

from agents.tabular import TabularQLearner, training_rates
from qldpc_gym import Problem
from qldpc_gym.cli.options import (
    OUTPUT,
    Choice,
    check_output,
    checkpointed,
    count,
    force_option,
    problem_options,
)
from qldpc_gym.policies.training import Settings


@click.command()
@problem_options
@click.option("--episodes", type=count, default=100_000, help="Episodes to train for.")
@click.option("--seed", type=int, default=0, help="Decides every episode and choice.")
@click.option("--max-iter", type=count, default=100, help="The most sweeps in an episode.")
@click.option(
    "--learning-rate",
    type=float,
    help="The step size.  [default: 0.1; 0.01 with --tied or --start]",
)
@click.option("--discount", type=float, default=Settings.discount, help="The discount factor.")
@click.option(
    "--epsilon-start",
    type=float,
    default=Settings.epsilon_start,
    help="The probability of a random action at first.",
)
@click.option(
    "--epsilon-min",
    type=float,
    default=Settings.epsilon_min,
    help="The lowest that this probability falls.",
)
@click.option("--tied", is_flag=True, help="Share entries between symmetric nodes.")
@click.option(
    "--start",
    type=Choice(["shared"]),
    help="Start from the shipped policy for any graph, and not from zeros.",
)
@click.option("--skip", is_flag=True, help="Also learn when to end a sweep early.")
@click.option("--out", type=OUTPUT, required=True, help="The Q-table to write.")
@force_option
def tabular(
    problem: Problem,
    error_rates: list[float],
    episodes: int,
    max_iter: int,
    skip: bool,
    out: Path,
    force: bool,
    **settings: Any,
) -> None:
    """Learn a schedule by Q-learning, as in the paper.

    The result is a Q-table for the --policy of `evaluate` and `decode`. Error rates default to the
    paper's, 0.03 to 0.07. The run is saved to OUT.checkpoint as it goes, and the same command
    resumes from there.
    """
    check_output(out, force)
    rates = training_rates(problem, error_rates)
    env = gym.make("QLDPC-SVNS-v0", problem=problem, error_rate=rates, max_iter=max_iter, skip=skip)
    with checkpointed(out) as checkpoint:
        learner = TabularQLearner(env, **settings).learn(episodes, checkpoint=checkpoint)
        learner.table.save(out)
    click.echo(f"wrote {out}: {episodes:,} episodes on {learner.table.graph}")
