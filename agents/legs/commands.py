"""`qldpc-gym train legs`."""

from pathlib import Path
from typing import Any

import click

from agents.legs.evolution import LegSettings, train_legs
from agents.legs.frames import training_problems
from qldpc_gym import LegPolicy, Problem
from qldpc_gym.cli import check_output, problem_options
from qldpc_gym.cli.options import INPUT, output_options, seed_option, setting_option, threads_option
from qldpc_gym.cli.outputs import checkpointed, write_outputs


@click.command()
@problem_options
@seed_option
@setting_option(LegSettings, "budget", "The work to spend. 1 is three to four minutes of one core.")
@setting_option(LegSettings, "generations", "CMA-ES generations, which share the budget.")
@setting_option(LegSettings, "effort", "The effort of the decoder that the policy is for.")
@setting_option(LegSettings, "hidden", "Hidden units to add.")
@setting_option(LegSettings, "blind", "Learn a policy that ignores the state, as a control.")
@click.option("--start", type=INPUT, help="A policy to start from.  [default: the shipped one]")
@threads_option
@output_options("The leg policy to write.")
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
    chosen = LegSettings(**settings)
    first = LegPolicy.load(start) if start else None
    problems = training_problems(problem, error_rates)
    click.echo(f"training on {', '.join(map(str, problems))}", err=True)
    with checkpointed(out) as checkpoint:
        result = train_legs(
            problems, chosen, start=first, checkpoint=checkpoint, threads=threads, progress=True
        )
        write_outputs({out: result.policy.save}, force)
    click.echo(f"{result.report()}\nwrote {out}")
