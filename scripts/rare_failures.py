"""The estimates in docs/results.md and paper.md. Budgets on one worker are in CPU time.

Needs the `benchmark` extra.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
from reports.cases import surface_circuit
from reports.exact_rates import KNOWN
from reports.timing import SEED, race, timed

from qldpc_gym import Problem, Result, estimate_error_rate, evaluate, make_decoder
from qldpc_gym._checks import require
from qldpc_gym.envs.config import NOISE_MODELS
from qldpc_gym.evaluation.plots import (
    draw_curve,
    draw_estimate,
    log_noise_axis,
    new_figure,
    save_figure,
)
from qldpc_gym.evaluation.rare import judge
from qldpc_gym.evaluation.rare.estimate import Estimate, Level
from qldpc_gym.evaluation.rare.report import format_estimates, format_level
from qldpc_gym.evaluation.report import format_rate

_COVERAGE_HEADINGS = "Covered", "Reliable", "Reliable and covered", "Mean / exact", "Median width"

FLOOR_DECODERS = ("rl-svns", "svns-shuffled", "bp")
FLOORS = {
    "B1": ("bit-flip", 0.01, (0.05, 0.06, 0.08)),
    "B2": ("depolarizing", 0.0001, (0.06, 0.08, 0.1)),
    "A5": ("depolarizing", 0.001, (0.06, 0.08, 0.1)),
    "BB144": ("depolarizing", 0.0005, (0.06, 0.08, 0.1)),
    "BB288": ("depolarizing", 0.007, (0.08, 0.09, 0.1)),
}
"""For each code: its noise, the target, and the rates that are sampled."""


@contextmanager
def cpu_time() -> Iterator[None]:
    """Other work on the machine then does not shorten a budget. The tables show the doubts."""
    with mock.patch.object(judge, "clock", time.process_time), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the estimate for")
        yield


def on_one_core(problem: Problem, decoder: Any, seconds: float, **options: Any) -> Estimate:
    with cpu_time():
        options = {"seed": SEED, "progress": False} | options
        return estimate_error_rate(problem, decoder, max_seconds=seconds, workers=1, **options)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def estimate_cells(found: Estimate) -> list[str]:
    reliable = "yes" if found.is_reliable else "no"
    return [format_level(found.curve[-1]), f"{found.ancestors:,.0f} of {found.errors:,}", reliable]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--seconds", default=10.0, show_default=True)
def exact(seconds: float) -> None:
    """One estimate of each rate that is known exactly."""
    print_row("Problem", "Exact", "Estimate (95%)", "Ancestors", "Reliable")
    for name, build in KNOWN.items():
        problem, decoder, rate = build()
        print_row(name, f"{rate:.2e}", *estimate_cells(on_one_core(problem, decoder, seconds)))


@main.command()
@click.option("--seconds", default=1.0, show_default=True)
@click.option("--seeds", default=100, show_default=True)
@click.option("--only", default="", help="A part of the names of the problems to run.")
def coverage(seconds: float, seeds: int, only: str) -> None:
    """How often the 95% interval holds the exact rate."""
    print_row("Problem", *_COVERAGE_HEADINGS)
    for name in filter(lambda name: only in name, KNOWN):
        problem, decoder, rate = KNOWN[name]()
        runs = [on_one_core(problem, decoder, seconds, seed=seed) for seed in range(seeds)]
        print_row(name, *_coverage([run.curve[-1] for run in runs], rate))


def _coverage(runs: list[Level], rate: float) -> list[object]:
    low, high = np.array([run.interval() for run in runs]).T
    covered = (low <= rate) & (rate <= high)
    reliable = np.array([not run.doubts for run in runs])
    ratios = np.array([0 if run.is_upper_bound else run.error_rate / rate for run in runs])
    mean = f"{ratios.mean():.3f} ± {ratios.std() / len(runs) ** 0.5:.3f}"
    width = f"{1 / np.median(low / high):.2f}"
    return [covered.sum(), reliable.sum(), (covered & reliable).sum(), mean, width]


def sample_matching(sampler: Any, matching: Any, shots: float) -> Result:
    """Direct sampling from an error model, by stim and PyMatching alone."""
    result = Result("PyMatching", "", {})
    while result.shots < shots:
        events, flips, _ = sampler.sample(100_000, bit_packed=True)
        predicted = matching.decode_batch(
            events, bit_packed_shots=True, bit_packed_predictions=True
        )
        result.shots += len(flips)
        result.errors += int((predicted != flips).any(axis=1).sum())
    return result


@main.command()
@click.option("--seconds", default=15.0, show_default=True, help="For each estimate.")
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the sampled shots.")
def sampled(seconds: float, scale: float) -> None:
    """Estimates beside direct sampling, near a rate of 1e-7."""
    print_row(
        "Problem", "Failures", "Sampled (95%)", "Seconds", "Estimate (95%)", "Ancestors", "Reliable"
    )

    def compare(name: str, sample: Callable[[], Result], problem: Problem, decoder: Any) -> None:
        spent, result = timed(sample)
        found = on_one_core(problem, decoder, seconds)
        counts = f"{result.errors} of {result.shots:,}"
        print_row(name, counts, format_rate(result), f"{spent:.0f}", *estimate_cells(found))

    flips = Problem.bit_flip("BB144", 0.007)
    compare(
        "BB144, bit flips at 0.007, `rl-svns`",
        lambda: evaluate(flips, "rl-svns", max_shots=int(8e7 * scale), seed=SEED, workers=1)[0],
        flips,
        "rl-svns",
    )
    model = surface_circuit(5, 5, 1e-4).detector_error_model(decompose_errors=True)
    matching = require("pymatching", "benchmark").Matching.from_detector_error_model(model)
    compare(
        "Surface circuit, d = 5, at 1e-4, PyMatching",
        partial(sample_matching, model.compile_sampler(seed=SEED), matching, 2e8 * scale),
        Problem.from_dem(model).merged(),
        matching,
    )


@main.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--divide", default=1.0, help="Divide every prior by this.")
@click.option("--seconds", default=60.0, show_default=True)
@click.option("--seed", default=SEED, show_default=True)
@click.option("--workers", default=1, show_default=True, help="With more, time is by the clock.")
@click.option("--out", type=click.Path(dir_okay=False), help="A file to resume from.")
def circuit(
    file: Path, divide: float, seconds: float, seed: int, workers: int, out: str | None
) -> None:
    """`rl-relay` on a stim circuit, and the time that sampling would take to be as precise."""
    stim = require("stim", "stim")
    problem = Problem.from_circuit(stim.Circuit.from_file(file), name=file.stem)
    problem = problem.with_priors(problem.flip_chances / divide)
    options: dict[str, Any] = {"seed": seed, "out": out, "progress": None}
    if workers == 1:
        found = on_one_core(problem, "rl-relay", seconds, **options)
    else:
        found = estimate_error_rate(
            problem, "rl-relay", max_seconds=seconds, workers=workers, **options
        )
    print(format_estimates([found]))
    if found.is_upper_bound:
        return
    low, high = found.interval()
    failures = 1
    while np.divide(*Result("", "", {}, 10**15, failures).interval()) < low / high:
        failures += 1
    for name, per_shot in _seconds_per_sampled_shot(problem).items():
        needed = per_shot * failures / found.error_rate
        print(
            f"{name} takes {1e6 * per_shot:.1f} µs a shot, so {needed:,.0f} s for "
            f"{failures} failures: {needed / found.seconds / workers:.1f} times as long"
        )


def _seconds_per_sampled_shot(problem: Problem, shots: int = 20_000) -> dict[str, float]:
    """The CPU time of a shot. That of building a decoder or a sampler is left out."""
    run = partial(evaluate, problem, "rl-relay", workers=1, progress=False)
    decoder = make_decoder("rl-relay", problem)
    sampler = problem.to_dem().compile_sampler()
    setup, whole, packed = race(
        partial(run, max_shots=128),
        partial(run, max_shots=shots + 128),
        lambda: decoder.predict(sampler.sample(shots, bit_packed=True)[0], bit_packed=True),
        passes=1,
    )
    return {"evaluate": (whole - setup) / shots, "stim with predict": packed / shots}


@main.command()
@click.option("--seconds", default=120.0, show_default=True, help="For each code and decoder.")
@click.option("--only", multiple=True, type=click.Choice(list(FLOORS)), help="One code to run.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/floors")
def paper(seconds: float, only: tuple[str, ...], out: Path) -> None:
    """The paper's five codes, down to their floors. It goes on from the files in --out."""
    out.mkdir(parents=True, exist_ok=True)
    figure = new_figure(11, 7.2)
    *panels, key = figure.subplots(2, 3, sharey=True).ravel()
    names = "Estimate (95%)", "Ancestors", "Reliable", "Last reliable rate", "At least", "Lightest"
    print_row("Code", "p", "Decoder", *names)
    for axes, (code, (noise, target, rates)) in zip(panels, FLOORS.items(), strict=True):
        if only and code not in only:
            continue
        problem = NOISE_MODELS[noise](code, target)
        for style, name in enumerate(FLOOR_DECODERS):
            found = on_one_core(problem, name, seconds, out=out / f"{code}.json")
            first = found.failures[0]
            bound = f"{found.lower_bound:.1e}"
            lightest = f"{len(first.names)}, {first.verdict}"
            last = _last_reliable(found, target)
            print_row(
                code, f"{target:g}", f"`{name}`", *estimate_cells(found), last, bound, lightest
            )
            draw_estimate(axes, found, target, style, float)
            limits: dict[str, Any] = {"max_errors": 50, "max_shots": 16_384, "workers": 1}
            results = evaluate(
                problem, name, error_rates=rates, seed=SEED, out=out / f"{code}.csv", **limits
            )
            draw_curve(axes, list(zip(rates, results, strict=True)), name, style, "-")
        axes.set(title=f"{code}, {noise}", xlabel="physical error rate p", yscale="log")
        axes.set_ylim(1e-15, 1)
        axes.grid(alpha=0.2)
        log_noise_axis(axes)
    for style, name in enumerate(FLOOR_DECODERS):
        key.plot([], [], color=f"C{style}", lw=4, label=name)
    for form, name in ("-o", "sampled"), (":D", "estimated"), ("x", "not reliable"):
        key.plot([], [], form, color="0.3", mfc="none" if "D" in form else "0.3", label=name)
    key.legend(loc="center", frameon=False)
    key.axis("off")
    figure.supylabel("frame error rate", fontsize="medium")
    save_figure(figure, out / "paper-floors.png", dpi=90)


def _last_reliable(found: Estimate, target: float) -> str:
    """Where the curve ends, if it is reliable only higher up."""
    reliable_levels = [level for level in found.curve if not level.doubts]
    if found.is_reliable or not reliable_levels:
        return ""
    return f"{reliable_levels[-1].error_rate:.1e} at {reliable_levels[-1].scale * target:.2g}"


if __name__ == "__main__":
    main()
