"""The run: a pilot, a search for light failures, and then repeats until the budget ends."""

import math
import numbers
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from qldpc_gym._checks import whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._types import PathLike
from qldpc_gym.evaluation.rare import judge as judging
from qldpc_gym.evaluation.rare.estimate import Estimate, Failure
from qldpc_gym.evaluation.rare.judge import Judge
from qldpc_gym.evaluation.rare.levels import levels_of
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.pilot import make_plan, start_lower
from qldpc_gym.evaluation.rare.rows import Rows
from qldpc_gym.evaluation.rare.run import Run
from qldpc_gym.evaluation.rare.search import run_search
from qldpc_gym.evaluation.rare.store import open_estimates
from qldpc_gym.evaluation.rare.sums import ALL, TOTAL, no_sums
from qldpc_gym.evaluation.rare.thinning import run_repeat
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest, ignore_confidence
from qldpc_gym.evaluation.rare.wiring import WiringCheck
from qldpc_gym.evaluation.specs import check_can_fail
from qldpc_gym.evaluation.workers import open_workers
from qldpc_gym.problems.problem import Problem, as_seed

DEFAULT_SECONDS = 60.0

_SEARCH_SHARE, _SEARCH_TASKS = 0.12, 4
_LAST_SHARE = 0.02
"""For peeling the lightest errors that thinning reached."""
_REPEATS, _FEWEST_REPEATS = 20, 6
_SHORTEST_TASK = {"seconds": 0.4, "shots": 0.0}
"""In a shorter one, the overhead of the calls would take most of the time."""
_LONGEST_TASK = {"seconds": 120.0, "shots": 1e7}
_LONG_RUN = {"seconds": 600.0, "shots": 5e7}
"""Past this budget, the pilot and the search grow only as its square root."""
_WORTH_PROCESSES = 30
"""From so many seconds on. Threads start at once, but share the work between decodings."""
_SLOW_STEP = 0.005
"""Seconds to take one failing error down one level."""
_SAVE_SECONDS = 5
_RETRIES, _RETRY_BATCH, _RETRY_SHARE = 256, 32, 0.005
"""Known failures are decoded again up to so many times, within this share of the budget."""


