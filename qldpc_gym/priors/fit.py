"""`learn_priors`: count the errors under a model, take the counts as the model, and repeat."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np

from qldpc_gym._checks import require, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._types import Array, PathLike
from qldpc_gym.evaluation.plots import picture_type, save_figure
from qldpc_gym.priors import misfits
from qldpc_gym.priors.counts import Step, count_errors
from qldpc_gym.priors.errors import Errors
from qldpc_gym.priors.picture import plot_fit
from qldpc_gym.priors.pooling import Pooling
from qldpc_gym.priors.record import Record, read_record
from qldpc_gym.problems.priors import shot_chances
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.noise import with_generic_noise
from qldpc_gym.problems.stim.read import ErrorModel, circuit_dem, read_dem
from qldpc_gym.problems.stim.text import circuit_text
from qldpc_gym.problems.twins import merge_twins

_FEWEST_STEPS = 7
_FIRST_EVENTS = 4000
_MOST_FIRST_SHOTS = 4000
_SEED = 0x5EED_0F54_0715
"""Far from any that a person would pick, so the simulated shots are never the recorded ones."""


class Shots(NamedTuple):
    """What was recorded, and in which form."""

    events: Any
    packed: bool
    format: str | None
    appended: bool


class Fit(NamedTuple):
    """A learned problem, and each detector's firing rate in the shots and in the two models."""

    problem: Problem
    shots: int
    decoded: int
    recorded: Array
    before: Array
    after: Array

    def draw(self, path: PathLike) -> None:
        title = f"{self.problem.name}: {self.shots:,} recorded shots"
        save_figure(plot_fit(self.recorded, self.before, self.after, title), path)


