"""`qldpc-gym score`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from qldpc_gym._checks import real_number
from qldpc_gym.cli.evaluate import load_agent
from qldpc_gym.cli.options import INPUT, Choice
from qldpc_gym.evaluation.scoring.run import RESULT_FILE, ScoringRun
from qldpc_gym.evaluation.scoring.scored_agents import (
    ScoredAgent,
    as_scored_agent,
    assign,
    load_any_policy,
)
from qldpc_gym.evaluation.scoring.tasks import TASKS

_TASK_LIST = "\n".join(
    f"{name:22} {task.actions:7} {task.title}{'' if task.quick else ' (slow)'}"
    for name, task in TASKS.items()
)
_OPTIONS = [
    click.option(
        "--agent",
        "agents",
        multiple=True,
        metavar="MODULE:NAME[:OPTION=VALUE,...]",
        help="Your agent: a function from observation to action, a class with its arguments, or a "
        "stable-baselines3 model. Repeat it to score several.",
    ),
    click.option(
        "--policy",
        "policies",
        multiple=True,
        type=INPUT,
        help="A saved Q-table, scorer, leg policy or stop policy to score.",
    ),
    click.option(
        "--problem",
        help="For the task stop, another problem: a stim file, or CODE@RATE for bit flips.",
    ),
    click.option(
        "--scale",
        type=float,
        default=1.0,
        callback=lambda _, __, value: real_number("--scale", value, 0, 1e6),
        help="The share of each task's frames to play. Only stop, b1 and colour can go above 1.",
    ),
]


def scored_agent_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `agents`, `policies`, `problem` and `scale`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command(epilog=f"The tasks, and what an agent chooses in each:\n\n\b\n{_TASK_LIST}")
@scored_agent_options
@click.option(
    "--task",
    "names",
    multiple=True,
    type=Choice([*TASKS, "all"]),
    metavar="NAME",
    help="A task from the list below, or `all` for every one that fits. It may be repeated.  "
    "[default: those that fit and are not slow]",
)
@click.option(
    "--one-row",
    metavar="NAME",
    help="Take the agents and policies for seeds of one agent, and score their mean as NAME.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="runs/score",
    help=f"The folder for the plots and for {RESULT_FILE}, to which each finished task is added.",
)
def score(
    agents: tuple[str, ...],
    policies: tuple[Path, ...],
    problem: str | None,
    scale: float,
    names: tuple[str, ...],
    one_row: str | None,
    out: Path,
) -> None:
    """Score an agent beside the baselines, on fixed tasks and frames.

    An agent plays the tasks for nodes, also if it has the attribute actions = "guides". For the
    others it has groups = "colours", or an env_id of "QLDPC-Relay-v0" or "QLDPC-Stop-v0". Without
    an agent, the stored baselines are shown.

    For nodes and groups, the first figure is the share that is closed of the gap in failures from
    the fraction rule to rl-relay. Then come the failures, and the mean sweeps, node updates and own
    microseconds of a frame. Each baseline's row ends with a comparison on the same frames: those on
    which only one of the two fails, the p-value of that split, and the ratio of their updates.
    """
    scored_agents = load_scored_agents(agents, policies)
    if one_row is not None:
        if not scored_agents:
            raise click.UsageError("--one-row needs the seeds, as --agent or --policy")
        seeds = [seed for scored in scored_agents for seed in scored.seeds]
        scored_agents = [as_scored_agent(one_row, *seeds)]
    plan, notes = assign(scored_agents, names)
    if problem is not None and "stop" not in plan:
        raise click.UsageError("--problem goes with the task stop")
    for note in notes:
        click.echo(f"note: {note}", err=True)
    ScoringRun(out, scale, problem).play(plan)
    click.echo(f"wrote {out / RESULT_FILE}, and the plot beside it", err=True)


def load_scored_agents(agents: Sequence[str], policies: Sequence[Path]) -> list[ScoredAgent]:
    """A file goes by its name, or by its path where that could be taken for another's."""
    found: dict[str, Any] = {text: load_agent(text) for text in agents}
    names = [path.name for path in policies]
    for path in policies:
        is_clear = path.suffix and names.count(path.name) == 1  # no baseline's name has a suffix
        found[path.name if is_clear else str(path.absolute())] = load_any_policy(path)
    return [as_scored_agent(label, agent) for label, agent in found.items()]
