"""`qldpc-gym train priors`."""

from pathlib import Path

import click
import numpy as np

from qldpc_gym._checks import require
from qldpc_gym._storage import atomic_write
from qldpc_gym.cli.options import (
    INPUT,
    OUTPUT,
    Choice,
    count,
    given_problem_options,
    output_options,
    threads_option,
)
from qldpc_gym.cli.outputs import check_files, write_outputs
from qldpc_gym.evaluation.plots import picture_type
from qldpc_gym.files.shots import FORMATS
from qldpc_gym.priors.fit import Shots, fit_priors
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.write import writable_priors


@click.command()
@click.argument("shots", type=INPUT)
@given_problem_options
@click.option(
    "--in-format", type=Choice(FORMATS), help="The format of SHOTS.  [default: by suffix]"
)
@click.option(
    "--appended-observables",
    "appended",
    is_flag=True,
    help="Each shot ends with its true observables, which are ignored.",
)
@click.option(
    "--max-shots",
    type=count,
    help="The most shots to decode.  [default: about two minutes of one core]",
)
@threads_option
@click.option("--plot", type=OUTPUT, help="Plot the fit to this .png, .svg or .pdf file.")
@output_options("The stim error model to write.")
def priors(
    shots: Path,
    problem: Problem,
    error_rates: list[float],
    in_format: str | None,
    appended: bool,
    max_shots: int | None,
    threads: int | None,
    plot: Path | None,
    out: Path,
    force: bool,
) -> None:
    """Learn a device's error probabilities from its recorded shots.

    SHOTS is a file of detection events, with one shot in each row. Give the experiment with
    --circuit or --dem, or as a code or a matrix. The result is a stim detector error model, which
    `decode --dem` takes.
    """
    require("stim", "stim")
    given = click.get_current_context().params
    check_files([shots, given["circuit"], given["dem"]], [out, plot], force)
    if plot:
        picture_type(plot)
    if len(error_rates) > 1:
        raise click.UsageError("give at most one --error-rate, to start from")
    if error_rates:
        problem = problem.with_error_rate(error_rates[0])
    elif problem.noise == "circuit" and problem.error_rate is None:
        problem = problem.merged()
    fit = fit_priors(problem, Shots(shots, False, in_format, appended), max_shots, threads, None)
    learned = fit.problem
    if learned.sides == 2:
        learned = learned.with_priors(writable_priors(learned.priors))

    def write_model(path: Path) -> None:
        with atomic_write(path) as stream:
            stream.write(f"{learned.to_dem()}\n".encode())

    write_outputs({out: write_model, plot: fit.draw}, force)
    written = f"{out} and {plot}" if plot else out
    before, after = (np.abs(rates - fit.recorded).mean() for rates in (fit.before, fit.after))
    click.echo(
        f"learned from {fit.decoded:,} of {fit.shots:,} shots; a detector fires in "
        f"{fit.recorded.mean():.2%} of them, and the model's mean miss went from {before:.2%} to "
        f"{after:.2%}\nwrote {written}",
        err=True,
    )
