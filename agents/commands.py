"""`qldpc-gym train tabular`."""

from pathlib import Path
from typing import Any

import click
import gymnasium as gym

from agents.tabular import TabularQLearner, training_rates
from qldpc_gym import Problem
from qldpc_gym.bp.policies.training import Settings
from qldpc_gym.cli import check_output, problem_options
from qldpc_gym.cli.options import Choice, count, output_options, seed_option, setting_option
from qldpc_gym.cli.outputs import checkpointed, write_outputs


@click.command()
@problem_options
@click.option("--episodes", type=count, default=100_000, help="Episodes to train for.")
@seed_option
@click.option("--max-iter", type=count, default=100, help="The most sweeps in an episode.")
@click.option(
    "--learning-rate",
    type=float,
    help="The step size.  [default: 0.1; 0.01 with --tied or --start]",
)
@setting_option(Settings, "discount", "The discount factor.")
@setting_option(Settings, "epsilon_start", "The probability of a random action at first.")
@setting_option(Settings, "epsilon_min", "The lowest that this probability falls.")
@click.option("--tied", is_flag=True, help="Share entries between symmetric nodes.")
@click.option(
    "--start",
    type=Choice(["shared"]),
    help="Start from the shipped policy for any graph, and not from zeros.",
)
@click.option("--skip", is_flag=True, help="Also learn when to end a sweep early.")
@output_options("The Q-table to write.")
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
        table = TabularQLearner(env, **settings).learn(episodes, checkpoint=checkpoint).table
        write_outputs({out: table.save}, force)
    click.echo(f"wrote {out}: {episodes:,} episodes on {table.graph}")
