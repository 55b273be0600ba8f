"""`qldpc-gym train stop`."""

from pathlib import Path
from typing import Any

import click

from agents.legs.frames import training_problems
from agents.stop.training import StopSettings, train_stop
from qldpc_gym import Problem
from qldpc_gym.cli.options import OUTPUT, check_output, checkpointed, force_option, problem_options


@click.command()
@problem_options
@click.option("--seed", type=int, default=StopSettings.seed, help="Decides the whole run.")
@click.option(
    "--budget",
    type=float,
    default=StopSettings.budget,
    help="The work to spend. 1 is two to four minutes of one core.",
)
@click.option(
    "--elasticity",
    type=float,
    default=StopSettings.elasticity,
    help="The percent of failures that 1% more work must save.",
)
@click.option("--threads", type=int, help="Threads to use.  [default: one for each core]")
@click.option("--out", type=OUTPUT, required=True, help="The stop policy to write.")
@force_option
def stop(
    problem: Problem,
    error_rates: list[float],
    threads: int | None,
    out: Path,
    force: bool,
    **settings: Any,
) -> None:
    """Learn when rl-relay should stop searching.

    Use the result as --decoder rl-relay:stop_policy=OUT. It is checked on new shots, and the
    shipped policy is written if that is no worse. The run is saved to OUT.checkpoint as it goes,
    and the same command resumes from there.
    """
    check_output(out, force)
    if len(error_rates) > 1:
        raise click.UsageError("a stop policy is fitted to one error rate; give only one")
    chosen, (problem,) = StopSettings(**settings), training_problems(problem, error_rates)
    click.echo(f"training on {problem}", err=True)
    with checkpointed(out) as checkpoint:
        result = train_stop(problem, chosen, checkpoint=checkpoint, threads=threads, progress=True)
        result.policy.save(out)
    click.echo(f"{result.report()}\nwrote {out}")
