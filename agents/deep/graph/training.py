"""`train_graph`: the loop that trains the graph network, with its checkpoint and its logs."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from agents.deep.graph.agent import GraphAgent
from agents.deep.graph.descent import Descent
from agents.deep.graph.labels import LabelLearner
from agents.deep.graph.network import GraphNetwork
from agents.deep.graph.reward import RewardLearner
from agents.deep.graph.settings import GraphSettings
from agents.deep.graph.weights import (
    network_from,
    new_network,
    open_weights,
    weights_digest,
    write_weights,
)
from qldpc_gym import Problem
from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import check_same_run
from qldpc_gym._types import PathLike

_CHECKPOINT_SECONDS = 30
_REPORTED_STEPS = 50
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"


def train_graph(
    problems: Problem | Sequence[Problem],
    settings: GraphSettings,
    *,
    start: GraphAgent | None = None,
    device: str | None = None,
    checkpoint: PathLike | None = None,
    log_dir: PathLike | None = None,
    progress: bool | None = None,
) -> GraphAgent:
    """Train a graph network to guide the sweeps of `QLDPC-SVNS-v0`.

    Args:
        problems: The problems to train on, each at its own noise. They take turns.
        settings: The budget, the seed and the method.
        start: An agent whose weights to start from, such as `GraphAgent()`. It is not changed. By
            default the network starts from nothing.
        device: A torch device. By default it is a CUDA GPU if there is one, and else the CPU.
        checkpoint: A file that is saved every 30 seconds, and when the run ends for any reason. If
            it exists, the run resumes with its weights and what is left of the budget, but with
            new frames and new moments in the optimizer. `GraphAgent` opens it too.
        log_dir: A folder for TensorBoard logs. By default there are none.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        The trained agent, on the CPU.

    Raises:
        ValueError: If a problem has no errors that a check detects, or the checkpoint is of another
            run. Also if the loss is no longer finite, and the checkpoint then has the last good
            weights.

    Example:
        >>> settings = GraphSettings(max_seconds=None, steps=2)  # far too few to learn
        >>> agent = train_graph(Problem.bit_flip("BB72", 0.04), settings)
    """
    problems = [problems] if isinstance(problems, Problem) else list(problems)
    _check_problems(problems)
    run = _begin(problems, settings, start, checkpoint)
    with ExitStack() as stack:
        steps = _steps(run, problems, settings, _chosen_device(device))
        logs = stack.enter_context(closing(SummaryWriter(str(log_dir)))) if log_dir else None
        stack.callback(run.save, checkpoint)
        try:
            _follow(steps, run, settings, checkpoint, logs, progress)
        except FloatingPointError as error:
            kept = f"; the last good weights are in {checkpoint}" if checkpoint else ""
            raise ValueError(
                f"at step {run.steps + 1:,} {error}, so try a lower learning rate{kept}"
            ) from error
    return GraphAgent._of(run.network.cpu())


@dataclass
class _Run:
    network: GraphNetwork
    identity: dict[str, Any]
    """A checkpoint is resumed only by a run with the same one."""
    steps: int = 0
    seconds: float = 0.0

    def save(self, path: PathLike | None) -> None:
        if path is not None:
            used = {"steps": self.steps, "seconds": self.seconds}
            write_weights(path, self.network, self.identity | used)


def _check_problems(problems: list[Problem]) -> None:
    if not problems:
        raise ValueError("give at least one problem to train on")
    for problem in problems:
        if not (problem.h @ problem.flip_chances).any():
            raise ValueError(f"{problem} has no errors that a check detects, so nothing to learn")


def _chosen_device(name: str | None) -> torch.device:
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"cannot train on {name}: {str(error).splitlines()[0]}") from error
    return device


def _begin(
    problems: list[Problem],
    settings: GraphSettings,
    start: GraphAgent | None,
    checkpoint: PathLike | None,
) -> _Run:
    network = new_network(settings.seed) if start is None else copy.deepcopy(start.network)
    identity = {
        "problems": [problem.digest() for problem in problems],
        "method": settings.method,
        "seed": settings.seed,
        "start": None if start is None else weights_digest(network),
    }
    if checkpoint is None or not Path(checkpoint).exists():
        return _Run(network, identity)
    with open_weights(checkpoint) as (header, arrays):
        steps = whole_number("steps", header.get("steps", 0))
        seconds = real_number("seconds", header.get("seconds", 0), 0, 1e12)
        run = _Run(network_from(arrays), identity, steps, seconds)
    check_same_run(checkpoint, header, identity)
    return run


def _steps(
    run: _Run, problems: list[Problem], settings: GraphSettings, device: torch.device
) -> Iterator[tuple[float, float]]:
    """Yield the loss of each step, and the share of its guesses that have their syndrome."""
    generator = np.random.default_rng([settings.seed, run.steps])
    learner = LabelLearner if settings.method == "labels" else RewardLearner
    learners = [
        learner(problem, max(settings.batch_columns // problem.h.shape[1], 1), generator, device)
        for problem in problems
    ]
    descent = Descent(run.network.to(device))
    began = monotonic() - run.seconds
    while (used := settings.share_used(run.steps, run.seconds)) < 1:
        loss, settled = learners[run.steps % len(learners)].next_loss(run.network)
        descent.step(loss, settings.learning_rate * min(2 * (1 - used), 1))
        run.steps += 1
        run.seconds = monotonic() - began
        yield loss.item(), float(settled.mean())


def _follow(
    steps: Iterator[tuple[float, float]],
    run: _Run,
    settings: GraphSettings,
    checkpoint: PathLike | None,
    logs: Any,
    progress: bool | None,
) -> None:
    """Take all the steps, with their reports and checkpoints."""
    recent = []
    saved_at = run.seconds
    used = min(settings.share_used(run.steps, run.seconds), 1)
    with progress_bar(progress, total=1, initial=used, bar_format=_BAR) as bar:
        for figures in steps:
            recent.append(figures)
            used = min(settings.share_used(run.steps, run.seconds), 1)
            bar.update(used - bar.n)
            if len(recent) == _REPORTED_STEPS or used == 1:
                loss, settled = np.mean(recent, axis=0)
                recent = []
                bar.set_postfix_str(f"step {run.steps:,}, loss {loss:.3f}, settled {settled:.0%}")
                if logs is not None:
                    logs.add_scalar("train/loss", loss, run.steps)
                    logs.add_scalar("train/settled", settled, run.steps)
            if run.seconds - saved_at > _CHECKPOINT_SECONDS:
                run.save(checkpoint)
                saved_at = run.seconds
