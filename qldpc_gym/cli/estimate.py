"""`qldpc-gym estimate`."""

from pathlib import Path
from typing import Any

import click

from qldpc_gym.cli.evaluate import (
    agent_option,
    chosen_decoders,
    decoder_option,
    scheduler_option,
    workers_option,
)
from qldpc_gym.cli.options import OUTPUT, count, policy_option, problem_options
from qldpc_gym.decoders.registry import check_options
from qldpc_gym.envs.config import at_rates
from qldpc_gym.evaluation.rare.engine import check_problem, estimate_error_rate
from qldpc_gym.evaluation.rare.report import format_estimates
from qldpc_gym.evaluation.specs import read_specs
from qldpc_gym.problems.problem import Problem


@click.command()
@problem_options
@decoder_option
@agent_option
@policy_option
@click.option(
    "--max-seconds",
    type=float,
    help="The time for each decoder and error rate, earlier runs in --out included.  [default: 60]",
)
@click.option(
    "--max-shots",
    type=count,
    help="In place of a time, the number of errors to decode, for a result that can be repeated.",
)
@click.option("--seed", type=int, default=0, help="Selects the random choices.")
@workers_option
@scheduler_option
@click.option(
    "--out", type=OUTPUT, help="Add the estimates to this JSON file, and resume its runs."
)
def estimate(
    problem: Problem,
    error_rates: list[float],
    decoders: tuple[str, ...],
    agents: tuple[str, ...],
    policy: Path | None,
    **settings: Any,
) -> None:
    """Estimate error rates too low to sample, and find the lightest errors that fail.

    Give one of --code, --hx with --hz, --matrix, --circuit or --dem. A code or a matrix also needs
    --error-rate. Failures are sampled at a higher noise, and their faults are removed at random,
    level by level. The decoder keeps the target's priors on every level.

    In the tables, "ancestors" is the effective number of sampled failures behind a rate. "at least"
    is the rate that the light failures from a separate search account for, and "lightest" is the
    fewest faults that were seen to fail. A warning says why an estimate is not reliable.
    """
    if problem.error_rate is not None and not error_rates:
        raise click.UsageError("give --error-rate")
    specs = chosen_decoders(decoders, agents)
    requests = read_specs(specs, policy, None)
    problems = at_rates(problem, list(dict.fromkeys(error_rates)) or None)
    for one in problems:  # a mistake in the last should not wait for the first to run
        check_problem(one)
    for request in requests:
        check_options(request.name, request.options)
        if request.min_confidence > float("-inf"):
            raise click.UsageError("an estimate counts every shot, so it takes no min_confidence")
    found = [
        estimate_error_rate(one, {request.label: (request.name, request.options)}, **settings)
        for one in problems
        for request in requests
    ]
    click.echo(format_estimates(found))
