"""The Monte Carlo run."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from inspect import signature
from typing import Never

import numpy as np

from qldpc_gym._checks import real_number, suggestion, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._types import PathLike
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.envs.config import at_rates
from qldpc_gym.evaluation.point import Limits, Point
from qldpc_gym.evaluation.result_writer import open_result_file
from qldpc_gym.evaluation.results import Result
from qldpc_gym.evaluation.specs import RecipeMaker, Spec, read_specs
from qldpc_gym.evaluation.workers import open_workers
from qldpc_gym.problems.problem import Problem, as_seed

DEFAULT_SHOTS = 10_000


def evaluate(
    problem: Problem | Sequence[Problem],
    decoders: Spec | Sequence[Spec] | Mapping[str, Spec] | None = None,
    *,
    error_rates: float | Sequence[float] | None = None,
    max_iter: int | Sequence[int] | None = None,
    policy: QTable | PathLike | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_seconds: float | None = None,
    min_confidence: float | None = None,
    record_confidence: bool = False,
    rounds: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **unknown: Never,
) -> list[Result]:
    """Measure error rates by Monte Carlo simulation, with every decoder on the same shots.

    The shots are those of `problem.sample(shots, seed=seed)`, decoded in chunks. Each decoder stops
    at the first limit that it reaches, or at 10,000 shots if no limit is given. The counts do not
    depend on the number of workers, except under `max_seconds`.

    Args:
        problem: One problem, or a list of them.
        decoders: One decoder, a list of them, or a mapping from labels to them. Each is a name or
            an agent as in `make_decoder`, a pair of that and a dict of options, or text such as
            `"bp:max_iter=30"`. The default is `"rl-relay"`, or `"rl-svns"` if a `policy` is given.
        error_rates: One or more rates to run each problem at. By default it keeps its own priors.
        max_iter: One or more limits on sweeps to run each decoder with. By default it has its own.
            In `rl-relay` it limits only the first leg, so name `rl-svns` or `bp` to study it.
        policy: A Q-table, or its path, for each learned decoder that names none. `rl-relay` takes
            it only if no other decoder could.
        max_shots: Stop a decoder after this many shots, discarded ones included.
        max_errors: Stop a decoder after the chunk in which it reaches this many failures.
        max_seconds: Stop a decoder after the chunk in which it reaches this much decoding time.
        min_confidence: Discard the shots whose `Prediction.confidence` is below this. A decoder may
            have its own threshold among its options.
        record_confidence: Whether to keep a histogram of confidence, for `plot_post_selection`.
        rounds: The rounds of syndrome extraction in a circuit, if the problem does not know them.
            They give the error rate per round.
        seed: Selects the shots. Separate machines need separate seeds.
        out: A file to add the results to, in sinter's CSV format. The same call then resumes the
            run, and a higher limit extends it.
        workers: The number of local workers, by default one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local workers.
        progress: Whether to show a progress bar. By default it is shown on a terminal.
        **unknown: Any other keyword is refused, with the nearest right one.

    Returns:
        One `Result` for each problem, error rate, `max_iter` and decoder, nested in that order. The
        counts include those of earlier runs in `out`.

    Raises:
        ValueError: If a decoder or a setting is not valid, or `out` is damaged or in use.
        TypeError: If `problem` is not a `Problem` or a list of them, or a keyword is unknown.
        OSError: If `out` cannot be written, the scheduler cannot be reached, or workers keep dying.

    Example:
        >>> results = evaluate(Problem.bit_flip("BB72", 0.02), ["bp", "rl-svns"], max_shots=500)
        >>> [(result.decoder, result.shots) for result in results]
        [('bp', 500), ('rl-svns', 500)]
    """
    for name in unknown:
        offer = suggestion(name, [*signature(evaluate).parameters][:-1])
        raise TypeError(f"evaluate() got an unexpected keyword argument {name!r}{offer}")
    limits, seed = _limits(max_shots, max_errors, max_seconds), as_seed(seed)
    bases = list(problem) if isinstance(problem, Sequence) else [problem]
    if not bases or not all(isinstance(base, Problem) for base in bases):
        raise TypeError(f"expected a Problem or a list of them, got {problem!r}")
    requests = read_specs(decoders, policy, min_confidence)
    caps = [{}] if max_iter is None else [{"max_iter": cap} for cap in np.ravel(max_iter).tolist()]
    planned = []
    for place, base in enumerate(bases, 1):
        base._check_has_noise()
        known = _known_rounds(base, rounds)
        for one in at_rates(base, error_rates):
            maker = RecipeMaker(one, seed, bool(record_confidence))
            for cap in caps:
                entries = [maker.recipe_and_result(request, cap) for request in requests]
                planned.append((one, entries))
                for _, empty in entries:  # they follow from the problem, so they are not in the id
                    empty.metadata.update(known)
                    empty._source = f"problem {place}" if len(bases) > 1 else ""
    built = [recipe.built for _, entries in planned for recipe, _ in entries]
    threads = all(decoder is not None and decoder.releases_gil for decoder in built)
    with (
        open_workers(workers, scheduler, threads=threads) as (executor, window),
        open_result_file(out) as (stored, append),
    ):
        points, seen = [], set[str]()
        for one, entries in planned:
            fresh = {
                entry[0].strong_id: entry for entry in entries if entry[0].strong_id not in seen
            }
            seen.update(fresh)
            results = [_resume(empty, stored, out) for _, empty in fresh.values()]
            points.append(Point(one, [entry[0] for entry in fresh.values()], results, seed, limits))
        _run(points, executor, window, append, limits, progress)
    results = [result for point in points for result in point.results]
    # Rows added to a run repeat its stored metadata, or sinter would refuse to combine them.
    described = {empty.strong_id: empty for _, entries in planned for _, empty in entries}
    for result in results:
        result.metadata = described[result.strong_id].metadata | result.metadata
        result._source = described[result.strong_id]._source
    return results


def _known_rounds(problem: Problem, given: int | None) -> dict[str, int]:
    rounds = problem.rounds if given is None else whole_number("rounds", given, 1)
    if problem.rounds not in (None, rounds):
        raise ValueError(f"{problem} has {problem.rounds} rounds, not {rounds}")
    return {} if rounds is None else {"rounds": rounds}


def _resume(empty: Result, stored: dict[str, Result], out: PathLike | None) -> Result:
    total = stored.get(empty.strong_id, empty)
    recorded, given = total.metadata.get("rounds"), empty.metadata.get("rounds")
    if None not in (recorded, given) and recorded != given:
        raise ValueError(
            f"{out} holds this run with {recorded} rounds, not {given}; correct the one that is "
            "wrong, or write to another file"
        )
    return total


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

    shape = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
    with progress_bar(progress, total=100, initial=percent(), bar_format=shape) as bar:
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
