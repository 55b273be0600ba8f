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
from qldpc_gym.problems.problem import Problem


@click.command()
@problem_options
@click.option(
    "--decoder",
    "decoders",
    multiple=True,
    metavar="NAME[:OPTION=VALUE,...]",
    help=f"Repeat to compare. One of {', '.join(DECODERS)}.  [default: rl-svns]",
)
@click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="MODULE:NAME[:OPTION=VALUE,...]",
    help="A callable from observation to action, or a class of them with its arguments.",
)
@policy_option
@click.option(
    "--max-iter", multiple=True, metavar="T[,T...]", callback=listed(count), help="Iteration caps."
)
@click.option("--max-shots", type=count, help="Frames for each decoder.  [default: 10000]")
@click.option("--max-errors", type=count, help="Stop a decoder after this many failures.")
@click.option("--max-seconds", type=float, help="Stop a decoder after this much decoding time.")
@click.option("--min-confidence", type=float, help="Discard the frames that are less sure.")
@click.option("--record-confidence", is_flag=True, help="For `plot --post-selection`.")
@click.option("--seed", type=int, default=0, help="Names the frames.")
@click.option("--workers", type=int, help="Local workers.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--out", type=OUTPUT, help="A CSV file to add to; a run in it is resumed.")
def evaluate(
    problem: Problem,
    error_rates: list[float],
    decoders: tuple[str, ...],
    agents: tuple[str, ...],
    max_iter: list[int],
    **settings: Any,
) -> None:
    """Measure error rates, with every decoder on the same frames."""
    if problem.error_rate is not None and not error_rates:
        raise click.UsageError("give --error-rate")
    specs: list[Spec] = [
        name for given in decoders for name in ([given] if ":" in given else given.split(","))
    ]
    specs += map(load_agent, agents)
    results = engine.evaluate(
        problem,
        specs or ["rl-svns"],
        error_rates=error_rates or None,
        max_iter=max_iter or None,
        **settings,
    )
    click.echo(format_results(results))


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
    if not callable(agent):
        raise click.UsageError(f"the agent {text} is not callable")
    return agent
