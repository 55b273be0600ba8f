"""`qldpc-gym evaluate`."""

import importlib
import sys
from pathlib import Path
from typing import Any

import click

from qldpc_gym.cli.options import OUTPUT, count, listed, policy_option, problem_options
from qldpc_gym.decoders.registry import DECODERS, Agent, parse_decoder
from qldpc_gym.evaluation import engine
from qldpc_gym.evaluation.report import format_results
from qldpc_gym.evaluation.specs import Spec
from qldpc_gym.policies.models import is_model
from qldpc_gym.problems.problem import Problem

decoder_option = click.option(
    "--decoder",
    "decoders",
    multiple=True,
    metavar="NAME[:OPTION=VALUE,...]",
    help=f"One of {', '.join(DECODERS)}, with any options, as in bp:max_iter=30. Repeat it to "
    "compare decoders. In Python, help(qldpc_gym.make_decoder) explains them.  "
    "[default: rl-relay, or rl-svns with --policy]",
)
agent_option = click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="MODULE:NAME[:OPTION=VALUE,...]",
    help="Your own agent: a function from observation to action, a class with its arguments, or a "
    "stable-baselines3 model.",
)
workers_option = click.option(
    "--workers", type=int, help="Local workers.  [default: one for each core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


@click.command()
@problem_options
@decoder_option
@agent_option
@policy_option
@click.option(
    "--max-iter",
    multiple=True,
    metavar="T[,T...]",
    callback=listed(count),
    help="The most sweeps of BP; in rl-relay, those of its first leg. Each value gets its own run.",
)
@click.option(
    "--max-shots",
    type=count,
    help="Stop a decoder after this many shots.  [default: 10000, if no limit is given]",
)
@click.option("--max-errors", type=count, help="Stop a decoder after this many failures.")
@click.option("--max-seconds", type=float, help="Stop a decoder after this much decoding time.")
@click.option("--min-confidence", type=float, help="Discard shots with a lower confidence.")
@click.option(
    "--record-confidence",
    is_flag=True,
    help="Keep a histogram of confidence, for `plot --post-selection`.",
)
@click.option("--seed", type=int, default=0, help="Selects the shots.")
@workers_option
@scheduler_option
@click.option("--out", type=OUTPUT, help="Add the results to this CSV file, and resume its run.")
def evaluate(
    problem: Problem,
    error_rates: list[float],
    decoders: tuple[str, ...],
    agents: tuple[str, ...],
    max_iter: list[int],
    **settings: Any,
) -> None:
    """Measure the logical error rates of decoders by simulation.

    Give one of --code, --hx with --hz, --matrix, --circuit or --dem. A code or a matrix also needs
    --error-rate. Every decoder sees the same shots, and stops at the first limit that it reaches.

    In the table, "stalled" shots did not converge, and "logical" ones converged to a logical error.
    The last four columns are means per shot: sweeps of belief propagation (BP), node updates,
    stages of decimation or legs, and microseconds.
    """
    if problem.error_rate is not None and not error_rates:
        raise click.UsageError("give --error-rate")
    results = engine.evaluate(
        problem,
        chosen_decoders(decoders, agents),
        error_rates=error_rates or None,
        max_iter=max_iter or None,
        **settings,
    )
    click.echo(format_results(results))


def chosen_decoders(decoders: tuple[str, ...], agents: tuple[str, ...]) -> list[Spec] | None:
    """From the values of `--decoder` and `--agent`. None stands for the default."""
    specs: list[Spec] = [
        name for given in decoders for name in ([given] if ":" in given else given.split(","))
    ]
    specs += map(load_agent, agents)
    return specs or None


def load_agent(text: str) -> Agent:
    module, _, rest = text.partition(":")
    name, arguments = parse_decoder(rest)
    if not module or not name or module.startswith("."):
        raise click.UsageError(f"write the agent {text!r} as module:name")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module), name)
        agent: Agent = found(**arguments) if isinstance(found, type) or arguments else found
    except (ImportError, AttributeError, TypeError) as error:
        raise click.UsageError(f"cannot load the agent {text}: {error}") from error
    if not (callable(agent) or is_model(agent)):
        raise click.UsageError(f"the agent {text} is not callable")
    return agent
