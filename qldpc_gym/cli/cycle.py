"""`qldpc-gym train cycle`."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from qldpc_gym._checks import require
from qldpc_gym.circuits.cycles import has_published_cycle
from qldpc_gym.circuits.syndrome import SyndromeCycle, check_picture_name
from qldpc_gym.cli.options import OUTPUT, check_files, code_options, force_option, load_code
from qldpc_gym.design.designer import design_cycle
from qldpc_gym.evaluation.engine import evaluate
from qldpc_gym.problems.problem import Problem

_MEASURE_SECONDS, _ROUNDS, _FAILURES, _FEWEST_FAILURES = 40, 3, 100, 10


@click.command()
@code_options
@click.option("--error-rate", type=float, default=0.002, help="The error rate to design for.")
@click.option(
    "--max-seconds",
    type=float,
    help="Take about this long.  [default: a fixed amount of work, a few CPU minutes at most]",
)
@click.option(
    "--measure-seconds",
    type=click.FloatRange(0),
    help="Then decode this cycle and the generic or published one for up to this long.  "
    f"[default: {_MEASURE_SECONDS}, but 0 with --max-seconds]",
)
@click.option("--seed", type=int, default=0, help="Seeds the search.")
@click.option("--workers", type=int, help="Processes to use.  [default: one for each core]")
@click.option("--plot", type=OUTPUT, help="Draw the cycle's timetable in this .png file.")
@click.option("--out", type=OUTPUT, required=True, help="The JSON file to write.")
@force_option
def cycle(
    code: str | None,
    hx: Path | None,
    hz: Path | None,
    layout: str | None,
    error_rate: float,
    max_seconds: float | None,
    measure_seconds: float | None,
    seed: int,
    workers: int | None,
    plot: Path | None,
    out: Path,
    force: bool,
) -> None:
    """Design a code's syndrome cycle: the order of the CNOTs that measure its checks.

    Give --code, or --hx with --hz. `evaluate --noise circuit --cycle` takes the result. After
    Ctrl-C, the best cycle so far is written.
    """
    if (code is None) == (hx is None and hz is None):
        raise click.UsageError("give either --code, or --hx with --hz")
    check_files([hx, hz], [out, plot], force)
    if plot:
        check_picture_name(plot)
    if measure_seconds is None:
        measure_seconds = _MEASURE_SECONDS if max_seconds is None else 0
    if measure_seconds:
        require("stim", "stim")
    css = load_code(code, hx, hz, layout)
    with _terminated_as_interrupted():
        found = design_cycle(css, error_rate, seed=seed, max_seconds=max_seconds, workers=workers)
    diverted = [_write(found.save, out, force)]
    if plot:
        diverted.append(_write(found.draw, plot, force))
    reference = "published" if has_published_cycle(css) else "generic"
    report = found.report
    assert report is not None
    estimate = "large" if report.gain is None else f"about {report.gain:.1f} times fewer failures"
    click.echo(
        f"depth: {found.depth} steps a round, with the reset and the measurement\n"
        f"circuit distance: at most {report.z_distance} in the Z basis, and {report.x_distance} "
        f"in the X basis\ngain over the {reference} cycle, as the score estimates it: {estimate}"
    )
    if any(diverted):
        raise click.ClickException("; ".join(filter(None, diverted)))
    if report.interrupted:
        raise click.Abort
    if measure_seconds:
        click.echo(_measured_gain(found, reference, error_rate, measure_seconds, workers))


def _write(write: Callable[[Path], None], path: Path, force: bool) -> str | None:
    """If the path is no longer free, write to a new one, and return a line that says so."""
    try:
        with _claimed(path, force):
            write(path)
    except OSError as error:
        folder = path.parent if isinstance(error, FileExistsError) else None
        handle, spare = tempfile.mkstemp(path.suffix, f"{path.stem}-", folder)
        os.close(handle)
        write(Path(spare))
        return f"cannot write {path}: {error.strerror or error}. The result is in {spare}"
    click.echo(f"wrote {path}", err=True)
    return None


@contextmanager
def _claimed(path: Path, force: bool) -> Iterator[None]:
    """Of two runs that end together, only one gets the path."""
    is_device = path.exists() and not path.is_file()
    if force or is_device:
        yield
        return
    try:
        path.resolve().touch(exist_ok=False)
    except FileExistsError:
        raise FileExistsError("a file appeared there during the run") from None
    try:
        yield
    except BaseException:
        path.resolve().unlink(missing_ok=True)
        raise


def _measured_gain(
    found: SyndromeCycle, reference: str, rate: float, seconds: float, workers: int | None
) -> str:
    """The rates are the means of both bases."""
    problems = [
        Problem.circuit_noise(found.code, rate, _ROUNDS, basis, cycle=one)
        for one in ("generic" if reference == "generic" else None, found)
        for basis in "zx"
    ]
    limits: dict[str, Any] = {"max_errors": _FAILURES, "max_seconds": seconds / len(problems)}
    results = evaluate(problems, "rl-relay", workers=workers, **limits)
    pairs = results[:2], results[2:]
    other, own = (sum(one.error_rate for one in pair) / 2 for pair in pairs)
    errors = [sum(one.errors for one in pair) for pair in pairs]
    shots = [sum(one.shots for one in pair) for pair in pairs]
    gain = "unknown, as too few shots failed"
    if min(errors) >= _FEWEST_FAILURES:
        gain = f"{other / own:.1f} times fewer failures"
    return (
        f"measured gain: {gain}\nerror rate of rl-relay over {_ROUNDS} rounds, as the mean of both "
        f"bases: {_with_counts(own, errors[1], shots[1])}, and "
        f"{_with_counts(other, errors[0], shots[0])} with the {reference} cycle"
    )


def _with_counts(rate: float, errors: int, shots: int) -> str:
    return (
        f"{rate:.1e} ({errors:,} of {shots:,} shots)"
        if errors
        else f"no failure in {shots:,} shots"
    )


@contextmanager
def _terminated_as_interrupted() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which then also keeps the best cycle."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
