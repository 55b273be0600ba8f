"""The Monte Carlo run."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym.decoders.registry import Agent, decoder_options, make_decoder, parse_decoder
from qldpc_gym.envs.config import at_rates
from qldpc_gym.evaluation.chunks import Contender
from qldpc_gym.evaluation.point import Limits, Point
from qldpc_gym.evaluation.results import Result
from qldpc_gym.evaluation.store import FORMAT_KEY, FORMAT_VERSION, open_store
from qldpc_gym.evaluation.workers import open_workers
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem, as_seed

Spec = str | Agent | tuple[str | Agent, Mapping[str, Any]]
"""A name, `name:option=value,...`, an agent, or a name or an agent with its options."""

DEFAULT_SHOTS = 10_000


def evaluate(
    problem: Problem | Sequence[Problem],
    decoders: Spec | Sequence[Spec] | Mapping[str, Spec] = "rl-svns",
    *,
    error_rates: float | Sequence[float] | None = None,
    max_iter: int | Sequence[int] | None = None,
    policy: QTable | PathLike | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """Run every decoder on the frames `problem.sample(shots, seed=seed)`, at every setting.

    Args:
        problem: One problem or several.
        decoders: Names, agents or (name, options) pairs; a mapping gives each a label.
        error_rates: The rates to run each problem at; its own priors by default.
        max_iter: The iteration caps to run each decoder at; its own default otherwise.
        policy: The table of each learned decoder that names none.
        max_shots: Each decoder stops at this many frames: 10,000 if no limit is given.
        max_errors: Or after the chunk in which it reaches this many failures.
        max_seconds: Or after the chunk in which it reaches this much decoding time.
        out: A CSV file. Its rows are kept, so the same call resumes or extends a run.
        workers: Local workers; one for each core by default.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Whether to show a bar; by default on a terminal.

    Returns:
        The totals, earlier runs in `out` included, by problem, rate, cap and decoder.

    >>> results = evaluate(Problem.bit_flip("BB72", 0.02), ["bp", "rl-svns"], max_shots=500)
    >>> [(result.decoder, result.shots) for result in results]
    [('bp', 500), ('rl-svns', 500)]
    """
    limits, seed = _limits(max_shots, max_errors, max_seconds), as_seed(seed)
    bases = list(problem) if isinstance(problem, Sequence) else [problem]
    if not bases or not all(isinstance(base, Problem) for base in bases):
        raise TypeError(f"expected a Problem or a list of them, got {problem!r}")
    specs = _read_specs(decoders, policy)
    caps = [{}] if max_iter is None else [{"max_iter": cap} for cap in np.ravel(max_iter).tolist()]
    planned = [
        (one, [_enter(one, label, name, cap | options, seed) for label, name, options in specs])
        for base in bases
        for one in at_rates(base, error_rates)
        for cap in caps
    ]
    built = [contender.built for _, entries in planned for contender, _ in entries]
    threads = all(decoder is not None and decoder.releases_gil for decoder in built)
    with (
        open_workers(workers, scheduler, threads=threads) as (executor, window),
        open_store(out) as (stored, append),
    ):
        points, seen = [], set[str]()
        for one, entries in planned:
            fresh = {
                entry[0].strong_id: entry for entry in entries if entry[0].strong_id not in seen
            }
            seen.update(fresh)
            results = [stored.get(key, empty) for key, (_, empty) in fresh.items()]
            points.append(Point(one, [entry[0] for entry in fresh.values()], results, seed, limits))
        _run(points, executor, window, append, limits, progress)
    return [result for point in points for result in point.results]


def _run(
    points: list[Point],
    executor: Executor,
    window: Callable[[], int],
    append: Callable[[list[Result]], None],
    limits: Limits,
    progress: bool | None,
) -> None:
    results = [result for point in points for result in point.results]

    def percent() -> float:
        return min(100 * sum(map(limits.share, results)) / max(len(results), 1), 100)

    hidden = None if progress is None else not progress
    shape = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
    with tqdm(total=100, initial=percent(), disable=hidden, bar_format=shape) as bar:
        while True:
            room = window() - sum(len(point.pending) for point in points)
            for point in points:
                while room > 0 and point.submit(executor):
                    room -= 1
            oldest = [point.pending[0].future for point in points if point.pending]
            if not oldest:
                return
            wait(oldest, return_when=FIRST_COMPLETED)
            for point in points:
                while point.pending and point.pending[0].future.done():
                    rows = point.next_rows()
                    append([row for _, row in rows])
                    for total, row in rows:
                        total.add(row)
                        bar.set_postfix_str(f"{total.errors:,} of {total.shots:,} failed", False)
                    point.drop_unneeded()
            bar.update(percent() - bar.n)


def _limits(shots: int | None, errors: int | None, seconds: float | None) -> Limits:
    if shots is None:
        shots = DEFAULT_SHOTS if errors is None and seconds is None else 2**62
    return Limits(
        whole_number("max_shots", shots),
        math.inf if errors is None else whole_number("max_errors", errors, 1),
        math.inf if seconds is None else real_number("max_seconds", seconds, 0, math.inf),
    )


def _read_specs(decoders: Any, policy: Any) -> list[tuple[str, str | Agent, dict[str, Any]]]:
    """Each decoder's label, name and options, with tables loaded so that workers need no files."""
    labelled: Iterable[tuple[str | None, Spec]]
    if isinstance(decoders, Mapping):
        labelled = decoders.items()
    else:
        is_pair = isinstance(decoders, tuple) and any(isinstance(x, Mapping) for x in decoders)
        single = isinstance(decoders, str) or callable(decoders) or is_pair
        labelled = ((None, spec) for spec in ([decoders] if single else decoders))
    specs = []
    for label, spec in labelled:
        name, options = spec if isinstance(spec, tuple) else (spec, {})
        name, written = parse_decoder(name) if isinstance(name, str) else (name, {})
        options = written | dict(options)
        if policy is not None and "policy" in decoder_options(name):
            options.setdefault("policy", policy)
        if isinstance(options.get("policy"), str | os.PathLike):
            options["policy"] = QTable.load(options["policy"])
        own = name if isinstance(name, str) else getattr(name, "__name__", type(name).__name__)
        specs.append((" ".join(str(label or own).split()), name, options))
    if not specs:
        raise ValueError("no decoder was given")
    if policy is not None and not any("policy" in options for _, _, options in specs):
        raise ValueError("a policy was given, but none of the decoders uses a table")
    return specs


def _enter(
    problem: Problem, label: str, name: str | Agent, options: dict[str, Any], seed: int
) -> tuple[Contender, Result]:
    decoder = make_decoder(name, problem, **options)
    settings = dict(decoder.settings)
    if "seed" in settings:
        settings["decoder_seed"] = settings.pop("seed")
    if isinstance(name, str) and name != label:
        settings["kind"] = name
    metadata = settings | {
        FORMAT_KEY: FORMAT_VERSION,
        "code": problem.name,
        "noise": problem.noise,
        "p": problem.error_rate,
        "problem": problem.digest(),
        "seed": seed,
    }
    strong_id = hashlib.sha256(json.dumps([label, metadata], sort_keys=True).encode()).hexdigest()
    return Contender(strong_id, name, options, decoder), Result(label, strong_id, metadata)
