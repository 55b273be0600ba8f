"""`qldpc_gym.score`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qldpc_gym._checks import one_of, real_number
from qldpc_gym._types import PathLike
from qldpc_gym.evaluation.scoring.result import Score
from qldpc_gym.evaluation.scoring.run import ScoringRun
from qldpc_gym.evaluation.scoring.scored_agents import as_scored_agent, assign, load_any_policy
from qldpc_gym.evaluation.scoring.tasks import TASKS


def score(
    agent: Any,
    tasks: str | Sequence[str] | None = None,
    *,
    name: str | None = None,
    scale: float = 1.0,
    problem: PathLike | None = None,
    out: PathLike | None = None,
) -> list[Score]:
    """Score an agent beside the baselines, on fixed tasks and frames, as `qldpc-gym score` does.

    An agent for guides plays the tasks for nodes. It is shown syndromes, and never an error.

    Args:
        agent: An agent or a stable-baselines3 model, as in `make_decoder`; or a Q-table, a scorer,
            a leg policy, a stop policy, or the path of one. A list holds several training seeds of
            one agent, which are scored as one row.
        tasks: One or more of the names that `qldpc-gym score --help` lists, or `"all"` for every
            task that fits the agent. The default is the quick ones that fit.
        name: The label of the agent's row. The default is the name of its class, function or file.
        scale: The share of each task's frames to play. Only `stop`, `b1` and `colour` can go
            above 1.
        problem: For the task `stop`, another problem: a stim file, or `"CODE@RATE"` for bit flips.
        out: A folder for the plots and for `scores.json`, to which each finished task is added.
            By default no file is kept.

    Returns:
        One `Score` for each task, in the order of `tasks`. Print one to see its table.

    Raises:
        ValueError: If a task is unknown, the agent cannot play a task that is named, an action of
            its is not allowed, or `out` cannot be written. An error of the agent's own is raised
            as it is.
        TypeError: If `agent` is none of the above.

    Example:
        >>> from agents import LargestFraction
        >>> (result,) = score(LargestFraction(), tasks=["bit-flip-v1"], scale=0.05)
        >>> result.frames, result.gap_closed
        (500, 0.0)
    """
    seeds = list(agent) if isinstance(agent, list | tuple) else [agent]
    if not seeds:
        raise ValueError("the list of agents is empty; give one agent, or several seeds of one")
    names = [tasks] if isinstance(tasks, str) else list(tasks or ())
    if tasks is not None and not names:
        raise ValueError("the list of tasks is empty; leave it out for the quick ones")
    names = [one_of("task", task, [*TASKS, "all"]) for task in names]
    scale = real_number("scale", scale, 0, 1e6)
    label = _label(seeds[0]) if name is None else str(name)
    loaded = [load_any_policy(seed) if _is_path(seed) else seed for seed in seeds]
    plan, _ = assign([as_scored_agent(label, *loaded)], names)
    if problem is not None and "stop" not in plan:
        raise ValueError("`problem` goes with the task stop")
    folder = None if out is None else Path(out)
    run = ScoringRun(folder, scale, None if problem is None else os.fspath(problem))
    return run.scores(plan)


def _is_path(agent: Any) -> bool:
    return isinstance(agent, str | os.PathLike)


def _label(agent: Any) -> str:
    if _is_path(agent):
        return Path(agent).name
    return str(getattr(agent, "__name__", type(agent).__name__))
