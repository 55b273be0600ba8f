"""`qldpc-gym train cycle`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from qldpc_gym._checks import require
from qldpc_gym.cli.options import OUTPUT, code_options, load_code, output_options, seed_option
from qldpc_gym.cli.outputs import check_files, write_outputs
from qldpc_gym.cycles.cycle import SyndromeCycle, check_picture_name
from qldpc_gym.cycles.design.designer import design_cycle
from qldpc_gym.cycles.standard import has_published_cycle
from qldpc_gym.evaluation.engine import evaluate
from qldpc_gym.problems.problem import Problem

_MEASURE_SECONDS = 40
_ROUNDS = 3
_FAILURES = 100
_FEWEST_FAILURES = 10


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
@seed_option
@click.option("--workers", type=int, help="Processes to use.  [default: one for each core]")
@click.option("--plot", type=OUTPUT, help="Draw the cycle's timetable in this .png file.")
@output_options("The JSON file to write.")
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
    reference = "published" if has_published_cycle(css) else "generic"
    report = found.report
    assert report is not None
    try:
        write_outputs({out: found.save, plot: found.draw}, force)
        for path in filter(None, (out, plot)):
            click.echo(f"wrote {path}", err=True)
    finally:
        gain = "large" if report.gain is None else f"about {report.gain:.1f} times fewer failures"
        click.echo(
            f"depth: {found.depth} steps a round, with the reset and the measurement\n"
            f"circuit distance: at most {report.z_distance} in the Z basis, and "
            f"{report.x_distance} in the X basis\n"
            f"gain over the {reference} cycle, as the score estimates it: {gain}"
        )
    if report.interrupted:
        raise click.Abort
    if measure_seconds:
        click.echo(_measured_gain(found, reference, error_rate, measure_seconds, workers))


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
    if not errors:
        return f"no failure in {shots:,} shots"
    return f"{rate:.1e} ({errors:,} of {shots:,} shots)"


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