def estimate_error_rate(
    problem: Problem,
    decoder: Any = None,
    *,
    max_seconds: float | None = None,
    max_shots: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate an error rate that is too low to sample, and find the lightest errors that fail.

    It samples failures at a higher noise, and removes their faults at random, level by level, down
    to the problem's own noise. A separate search looks for light failures that this could miss. A
    shot fails as in `evaluate`. The estimate warns, with its reasons, if it is not reliable.

    Args:
        problem: What to decode, at the noise of interest. Without observables, any difference
            between the correction and the error is a failure.
        decoder: One decoder in any form that `evaluate` takes, or a `Decoder`. It may also be any
            object with a method `decode_batch(syndromes)` or `decode(syndrome)` that returns
            corrections or predicted observables, such as a `pymatching.Matching`. That is first
            checked against the problem's columns and observables. The default is `"rl-relay"`.
        max_seconds: How long to run, by the clock and without compiling. The default is 60. Work
            that has begun is finished, so a run can take somewhat longer.
        max_shots: A budget of errors to decode, in place of `max_seconds`. The result then depends
            only on the seed and the number of workers.
        seed: Selects the random choices.
        out: A JSON file to keep the estimate in, beside any others that it holds. The same call
            then resumes the run, and a larger budget extends it.
        workers: The number of local workers, by default one for each core. A decoder that cannot be
            pickled gets one.
        scheduler: The address of a Dask scheduler, to use in place of local workers.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        An `Estimate`, with the `error_rate`, its `interval()`, whether it `is_reliable`, the
        `curve` from the sampled noise down, and the `lightest_errors`.

    Raises:
        ValueError: If the problem has no noise or is a circuit without observables, the budget is
            not positive, the decoder is not valid or was built for other matrices, or `out` is
            another kind of file, damaged or in use.
        TypeError: If `problem` is not a `Problem`, or `decoder` is no decoder.
        OSError: If `out` cannot be written, the scheduler cannot be reached, or workers keep dying.

    Example:
        >>> found = estimate_error_rate(Problem.bit_flip("Steane", 1e-6), "bp", max_shots=100_000)
        >>> f"{found.error_rate:.0e}", found.is_reliable, found.lightest_errors.shape[1]
        ('1e-06', True, 7)
    """
    unit, budget = read_budget(max_seconds, max_shots)
    check_problem(problem)
    under_test = DecoderUnderTest(problem, decoder, as_seed(seed), needs_id=out is not None)
    if not under_test.is_picklable:
        if scheduler is not None or workers not in (None, 1):
            raise ValueError(
                f"{under_test.label} cannot be pickled, so it runs only with workers=1"
            )
        workers = 1
    threads = under_test.releases_gil and (unit == "shots" or budget < _WORTH_PROCESSES)
    shape = "{l_bar}{bar}| [{elapsed}{postfix}]"
    with (
        warnings.catch_warnings(),
        open_workers(workers, scheduler, threads=threads) as (executor, window),
        open_estimates(out, under_test.identity(unit)) as (stored, save),
        progress_bar(progress, total=100, desc=under_test.label, bar_format=shape) as bar,
    ):
        ignore_confidence()
        driver = _Driver(under_test, unit, budget, executor, lambda: max(window() // 2, 1), stored)
        saved = -math.inf
        try:
            for run in driver.steps():
                if out is not None and judging.clock() > saved + _SAVE_SECONDS:
                    save(driver.estimate(), run)
                    saved = judging.clock()
                if not bar.disable:
                    bar.set_postfix_str(driver.status(), False)
                    bar.update(min(100 * run.spent / budget, 100) - bar.n)
        except (ChildProcessError, ConnectionError):  # the workers are gone, but not their results
            if out is not None:
                save(driver.estimate(), driver.run)
            raise
        bar.update(100 - bar.n)
        save(found := driver.estimate(), driver.run)
    if not found.is_reliable:
        warnings.warn(
            f"the estimate for {found.decoder} on {problem} is not reliable: "
            + "; ".join(found.doubts),
            stacklevel=2,
        )
    return found


def read_budget(seconds: Any, shots: Any) -> tuple[str, float]:
    """Its unit and its size."""
    if shots is not None:
        if seconds is not None:
            raise ValueError("give one budget: max_seconds or max_shots, not both")
        return "shots", whole_number("max_shots", shots, 1)
    seconds = DEFAULT_SECONDS if seconds is None else seconds
    if not isinstance(seconds, numbers.Real) or not 0 < float(seconds) < math.inf:
        raise ValueError(f"max_seconds must be a positive, finite number, got {seconds!r}")
    return "seconds", float(seconds)


def check_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"expected a Problem, such as Problem.bit_flip(code, 0.01), got {problem!r}"
        )
    check_can_fail(problem)
    problem._check_has_noise()
    if not problem.priors[:, 1:].any():
        raise ValueError(
            f"the priors of {problem} are all 0, so there is no noise and no error rate to estimate"
        )


def _task(work: Callable[..., Any], setting: tuple[Any, ...], *arguments: Any) -> Any:
    return work(Judge(*setting), *arguments)


class _Driver:
    """Results count in the order of their tasks, and every task that starts is waited for.

    Dropping the slow ones would bias the estimate, as they hold the large families.
    """

    def __init__(
        self,
        under_test: DecoderUnderTest,
        unit: str,
        budget: float,
        executor: Executor,
        workers: Callable[[], int],
        stored: Run | None,
    ) -> None:
        self._under_test = under_test
        self._unit = unit
        self._budget = budget
        self._trial = min(budget, math.sqrt(budget * _LONG_RUN[unit]))
        self._executor = executor
        self._workers = workers
        self.noise = Noise(under_test.problem)
        self._seed = under_test.metadata["seed"]
        self._wiring = WiringCheck(under_test, self.noise)
        self._wiring.check()
        self._judge = Judge(under_test, self.noise, unit, [self._seed, 0])
        self._verdicts: dict[int, str] = {}
        self._checked = judging.clock()
        if stored is None:
            plan, seeds = make_plan(self._judge, self._trial, budget * self._sharers)
            stored = Run(plan, no_sums(len(plan.scales)), seeds, decoded=self._judge.shots)
        self.run = stored

    @property
    def _sharers(self) -> int:
        """How many tasks spend the same part of the budget. Only seconds pass for all at once."""
        return self._workers() if self._unit == "seconds" else 1

    def steps(self) -> Iterator[Run]:
        """Spend the rest of the budget, and yield after each step."""
        self._review_failures()
        self._left()
        yield self.run
        owed = min(_SEARCH_SHARE * self._trial - self.run.searched, self._left() / 2)
        if owed > _SEARCH_SHARE * self._trial / 4:
            yield from self._search(owed)
        run, last = self.run, min(_LAST_SHARE * self._trial, _LONGEST_TASK[self._unit])
        repeats = run.repeats
        if not repeats and len(run.lightest) and self._unit == "seconds":
            weight, work = int(run.lightest.sizes[0]), self._left() * self._sharers
            run.plan = start_lower(self._judge, run.plan, weight, self._trial, work)
            run.sums = no_sums(len(run.plan.scales))
        yield from self._repeat(last)
        if run.repeats > repeats:
            finds = self._submit_search(run.lightest, run.listed, last).result()
            run.add_last_finds(finds, self.noise)
            self._review_failures()
            self._left()

    def _review_failures(self) -> None:
        """Known failures may show that the decoder is miswired, or that it answers at random."""
        under_test = self._under_test
        cores = self.run.cores
        self._wiring.check(cores.take(np.flatnonzero(cores.sizes == 1)).items)
        if under_test.releases_gil or not len(cores):  # a kernel's answer follows from the syndrome
            return
        logs = self.noise.log_contained(cores)
        odds = np.exp(logs - logs.max())
        rng = np.random.default_rng([self._seed, self.run.tasks, 1])
        started = judging.clock()
        for tried in range(_RETRY_BATCH, _RETRIES + 1, _RETRY_BATCH):
            again = cores.take(rng.choice(len(cores), _RETRY_BATCH, p=odds / odds.sum()))
            under_test.is_random = under_test.is_random or not self._judge.fails_afresh(again).all()
            spent = judging.clock() - started if self._unit == "seconds" else tried
            if under_test.is_random or spent > _RETRY_SHARE * self._trial:
                return

    def _left(self) -> float:
        now, run = judging.clock(), self.run
        run.seconds, self._checked = run.seconds + now - self._checked, now
        run.spent = run.seconds if self._unit == "seconds" else run.decoded
        return self._budget - run.spent

    def _submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self.run.tasks += 1
        setting = self._under_test, self.noise, self._unit, [self._seed, self.run.tasks]
        return self._executor.submit(_task, work, setting, *arguments)

    def _submit_search(self, seeds: Rows, listed: int | None, allowance: float) -> Future[Any]:
        run = self.run
        return self._submit(run_search, run.cores, seeds, listed, allowance, run.plan.shot_cost)

    def _search(self, cost: float) -> Iterator[Run]:
        run, halfway, unaided = self.run, self.run.cores, np.zeros(0, np.uint64)
        turns = max(_SEARCH_TASKS, math.ceil(cost / _LONGEST_TASK[self._unit]))
        turns = 2 if cost < _SHORTEST_TASK[self._unit] else turns
        for turn in range(turns):
            if turn == turns // 2:
                halfway, unaided = run.cores, unaided[:0]
            count, futures = self._workers(), []
            allowance = cost / turns * self._sharers / count
            for worker in range(count):
                seeds = run.lightest.take(np.arange(worker, len(run.lightest), count))
                listed = None if worker else run.listed
                futures.append(self._submit_search(seeds, listed, allowance))
            for future in futures:
                finds = future.result()
                run.add_finds(finds, self.noise)
                unaided = np.intersect1d(np.concatenate([unaided, finds.unaided]), run.cores.keys())
            run.searched += cost / turns
            self._review_failures()
            self._left()
            yield run
        run.settle(halfway, unaided, self.noise)

    def _repeat(self, reserve: float) -> Iterator[Run]:
        run, pending = self.run, deque[tuple[Future[Any], float]]()
        usual = min(self._budget / _REPEATS, _LONGEST_TASK[self._unit])
        usual = max(usual, min(self._budget / _FEWEST_REPEATS, _SHORTEST_TASK[self._unit]))
        step_cost = run.plan.particle_cost / len(run.plan.scales)
        is_slow = self._unit == "seconds" and step_cost > _SLOW_STEP
        while True:
            count = self._workers()
            while len(pending) < (count if count == 1 else 2 * count):
                left = self._left() - reserve - sum(cost for _, cost in pending) / self._sharers
                if left < usual / 4 and (run.repeats or pending):
                    break
                cost = max(min(usual * self._sharers / count, 0.7 * left), usual / 4 / count)
                order = run.order(cost, max(left, 0) + 2 * usual, self.noise)
                order = order._replace(is_slow=is_slow)
                pending.append((self._submit(run_repeat, order, run.cores), cost))
            if not pending:
                return
            run.add_repeat(pending.popleft()[0].result(), self.noise)
            self._left()
            yield run

    def status(self) -> str:
        if not self.run.repeats:
            return "searching for light failures"
        level = levels_of(self.run, self.noise, is_random=self._under_test.is_random)[-1]
        return f"{level.error_rate:.1e} from {level.ancestors:.0f} ancestors"

    def estimate(self) -> Estimate:
        run, under_test, noise = self.run, self._under_test, self.noise
        keys, known = run.lightest.keys().tolist(), self._verdicts
        new = np.flatnonzero([key not in known for key in keys])
        known |= zip(
            [keys[at] for at in new], self._judge.verdicts(run.lightest.take(new)), strict=True
        )
        self._verdicts = {key: known[key] for key in keys}
        paulis = [""] if noise.values == 1 else ["X", "Z", "Y"]
        failures = tuple(
            Failure(
                [f"{paulis[fault % noise.values]}{fault // noise.values}" for fault in faults],
                noise.columns.take(np.array(faults, np.int64)).lists(),
                noise.checks.take(np.array(faults, np.int64)).lists(),
                known[key],
            )
            for key, faults in zip(keys, run.lightest.lists(), strict=True)
        )
        rounds = {} if under_test.problem.rounds is None else {"rounds": under_test.problem.rounds}
        return Estimate(
            decoder=under_test.label,
            strong_id=under_test.identity(self._unit),
            metadata=under_test.metadata | rounds,
            curve=levels_of(run, noise, is_random=under_test.is_random),
            shots=run.shots,
            errors=int(run.sums[0, ALL, TOTAL]),
            repeats=run.repeats,
            decoded=run.decoded,
            seconds=run.seconds,
            columns=under_test.problem.h.shape[1],
            failures=failures,
        )
