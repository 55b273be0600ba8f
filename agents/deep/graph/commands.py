"""`qldpc-gym train graph`."""

from pathlib import Path
from typing import Any

import click
import torch

from agents.deep.graph.agent import GraphAgent
from agents.deep.graph.check import check_gap
from agents.deep.graph.settings import METHODS, GraphSettings
from agents.deep.graph.training import train_graph
from qldpc_gym import Problem, get_code, read_code
from qldpc_gym.cli import check_output
from qldpc_gym.cli.options import INPUT, Choice, count, listed, output_options, setting_option
from qldpc_gym.cli.outputs import checkpointed, write_outputs
from qldpc_gym.files.matrices import LAYOUTS

_NOISES = {"bit-flip": Problem.bit_flip, "depolarizing": Problem.depolarizing}
_USUAL_RATES = {"bit-flip": 0.04, "depolarizing": 0.07}
_CHECK_SHARE = 0.05
"""Of the time that training may take."""


@click.command()
@click.option(
    "--code", "names", multiple=True, callback=listed(str), help="Built-in codes, such as BB72."
)
@click.option("--hx", type=INPUT, multiple=True, help="A code's X checks. Repeat it for several.")
@click.option("--hz", type=INPUT, multiple=True, help="The Z checks, one for each --hx.")
@click.option("--layout", type=Choice(LAYOUTS), help="How an alist file is written.")
@click.option(
    "--noise",
    "noises",
    type=Choice(list(_NOISES)),
    multiple=True,
    default=["bit-flip"],
    help="The noise on the codes. Repeat it for both.",
)
@click.option(
    "--error-rate",
    "rates",
    multiple=True,
    metavar="P[,P...]",
    callback=listed(float),
    help="The physical error rate.  [default: 0.04, or 0.07 under depolarizing noise]",
)
@setting_option(GraphSettings, "max_seconds", "The time to train for.")
@click.option("--steps", type=count, help="Stop sooner, after this many gradient steps.")
@click.option("--seed", type=int, default=0, help="Seeds the first weights and the frames.")
@click.option("--start", metavar="FILE", help="Start from these weights, or from the word shipped.")
@click.option(
    "--method",
    type=Choice(METHODS),
    default=GraphSettings.method,
    help="Learn from the true error, or by a policy gradient from the reward alone.",
)
@setting_option(GraphSettings, "learning_rate", "The highest step size.")
@setting_option(GraphSettings, "batch_columns", "The columns in a batch, over all its frames.")
@click.option("--device", help="A torch device.  [default: cuda if there is a GPU, or else cpu]")
@click.option("--threads", type=click.IntRange(1), default=1, help="Threads for torch.")
@click.option("--log-dir", type=Path, help="A folder for TensorBoard logs.  [default: OUT.logs]")
@output_options("The file of weights to write.")
def graph(
    names: list[str],
    hx: tuple[Path, ...],
    hz: tuple[Path, ...],
    layout: str | None,
    noises: tuple[str, ...],
    rates: list[float],
    start: str | None,
    device: str | None,
    threads: int,
    log_dir: Path | None,
    out: Path,
    force: bool,
    **rest: Any,
) -> None:
    """Learn to guide the sweeps of belief propagation with a graph network.

    It trains on every code, under each noise and at each error rate. It then prints the share of
    the gap from the fraction rule to rl-relay that the agent closes on fresh frames, within 10
    sweeps. Use the result as agents.deep.GraphAgent(OUT).

    The run is saved to OUT.checkpoint as it goes, and the same command resumes from there.
    """
    settings = GraphSettings(**rest)
    check_output(out, force)
    if len(hx) != len(hz):
        raise click.UsageError("give one --hz for each --hx")
    if not names and not hx:
        raise click.UsageError("give --code, or --hx with --hz")
    codes = [get_code(name) for name in names]
    codes += [read_code(*paths, layout=layout) for paths in zip(hx, hz, strict=True)]
    problems = [
        _NOISES[noise](code, rate)
        for code in codes
        for noise in noises
        for rate in rates or [_USUAL_RATES[noise]]
    ]
    first_agent = None
    if start is not None:
        first_agent = GraphAgent() if start.lower() == "shipped" else GraphAgent(start)

    torch.set_num_threads(threads)
    logs = log_dir or out.with_name(f"{out.name}.logs")
    with checkpointed(out) as checkpoint:
        agent = train_graph(
            problems,
            settings,
            start=first_agent,
            device=device,
            checkpoint=checkpoint,
            log_dir=logs,
        )
        write_outputs({out: agent.save}, force)
    click.echo(f"wrote {out}; logs are in {logs}")

    seconds = _CHECK_SHARE * rest["max_seconds"] / len(problems)
    for problem in problems:
        result = check_gap(agent, problem, settings.seed, seconds)
        click.echo(f"{problem.name}, {problem.noise} at {problem.error_rate:g}: {result}")
