"""Fit a stop policy to one problem, from the shipped one, and check it on fresh frames."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np

from agents.stop.iteration import improve, price, urges
from agents.stop.network import Layers
from agents.stop.searches import Searches, record
from qldpc_gym import Problem, StopPolicy
from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import check_same_run
from qldpc_gym._types import PathLike
from qldpc_gym.files.archives import read_archive, write_archive
from qldpc_gym.relay.solver import Solver

_CHECKPOINT = "qldpc-gym stop checkpoint", 1
_STORED = "signs", "step", "weight", "wrong", "work"
"""Its names for the fields of `Searches` that have a row for each choice."""
_WORK_A_UNIT = 4e9
_PARTS, _CHECKED = 24, 8
_ROUNDS = 3
_FEWEST_WRONG = 20
_FITTING = {"steps": 1500, "rate": 5e-4, "decay": 4.0}
"""Gentle, as one problem's few failures must not undo what the shipped policy knows."""


@dataclass(frozen=True)
class StopSettings:
    """The settings of `train_stop`, which are saved in the learned policy.

    Attributes:
        seed: Decides the whole run.
        budget: The work to spend. One unit is two to four minutes of one core, on any problem.
        elasticity: The trade between time and accuracy: 1% more work must save this many percent of
            the failures. That holds at a logical error rate of 5e-4; at higher rates, as little as
            a third of it is asked.

    Raises:
        ValueError: If a setting is out of range.
    """

    seed: int = 0
    budget: float = 1.0
    elasticity: float = 0.12

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, 2**32 - 1)
        real_number("budget", self.budget, 1e-6, 1e4)
        real_number("elasticity", self.elasticity, 1e-6, 100)


class StopResult(NamedTuple):
    policy: StopPolicy
    """The learned policy; or the shipped one, if the check did not show the learned one better."""
    learned: StopPolicy
    frames: int
    scores: dict[str, tuple[float, float]]
    """The failures and the work of each on those fresh frames, estimated from a weighted sample."""

    def report(self) -> str:
        usual = self.scores["shipped"][1]
        rows = [
            f"  {name:8}{failures:9,.0f} failures, {work / usual:.2f} of the work"
            for name, (failures, work) in self.scores.items()
        ]
        kept = (
            "learned policy is better" if self.policy is self.learned else "shipped one is no worse"
        )
        heading = f"estimates on {self.frames:,} fresh frames:"
        return "\n".join([heading, *rows, f"The {kept}, and is the result."])


def train_stop(
    problem: Problem,
    settings: StopSettings | None = None,
    *,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> StopResult:
    """Fit the stop policy of `rl-relay` to one problem, and check it on new shots.

    It records searches, and improves the shipped policy on them by policy iteration.

    Args:
        problem: The problem, at the error rate that the policy is for.
        settings: The settings, by default `StopSettings()`.
        checkpoint: A file that is written as the searches are recorded. If it exists, the run
            resumes, and ends as an unbroken one does.
        threads: The number of threads, by default one for each core. It does not change the result.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        A named tuple. `policy` is the `StopPolicy` to use: the learned one if the check showed it
        to be better, and otherwise the shipped one. `learned` is the learned one in either case.
        `scores` maps `"learned"` and `"shipped"` to their estimated failures and work on `frames`
        new shots, and `report()` gives them as text.

    Raises:
        TypeError: If `problem` is not a `Problem`.
        ValueError: If the noise is so low that no shot offers a choice, or the checkpoint is of
            another run.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, got {problem!r}")
    settings, shipped, solver = (
        settings or StopSettings(),
        StopPolicy.shipped(),
        Solver(problem),
    )
    run = asdict(settings) | {"problem": problem.digest(), "start": shipped.fingerprint}
    parts, generator = _read_checkpoint(checkpoint, run), np.random.default_rng(settings.seed)
    seeds, work = generator.integers(2**62, size=_PARTS).tolist(), settings.budget * _WORK_A_UNIT
    count = loky.cpu_count() if threads is None else whole_number("threads", threads, 1, 4096)
    with ThreadPoolExecutor(count) as pool:
        left = pool.map(
            lambda seed: record(solver, problem, seed, work / _PARTS), seeds[len(parts) :]
        )
        bar = progress_bar(
            progress, iterable=left, desc="recording searches", total=_PARTS, initial=len(parts)
        )
        for part in bar:
            parts.append(part)
            if checkpoint is not None:
                _write_checkpoint(checkpoint, run, parts)
    fresh, seen = Searches.joined(parts[:_CHECKED]), Searches.joined(parts[_CHECKED:])
    if not seen.goes_on.any():
        raise ValueError(
            f"none of {seen.sums[0]:,.0f} frames of {problem} had a choice to learn from; "
            "train at a higher error rate"
        )
    start: Layers = [(np.array(weights), np.array(biases)) for weights, biases in shipped.layers]
    layers, cost = start, price(seen, urges(start, seen) > 0, settings.elasticity)
    for _ in range(_ROUNDS):
        layers = improve(layers, [seen], [cost], generator, anchor=start, **_FITTING)
    learned = StopPolicy(layers, effort_weight=1, settings=run)
    new, old = (fresh.score(urges(own, fresh) > 0) for own in (layers, start))
    # With no failures to see, stopping at once would always win.
    is_gain = fresh.sums[1] >= _FEWEST_WRONG and new[0] + cost * new[1] < old[0] + cost * old[1]
    scores = {"learned": new, "shipped": old}
    return StopResult(learned if is_gain else shipped, learned, int(fresh.sums[0]), scores)


def _write_checkpoint(path: PathLike, run: dict[str, Any], parts: list[Searches]) -> None:
    arrays: dict[str, Any] = dict(zip(_STORED, Searches.joined(parts), strict=False))
    arrays |= {"sums": np.array([part.sums for part in parts])}
    kind, version = _CHECKPOINT
    write_archive(path, kind, version, run, rows=[len(part.step) for part in parts], **arrays)


def _read_checkpoint(path: PathLike | None, run: dict[str, Any]) -> list[Searches]:
    if path is None or not Path(path).exists():
        return []
    with read_archive(path, *_CHECKPOINT, max_bytes=2**32) as (header, arrays):
        cuts = np.cumsum(arrays["rows"])[:-1]
        fields = [np.split(arrays[name], cuts) for name in _STORED]
        parts = [Searches(*part) for part in zip(*fields, arrays["sums"], strict=True)]
    check_same_run(path, header, run)
    return parts
