"""Failures of `rl-relay` under learned priors, always on shots that were not learned from."""

import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
from reports.timing import SEED, timed

from qldpc_gym import Problem, learn_priors, make_decoder
from qldpc_gym._checks import require
from qldpc_gym._types import Array
from qldpc_gym.cli.options import INPUT, count
from qldpc_gym.files.shots import read_shots

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_GOOGLE_DECODERS = "correlated_matching", "belief_matching", "tensor_network_contraction"


def with_uneven_noise(circuit: Any, seed: int) -> Any:
    """Each gate's noise times a log-normal factor of its own (sigma 1), the same in every round."""
    stim = require("stim", "stim")
    rng = np.random.default_rng(seed)
    device = stim.Circuit()
    factors: dict[Any, float] = {}
    for step in circuit.flattened():
        chances = step.gate_args_copy()
        if not (chances and stim.gate_data(step.name).is_noisy_gate):
            device.append(step)
            continue
        for group in step.target_groups():
            factor = factors.setdefault((step.name, *chances, *group), rng.lognormal())
            targets = stim.target_combined_paulis(group) if step.name == "MPP" else group
            device.append(step.name, targets, [min(factor * chance, 0.3) for chance in chances])
    return device


def _failed_shots(problem: Problem, events: Array, flips: Array, threads: int) -> Array:
    predicted = make_decoder("rl-relay", problem).predict(events, threads=threads).observables
    return np.asarray((predicted != flips).any(axis=1))


def _learn(start: Problem, events: Array, threads: int) -> tuple[Problem, float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the circuit has no noise")
        seconds, learned = timed(lambda: learn_priors(start, events, threads=threads))
    return learned, seconds


@click.group(context_settings={"show_default": True})
def main() -> None:
    """Measure what learned priors are worth."""


@main.command()
@click.argument("circuit", type=INPUT)
@click.option(
    "--start",
    type=click.Choice(["noiseless", "one-rate", "true"]),
    default="noiseless",
    help="What learning starts from.",
)
@click.option("--uneven", "is_uneven", is_flag=True, help="Give each gate its own noise.")
@click.option("--recorded", type=count, default=50_000, help="Shots to learn from.")
@click.option("--shots", type=count, default=100_000, help="Other shots, to score on.")
@click.option("--threads", type=int, default=1)
def simulated(
    circuit: Path, start: str, is_uneven: bool, recorded: int, shots: int, threads: int
) -> None:
    """Learn from shots of a noisy CIRCUIT, and compare with its true priors."""
    even = require("stim", "stim").Circuit.from_file(circuit)
    device = with_uneven_noise(even, SEED) if is_uneven else even
    true = Problem.from_circuit(device)
    first = {
        "noiseless": Problem.from_circuit(even.without_noise()),
        "one-rate": true.with_priors(0.001),
        "true": true,
    }[start]
    sampler = device.compile_detector_sampler(seed=SEED)
    learned, seconds = _learn(first, sampler.sample(recorded), threads)
    events, flips = sampler.sample(shots, separate_observables=True)
    best = _failed_shots(true, events, flips, threads)
    click.echo(f"{circuit.stem}: learning took {seconds:.0f} s of CPU time")
    click.echo(f"true priors: {best.sum():,} of {shots:,} fail")
    others = {"learned": learned}
    if is_uneven:
        others["even"] = Problem.from_circuit(even)
    for name, problem in others.items():
        wrong = _failed_shots(problem, events, flips, threads)
        click.echo(
            f"{name} priors: {wrong.sum():,} of {shots:,} fail; {(wrong & ~best).sum():,} only "
            f"with these, {(best & ~wrong).sum():,} only with the true"
        )


@main.command()
@click.argument("folder", type=_FOLDER)
@click.option("--threads", type=int, default=1)
def sycamore(folder: Path, threads: int) -> None:
    """Score each half of an experiment in FOLDER, of Zenodo record 6804040, by the other half."""
    stim = require("stim", "stim")
    noisy, ideal = (
        Problem.from_circuit(stim.Circuit.from_file(folder / f"circuit_{kind}.stim"))
        for kind in ("noisy", "ideal")
    )

    def read(name: str, width: int = 1) -> Array:
        return np.concatenate([*read_shots(folder / name, width)])

    def report(name: str, failures: Any) -> None:
        click.echo(f"{folder.name}, {name}: {failures:,} of {len(flips):,} fail")

    events = read("detection_events.b8", noisy.h.shape[0])
    flips = read("obs_flips_actual.01")
    for name in _GOOGLE_DECODERS:
        file = f"obs_flips_predicted_by_{name}.01"
        if (folder / file).exists():
            report(f"Google's {name.replace('_', ' ')}", (read(file) != flips).sum())
    report("the circuit's priors", _failed_shots(noisy, events, flips, threads).sum())
    for name, start in (("those", noisy), ("the noiseless circuit", ideal)):
        failures = 0
        for half in (0, 1):
            learned, seconds = _learn(start, events[half::2], threads)
            other_half = slice(1 - half, None, 2)
            failures += _failed_shots(learned, events[other_half], flips[other_half], threads).sum()
        report(f"learned from {name}, in {seconds:.0f} s of CPU time a half", failures)


if __name__ == "__main__":
    main()
