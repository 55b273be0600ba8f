"""Plot the failures above each confidence against those that it predicts.

No toric code and no stability experiment is among the problems that it was trained on.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import stim
from reports import families, uneven
from reports.families import Instance
from reports.lattices import toric_code
from reports.timing import SEED
from scipy.special import expit

from qldpc_gym import make_decoder
from qldpc_gym._types import Array
from qldpc_gym.evaluation.plots import new_figure, save_figure
from qldpc_gym.evaluation.report import markdown_table

THRESHOLDS = 0, 2, 4, 6, 8, 12
_BATCH = 1000


def _toric_circuit() -> Instance:
    return families.memory(toric_code(5, 5), 5, 0.003)


def _stability() -> Instance:
    return families.surface_stability(4, 4, 7, 0.004)


CASES: dict[str, Callable[[], Instance]] = {
    "Toric code, d = 12": lambda: families.depolarizing("toric12", 0.1),
    "Toric circuit, d = 5": _toric_circuit,
    "Stability, patch": _stability,
    "Stability, ring": lambda: families.ring_stability(6, 9, 0.04),
    "Toric code, Y bias": lambda: uneven.biased(families.depolarizing("toric8", 0.12), "Y", 30),
    "Toric code, Z bias": lambda: uneven.biased(families.depolarizing("toric9", 0.05), "Z", 100),
    "Toric code, erasures": lambda: uneven.erasures(families.bit_flips("toric10", 0.03), 0.1),
    "Toric circuit, soft readout": lambda: uneven.soft_readout(_toric_circuit(), 0.02),
    "Toric circuit, dead qubit": lambda: uneven.dead_qubit(_toric_circuit()),
    "Stability, burst": lambda: uneven.burst(_stability(), 0.1),
}


def decode_for(instance: Instance, seconds: float) -> tuple[Array, Array]:
    """Each shot's confidence, and whether it failed."""
    problem = instance.problem
    confidence: list[Array] = []
    failed: list[Array] = []
    decoder = make_decoder("rl-relay", problem)
    decoder.predict(problem.sample(1).syndromes)
    end = time.process_time() + seconds
    while not failed or time.process_time() < end:
        errors, priors = uneven.sample(instance, _BATCH, SEED + len(failed))
        prediction = decoder.predict(problem.syndrome(errors), priors=priors)
        confidence.append(prediction.confidence)
        failed.append((prediction.observables != problem.predict_observables(errors)).any(axis=1))
    return np.concatenate(confidence), np.concatenate(failed)


def _from_file(path: Path) -> Instance:
    return families.from_circuit(stim.Circuit.from_file(path), path.stem)


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--seconds", type=click.FloatRange(0), default=30.0, help="For each problem.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), default="runs/confidence.png"
)
def main(files: tuple[Path, ...], seconds: float, plot: Path) -> None:
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    rows = [["Problem", "Shots", *(f"From {at}" for at in THRESHOLDS)]]
    for name, build in (CASES | {path.stem: partial(_from_file, path) for path in files}).items():
        confidence, failed = decode_for(build(), seconds)
        sums = [
            (failed[confidence >= at].sum(), expit(-confidence[confidence >= at]).sum())
            for at in THRESHOLDS
        ]
        rows.append(
            [
                name,
                f"{len(failed):,}",
                *(f"{seen:,} / {predicted:,.1f}" for seen, predicted in sums),
            ]
        )
        order = np.argsort(-confidence)
        predicted = np.cumsum(expit(-confidence[order]))[failed[order]]
        axes.loglog(predicted, 1 + np.arange(len(predicted)), lw=1.2, label=name)
    line = np.array([0.1, axes.get_ylim()[1]])
    axes.fill_between(line, line / 3, line * 3, color="0.92", label="Within three times")
    axes.set(xlabel="failures predicted above a threshold", ylabel="failures observed")
    axes.set(xlim=line, ylim=(1, line[1]))
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    plot.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, plot)
    print(f"Failures observed / predicted, by confidence\n\n{markdown_table(rows)}")


if __name__ == "__main__":
    main()
