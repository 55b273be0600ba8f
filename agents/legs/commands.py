"""`qldpc-gym train legs`."""

from pathlib import Path
from typing import Any

import click

from agents.legs.evolution import LegSettings, train_legs
from agents.legs.frames import training_problems
from qldpc_gym import LegPolicy, Problem
from qldpc_gym.cli.options import (
    INPUT,
    OUTPUT,
    check_output,
    checkpointed,
    count,
    force_option,
    problem_options,
)


@click.command()
@problem_options
@click.option("--seed", type=int, default=LegSettings.seed, help="Decides the whole run.")
@click.option(
    "--budget",
    type=float,
    default=LegSettings.budget,
    help="The work to spend. 1 is three to four minutes of one core.",
)
@click.option(
    "--generations",
    type=count,
    default=LegSettings.generations,
    help="CMA-ES generations, which share the budget.",
)
@click.option(
    "--effort",
    type=float,
    default=LegSettings.effort,
    help="The effort of the decoder that the policy is for.",
)
@click.option("--hidden", type=count, default=LegSettings.hidden, help="Hidden units to add.")
@click.option("--blind", is_flag=True, help="Learn a policy that ignores the state, as a control.")
@click.option("--start", type=INPUT, help="A policy to start from.  [default: the shipped one]")
@click.option("--threads", type=int, help="Threads to use.  [default: one for each core]")
@click.option("--out", type=OUTPUT, required=True, help="The leg policy to write.")
@force_option
def legs(
    problem: Problem,
    error_rates: list[float],
    start: Path | None,
    threads: int | None,
    out: Path,
    force: bool,
    **settings: Any,
) -> None:
    """Learn a leg policy for rl-relay by CMA-ES.

    A leg is one short run of belief propagation, and the policy sets each node's memory strength
    and prior before it. Use the result as --decoder rl-relay:leg_policy=OUT.

    It is checked on new shots, and the default policy is written if that is no worse. The run is
    saved to OUT.checkpoint as it goes, and the same command resumes from there.
    """
    check_output(out, force)
    chosen, first = LegSettings(**settings), start and LegPolicy.load(start)
    problems = training_problems(problem, error_rates)
    click.echo(f"training on {', '.join(map(str, problems))}", err=True)
    with checkpointed(out) as checkpoint:
        result = train_legs(
            problems,
            chosen,
            start=first or None,
            checkpoint=checkpoint,
            threads=threads,
            progress=True,
        )
        check_output(out, force)  # a file may have appeared there; the checkpoint then stays
        result.policy.save(out)
    click.echo(f"{result.report()}\nwrote {out}")
