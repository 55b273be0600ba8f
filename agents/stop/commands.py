"""`qldpc-gym train stop`."""

from pathlib import Path
from typing import Any

import click

from agents.legs.frames import training_problems
from agents.stop.training import StopSettings, train_stop
from qldpc_gym import Problem
from qldpc_gym.cli import check_output, problem_options
from qldpc_gym.cli.options import output_options, seed_option, setting_option, threads_option
from qldpc_gym.cli.outputs import checkpointed, write_outputs


@click.command()
@problem_options
@seed_option
@setting_option(StopSettings, "budget", "The work to spend. 1 is two to four minutes of one core.")
@setting_option(StopSettings, "elasticity", "The percent of failures that 1% more work must save.")
@threads_option
@output_options("The stop policy to write.")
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
    chosen = StopSettings(**settings)
    (problem,) = training_problems(problem, error_rates)
    click.echo(f"training on {problem}", err=True)
    with checkpointed(out) as checkpoint:
        result = train_stop(problem, chosen, checkpoint=checkpoint, threads=threads, progress=True)
        write_outputs({out: result.policy.save}, force)
    click.echo(f"{result.report()}\nwrote {out}")