def learn_priors(
    problem: Problem,
    events: Any,
    *,
    bit_packed: bool = False,
    in_format: str | None = None,
    appended_observables: bool = False,
    max_shots: int | None = None,
    plot: PathLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Problem:
    """Learn the probability of each error from recorded detection events.

    No true observables are needed. Each step decodes recorded and simulated shots with `rl-relay`,
    and compares how often each error is found in the two. A warning names any detectors that the
    model cannot explain, and shots that are clearly not the problem's are refused.

    Args:
        problem: The errors that can happen, with the priors to start from. A circuit with no noise
            is given generic noise, so the result then has other columns.
        events: Zeros and ones of shape (shots, checks), an iterator of such batches, or the path of
            a file of shots.
        bit_packed: Whether the rows of an array are packed into bytes, as in stim.
        in_format: The format of a file, such as `"b8"`. By default its suffix decides.
        appended_observables: Whether each shot ends with its true observables, as under stim's
            `append_observables=True`. They are ignored.
        max_shots: The most shots to decode, drawn from the whole record. The default takes about
            two minutes of one core, and is 131,072 at most.
        plot: A PNG, SVG or PDF file to write, which shows each detector's firing rate.
        threads: The number of threads, by default one for each core. It does not change the result.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        A copy of the problem with the learned priors. Its `to_dem` gives a stim error model.

    Raises:
        ValueError: If there are no shots or no detectors, or the shots do not fit the problem.
        TypeError: If `problem` is not a `Problem`.
        OSError: If the shots cannot be read, or the plot cannot be written.

    Example:
        >>> device = Problem.bit_flip("BB72", 0.02)
        >>> fitted = learn_priors(device.with_error_rate(0.001), device.sample(2000, seed=1)[1])
        >>> print(f"{fitted.flip_chances.mean():.2f}")
        0.02
    """
    if plot is not None:
        picture_type(plot)
        if not Path(plot).resolve().parent.is_dir():
            raise FileNotFoundError(f"cannot write {plot}: its folder does not exist")
    shots = Shots(events, bit_packed, in_format, appended_observables)
    fit = fit_priors(problem, shots, max_shots, threads, progress)
    if plot is not None:
        fit.draw(plot)
    return fit.problem


def fit_priors(
    problem: Problem,
    shots: Shots,
    max_shots: int | None,
    threads: int | None,
    progress: bool | None,
) -> Fit:
    if not isinstance(problem, Problem):
        raise TypeError(
            "expected a Problem, such as Problem.from_circuit(circuit), got "
            f"{type(problem).__name__}"
        )
    threads = loky.cpu_count() if threads is None else whole_number("threads", threads, 1, 4096)
    max_shots = None if max_shots is None else whole_number("max_shots", max_shots, 1)
    if not problem.h.shape[0]:
        raise ValueError(f"{problem} has no detectors, so there is nothing to learn from")
    noisy = _with_noise(problem)
    errors = Errors(noisy)
    record = read_record(
        shots.events,
        errors.h.getnnz(axis=1),
        packed=shots.packed,
        max_shots=max_shots,
        format=shots.format,
        appended=shots.appended,
        expected=shot_chances(noisy.h, noisy.observables, noisy.flip_chances),
    )
    pooling = Pooling(errors)
    chances = _scaled(errors, record)
    steps = _steps(record)
    for finding in misfits.before_learning(errors, record, chances):
        warnings.warn(finding, stacklevel=3)
    work = sum(step.recorded + step.simulated for step in steps)
    shape = "{l_bar}{bar}| [{elapsed}<{remaining}]"  # no count: it is not that of the file's shots
    with (
        ThreadPoolExecutor(threads) as pool,
        progress_bar(progress, desc="learning priors", total=work, bar_format=shape) as bar,
    ):
        for step in steps:
            counts = count_errors(errors, chances, record, step, pool, bar.update)
            chances = pooling.chances(counts)
    before = errors.firing(errors.start)
    after = errors.firing(chances)
    for finding in misfits.after_learning(record, after, counts.unexplained):
        warnings.warn(finding, stacklevel=3)
    rates = record.fired / record.shots, before, after
    return Fit(errors.as_given(chances), record.shots, len(record.sample), *rates)


def _with_noise(problem: Problem) -> Problem:
    """The problem itself, unless it has no noise and its circuit says what noise it could have."""
    origin = problem._origin
    if problem.error_rate == 0:
        return problem.with_error_rate(0.001)
    # A gauge is an error of chance one half, also with no noise.
    if not np.isin(problem.flip_chances, (0, 0.5)).all() or not (origin and origin.is_circuit):
        return problem
    warnings.warn(
        "the circuit has no noise, so learning starts from generic noise on every gate, reset, "
        "measurement and idle qubit",
        stacklevel=4,
    )
    noisy = with_generic_noise(require("stim", "stim").Circuit(origin.text))
    h, observables, chances = merge_twins(read_dem(circuit_dem(noisy, gauges=origin.gauges)))
    seen = h.getnnz(axis=0) > 0  # the others would keep a chance that was made up
    return Problem._from_mechanisms(
        ErrorModel(h[:, seen], observables[:, seen], chances[seen]),
        origin._replace(text=circuit_text(noisy)),
        noise="circuit",
        name=problem.name,
        rounds=problem.rounds,
    )


def _scaled(errors: Errors, record: Record) -> Array:
    """The starting chances times the factor that gives as many events as were recorded.

    Shots from a model that is far too noisy would take long to decode, and tell nothing.
    """
    free = ~errors.settled
    low = -20.0
    high = 20.0
    if not free.any():
        return errors.start
    recorded = (record.fired[free].sum() + 1) / record.shots
    for _ in range(16):
        middle = (low + high) / 2
        chances = errors.bounded(errors.start * np.exp(middle))
        low, high = (
            (middle, high) if errors.firing(chances)[free].sum() < recorded else (low, middle)
        )
    return chances


def _steps(record: Record) -> list[Step]:
    """Each step decodes twice as many shots as the last: a rough model needs few to improve."""
    shots = len(record.sample)
    events = (record.fired.sum() + 1) / record.shots
    first = int(np.clip(_FIRST_EVENTS / events, 16, _MOST_FIRST_SHOTS))
    count = max((shots // first).bit_length(), _FEWEST_STEPS)
    sizes = [max(shots >> halvings, first) for halvings in reversed(range(count))]
    return [Step(min(size, shots), size, _SEED + index) for index, size in enumerate(sizes)]
