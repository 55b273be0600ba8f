"""`design_cycle`: find the shallowest valid cycles, and let many annealing runs compete."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._types import Array
from qldpc_gym.codes.catalogue import as_code
from qldpc_gym.cycles.cycle import DesignReport, SyndromeCycle, cycle_from_steps, reference_steps
from qldpc_gym.cycles.design.annealing import Candidate, Outcome, Shape, anneal
from qldpc_gym.cycles.design.score import Scorers, as_design_rate, check_designable, scoring_work
from qldpc_gym.cycles.design.shapes import group_tiers, lowest_depth, spans
from qldpc_gym.cycles.design.solver import building_work, solver_module
from qldpc_gym.cycles.design.symmetry import Group, find_groups, has_symmetry, parallel_gates
from qldpc_gym.cycles.gates import Gates

_RUNS = 8
_MOST_RUNS = 32
"""Annealing runs in a generation: one for each worker. A time budget lifts the upper limit."""
_WORK = 80
"""Without a time budget, about the most CPU seconds."""
_PATIENCE = 4
"""Without a time budget, the most generations in a row that gain nothing."""
_RUN_WORK = 1.2
_RUN_WORK_A_GATE = 6e-3
_FEWEST_SCORES = 20
_NOTICEABLE = 0.003
_MOST_CPU_SECONDS = 400
_FINAL_EFFORT = 6
"""A multiple of the confirming effort."""
_FINALISTS = 6
_FINAL_SCORES = _FINALISTS + 3
_FINAL_SHARE, _SYMMETRY_SHARE = 0.2, 0.1
"""Of the budget. Where the last scores would take more, they get less effort."""
_LEAST_BUDGET = 2
"""However few seconds are given, symmetries and scores get their shares of so many."""
_GROUPS = 8
"""The most groups that compete."""
_LARGE = 1500
"""From about so many gates, the solver seldom finds a shallow cycle unless they are tied."""
_MOST_GAIN = 30
"""Past it, failures come from logical errors that are too heavy and too many for the score."""

_Task = tuple[Shape, Array | None]


def design_cycle(
    code: Any,
    error_rate: float = 0.002,
    *,
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> SyndromeCycle:
    """Design a syndrome cycle that gives a code's memory circuit a low logical error rate.

    A SAT solver finds the shallowest valid cycles, with the symmetry of the code's graph if it has
    one. Their order of gates is then improved against a score that follows the mean error rate of
    both bases. After Ctrl-C, the best cycle so far is returned, with a warning.

    Args:
        code: A `CSSCode` with its rows and columns in any order, or a name from the catalogue.
        error_rate: The `p` of `memory_circuit` to design for, from 1e-6 to 0.05. The cycle can be
            used at any other.
        seed: Seeds the search. Without `max_seconds`, a seed gives the same cycle for up to eight
            workers, unless the search is cut off after 400 seconds of CPU time.
        max_seconds: The time to take, on the clock. The first call also compiles for a few seconds.
            By default the search does a fixed amount of work: a few CPU minutes at most.
        workers: The number of processes, by default one for each core.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        The cycle, for `memory_circuit` and `Problem.circuit_noise`. Its `report` has upper bounds
        on the circuit's distance, and an estimate of the gain over the generic cycle, or over the
        published one where that applies.

    Raises:
        ValueError: If a number is out of range, or if the code has no logical qubit, more than
            20,000 CNOTs in a round, or a row or a column of weight above 32.
        ImportError: If the `stim` extra is not installed.

    Example:
        >>> cycle = design_cycle("toric2", seed=1, max_seconds=0.3, workers=1)
        >>> cycle.depth
        6
    """
    import loky

    gates = Gates(as_code(code))
    rate = as_design_rate(error_rate)
    if max_seconds is not None:
        max_seconds = real_number("max_seconds", max_seconds, 0, 1e9)
    count = loky.cpu_count() if workers is None else whole_number("workers", workers, 1, 4096)
    if seed is not None:
        seed = whole_number("seed", seed, 0, 2**128) % 2**63
    rng = np.random.default_rng(seed)
    count = min(count, _MOST_RUNS) if max_seconds is None else count
    check_designable(gates)
    solver_module()
    look = "designing: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with progress_bar(progress, total=1, leave=False, bar_format=look, mininterval=0.5) as bar:
        search = _Search(gates, rate, rng, max_seconds, max(count, _RUNS), bar)
        try:
            with _open_map(count) as each:
                search.run(each)
            cycle = search.result(interrupted=False)
        except KeyboardInterrupt:
            if not search.candidates:
                raise
            cycle = search.result(interrupted=True)
    if cycle.report and cycle.report.interrupted:
        warnings.warn("the design was interrupted, so this is its best cycle so far", stacklevel=2)
    elif not search.candidates:
        warnings.warn(
            "no cycle was found in time, so this one is not designed; allow more seconds",
            stacklevel=2,
        )
    return cycle


@contextmanager
def _open_map(workers: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """The workers leave Ctrl-C to this process, and end by themselves if it is killed."""
    if workers == 1:
        yield map
        return
    import signal

    import loky

    quiet = signal.SIGINT, signal.SIG_IGN
    pool = loky.ProcessPoolExecutor(workers, timeout=30, initializer=signal.signal, initargs=quiet)

    def each(function: Callable[..., Any], *columns: Any) -> Iterator[Any]:
        futures = [pool.submit(function, *row) for row in zip(*columns, strict=True)]
        return (future.result() for future in futures)

    try:
        yield each
    finally:
        pool.shutdown(kill_workers=True)


def _run_task(task: _Task, seed: int, limits: tuple[float, float, float]) -> Outcome | None:
    """None if there is no time left to begin it."""
    work, seconds, deadline = limits
    now = time.time()
    shape, start = task
    if now + building_work(shape.scorer.gates, shape.group.gate_class, shape.span) > deadline:
        return None
    return anneal(shape, start, seed, work, min(now + seconds, deadline), deadline - now)


def _rescore(candidate: Candidate, seed: int, factor: float) -> float:
    shape = candidate.shape
    steps = candidate.steps[candidate.shape.group.gate_class]
    depth = shape.scorer.gates.least_depth(steps)
    effort = factor * shape.effort
    return shape.scorer(steps, depth, np.random.default_rng(seed), effort).log


class _Search:
    def __init__(
        self,
        gates: Gates,
        rate: float,
        rng: np.random.Generator,
        max_seconds: float | None,
        runs: int,
        bar: Any,
    ) -> None:
        self.began = time.time()
        self.max_seconds = max_seconds
        self.gates = gates
        self.rng = rng
        self.runs = runs
        self.bar = bar
        self.budget = _WORK if max_seconds is None else max(max_seconds, _LEAST_BUDGET)
        self.groups = find_groups(gates, rng, _SYMMETRY_SHARE * self.budget)
        self.scorers = Scorers(gates, rate, self.budget)
        self.reference, self.reference_depth = reference_steps(gates)
        self.candidates: list[Candidate] = []
        self.scored = 0
        self.work = 0.0
        self.cpu_seconds = 0.0
        self.most_work = _WORK * runs / _RUNS
        self.has_begun = False

    def run(self, each: Callable[..., Iterator[Any]]) -> None:
        self.each = each
        self._find_shapes()
        stale = 0
        while self.candidates and self._seconds_left() > 0:
            if self.max_seconds is None and (self.work >= self.most_work or stale >= _PATIENCE):
                break
            before = self.candidates[0].log_score
            self._compete(self._next_tasks())
            stale = 0 if self.candidates[0].log_score < before - _NOTICEABLE else stale + 1
        finalists = self.candidates[:_FINALISTS]
        factors = [self._final_factor() for _ in finalists]
        scores = self.each(_rescore, finalists, self._seeds(len(finalists)), factors)
        rescored = [one._replace(log_score=new) for one, new in zip(finalists, scores, strict=True)]
        self.candidates = sorted(rescored, key=lambda one: one.log_score)

    def result(self, *, interrupted: bool) -> SyndromeCycle:
        """The best candidate, unless the reference cycle scores better."""
        gates = self.gates
        steps = self.reference
        group = self.groups[-1]
        if self.candidates:
            group = self.candidates[0].shape.group
            steps = self.candidates[0].steps[group.gate_class]
        shared = next(one for one in self.groups if has_symmetry(one, steps, self.reference))
        effort = self.scorers.effort * (1 if interrupted else self._final_factor())
        depth = gates.least_depth(steps)
        scorer = self.scorers.of(shared)
        reference = scorer(self.reference, self.reference_depth, self.rng, effort)
        own = scorer(steps, depth, self.rng, effort) if self.candidates else reference
        if own.log >= reference.log:
            steps = self.reference
            depth = self.reference_depth
            own = reference
        scores = [own]
        if own is not reference and group is not shared:  # its own symmetry finds more errors
            scores.append(self.scorers.of(group)(steps, depth, self.rng, effort))
        z, x = (min(score[side].distance for score in scores) for side in (0, 1))
        # A short search of a large code may find nothing as light as its listed operators.
        z = min(z, int(gates.code.lx.getnnz(axis=1).min()))
        x = min(x, int(gates.code.lz.getnnz(axis=1).min()))
        cycle = cycle_from_steps(gates, steps, depth)
        log_gain = reference.log - own.log
        gain = math.exp(log_gain) if log_gain < math.log(_MOST_GAIN) else None
        cycle.report = DesignReport(z, x, gain, self.scored, interrupted)
        return cycle

    def _find_shapes(self) -> None:
        """Raise the depth until the solver finds a cycle, with the largest symmetry that allows it.

        Cycles of one step more then compete too, as they have more orders to choose from.
        """
        gates = self.gates
        tiers = self._tiers()
        for depth in range(lowest_depth(gates), self.reference_depth):
            for groups in tiers:
                self._start(groups, [(depth, span) for span in spans(gates, depth)])
                if self.candidates:
                    return self._start(groups[:2], [(depth + 1, depth)], len(groups[0].images))
        depth = self.reference_depth
        groups = tiers[0]
        self._start(groups, [(depth, span) for span in spans(gates, depth)])
        if not self.candidates and self._seconds_left() > 0:
            shape = self._shape(self.groups[-1], depth, depth - 1, 1)
            self._compete([(shape, self.reference)])

    def _tiers(self) -> list[list[Group]]:
        tiers = group_tiers(self.groups, _GROUPS)
        if (parallel := parallel_gates(self.gates)) is not None:
            if self.gates.count < _LARGE:
                tiers[-1].append(parallel)
            else:
                tiers.insert(-1, [parallel])
        return tiers

    def _start(self, groups: list[Group], sizes: list[tuple[int, int]], order: int = 0) -> None:
        if self.has_begun and self._seconds_left() <= 0:
            return
        order = order or len(groups[0].images)
        tasks: list[_Task] = []
        began = time.time()
        allowed = _SYMMETRY_SHARE * self.budget
        for group in groups:
            # On a large code, even a group's scorer takes a noticeable part of a short budget.
            if tasks and self.max_seconds is not None and time.time() > began + allowed:
                break
            tasks += [(self._shape(group, depth, span, order), None) for depth, span in sizes]
        self._compete(tasks, is_first=True)

    def _next_tasks(self) -> list[_Task]:
        """The best candidates go on, and some runs start anew in the shapes that have done best."""
        shapes = list({id(one.shape): one.shape for one in self.candidates}.values())
        fresh = self.runs // 4 if shapes[0].group.gate_class.max() < _LARGE else 0
        ranks = (np.arange(self.runs - fresh) * 2 // 3) % len(self.candidates)
        going_on: list[_Task] = [
            (self.candidates[r].shape, self.candidates[r].steps) for r in ranks
        ]
        drawn = (self.rng.geometric(3 / (len(shapes) + 3), fresh) - 1) % len(shapes)
        return going_on + [(shapes[index], None) for index in drawn]

    def _compete(self, tasks: list[_Task], is_first: bool = False) -> None:
        """The first run of a shape is short, and takes only a part of the time that is left."""
        work = min(_RUN_WORK, _RUN_WORK_A_GATE * self.gates.count)
        work = max(work, tasks[0][0].scorer.work(_FEWEST_SCORES))
        work, share = (work / 3, 0.15) if is_first else (work, 1)
        seconds = math.inf if self.max_seconds is None else self._seconds_left()
        limits = [(work, share * seconds, time.time() + seconds)] * len(tasks)
        if not self.has_begun:  # however short the time, an easy code gets a shallow cycle
            own = sum(shape.group is tasks[0][0].group for shape, _ in tasks)
            deadline = time.time() + max(seconds, _LEAST_BUDGET)
            limits[:own] = [(work, share * seconds, deadline)] * own
            self.has_begun = True
        outcomes = self.each(_run_task, tasks, self._seeds(len(tasks)), limits)
        for (shape, _), outcome in zip(tasks, outcomes, strict=True):
            if outcome is None:
                continue
            self.scored += outcome.scored
            self.work += outcome.work
            self.cpu_seconds += outcome.seconds
            if outcome.steps is not None:
                self._enter(Candidate(outcome.log_score, shape, outcome.steps))
            self._show(shape.depth)

    def _enter(self, new: Candidate) -> None:
        """A cycle that comes again gets the mean of its scores."""
        others = []
        for old in self.candidates:
            if old.shape is new.shape and np.array_equal(old.steps, new.steps):
                new = new._replace(log_score=(old.log_score + new.log_score) / 2)
            else:
                others.append(old)
        self.candidates = sorted([*others, new], key=lambda one: one.log_score)

    def _show(self, tried: int) -> None:
        state = f"trying depth {tried}"
        if self.candidates:
            log_score, shape, _ = self.candidates[0]
            state = f"depth {shape.depth}, score {math.exp(log_score):.3g}, {self.scored:,} scored"
        done = max(self.work / self.most_work, self.cpu_seconds / _MOST_CPU_SECONDS)
        if self.max_seconds:
            done = (time.time() - self.began) / self.max_seconds
        self.bar.n = min(done, 1)
        self.bar.set_postfix_str(state)

    def _final_factor(self) -> float:
        needed = _FINAL_SCORES * self.scorers.effort * scoring_work(self.gates)
        return max(min(_FINAL_SHARE * self.budget / needed, _FINAL_EFFORT), 1)

    def _seconds_left(self) -> float:
        """On the clock, they are those before the last scores must begin."""
        if self.max_seconds is None:
            return _MOST_CPU_SECONDS - self.cpu_seconds
        final_effort = _FINAL_SCORES * self.scorers.effort * self._final_factor()
        reserved = min(final_effort * scoring_work(self.gates), self.max_seconds / 2)
        return self.began + self.max_seconds - reserved - time.time()

    def _shape(self, group: Group, depth: int, span: int, order: int) -> Shape:
        effort = self.scorers.effort * order / len(group.images)
        return Shape(group, depth, span, self.scorers.of(group), effort)

    def _seeds(self, count: int) -> list[int]:
        return [int(seed) for seed in self.rng.integers(2**63, size=count)]
