"""Plot the failures above each confidence against those that it predicts.

The confidence was not trained on stability experiments or on B1.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import stim
from scipy.special import expit

from qldpc_gym import Problem, make_decoder
from qldpc_gym.evaluation.plots import new_figure, save_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.jit.compile import Array
from reports import families
from reports.timing import SEED

THRESHOLDS = 0, 2, 4, 6, 8, 12
_BATCH = 1000

CASES: dict[str, Callable[[], Problem]] = {
    "BB144, bit flips at 0.05": lambda: Problem.bit_flip("BB144", 0.05),
    "B1, bit flips at 0.07": lambda: Problem.bit_flip("B1", 0.07),
    "Colour circuit, d = 7": lambda: families.colour_memory(7, 7, 0.002, "si1000").problem,
    "Surface circuit, d = 5, 40 rounds": lambda: families.surface_memory(5, 5, 40, 0.003).problem,
    "Toric circuit, d = 3": lambda: Problem.circuit_noise("toric3", 0.004, 8),
    "Yoked patches": lambda: families.yoked_memory(4, 3, 3, 0.002).problem,
    "Stability, patch": lambda: families.surface_stability(4, 4, 7, 0.005).problem,
    "Stability, ring": lambda: families.ring_stability(6, 9, 0.04).problem,
}


def decode_for(problem: Problem, seconds: float) -> tuple[Array, Array]:
    """Each shot's confidence, and whether it failed."""
    decoder, confidence, failed = make_decoder("rl-relay", problem), [], list[Array]()
    decoder.predict(problem.sample(1).syndromes)
    end = time.process_time() + seconds
    while not failed or time.process_time() < end:
        errors, syndromes = problem.sample(_BATCH, seed=SEED, first=_BATCH * len(failed))
        prediction = decoder.predict(syndromes)
        confidence.append(prediction.confidence)
        failed.append((prediction.observables != problem.predict_observables(errors)).any(axis=1))
    return np.concatenate(confidence), np.concatenate(failed)


def _from_file(path: Path) -> Problem:
    return Problem.from_circuit(stim.Circuit.from_file(path))


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--seconds", type=click.FloatRange(0), default=30.0, help="For each problem.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), default="runs/confidence.png"
)
def main(files: tuple[Path, ...], seconds: float, plot: Path) -> None:
    figure = new_figure(7.5, 4.2)
    axes, rows = figure.subplots(), [["Problem", "Shots", *(f"From {at}" for at in THRESHOLDS)]]
    for name, build in (CASES | {path.stem: partial(_from_file, path) for path in files}).items():
        confidence, failed = decode_for(build(), seconds)
        sums = [
            (failed[confidence >= at].sum(), expit(-confidence[confidence >= at]).sum())
            for at in THRESHOLDS
        ]
        rows.append([name, f"{len(failed):,}", *(f"{seen:,} / {due:,.1f}" for seen, due in sums)])
        order = np.argsort(-confidence)
        due = np.cumsum(expit(-confidence[order]))[failed[order]]
        axes.loglog(due, 1 + np.arange(len(due)), lw=1.2, label=name)
    line = np.array([0.1, axes.get_ylim()[1]])
    axes.fill_between(line, line / 3, line * 3, color="0.92", label="Within three times")
    axes.set(xlabel="failures predicted above a threshold", ylabel="failures observed")
    axes.set(xlim=line, ylim=(1, line[1]))
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    plot.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, plot)
    print(f"Failures observed / predicted, by confidence\n\n{markdown_table(rows)}")
