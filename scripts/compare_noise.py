"""Time `rl-relay` and its peers on circuits at several strengths of noise, and plot the times.

The decoders take turns on the same shots, on one thread, and all times are CPU times. The peers are
the two-pass Tesseract where it is installed, and correlated PyMatching where it applies. FILES are
stim circuits; those whose names differ only in a part like _p0.001 share a panel of the plot.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import stim
from reports import families
from reports.circuit_peers import CORRELATED, TWO_PASS, circuit_predictor, usual_peers
from reports.noise import MODELS
from reports.peers import describe_machine, predictor
from reports.timing import OURS, SEED, duel, format_duel, format_microseconds, latencies

from qldpc_gym import get_code, make_decoder
from qldpc_gym.cycles.memory import as_rounds
from qldpc_gym.evaluation.plots import new_figure, save_figure

_USUAL_FAMILIES = ("surface7", "colour7", "BB72")
_USUAL_NOISES = (0.0001, 0.0003, 0.001, 0.002)
_WARM_UP_SHOTS = 20

Curves = dict[str, dict[str, list[tuple[float, float]]]]
"""For each family and decoder, pairs of a noise and the seconds a shot."""


def generate(family: str, p: float, model: str) -> families.Instance:
    """A memory with as many rounds as its distance."""
    if shape := re.fullmatch(r"(surface|colour)(\d+)", family):
        distance = int(shape[2])
        if shape[1] == "surface":
            return families.surface_memory(distance, distance, distance, p, model)
        return families.colour_memory(distance, distance, p, model)
    return families.memory(family, as_rounds(get_code(family), None), p, model)


def noise_of(circuit: Any) -> float:
    """That of its two-qubit gates, or else its strongest."""
    noisy = [step for step in circuit.flattened() if stim.gate_data(step.name).is_noisy_gate]
    gates = [step for step in noisy if step.name == "DEPOLARIZE2"]
    return float(max((p for step in gates or noisy for p in step.gate_args_copy()), default=0))


def compare(instance: families.Instance, shots: int, singles: int) -> dict[str, float]:
    """Print one circuit's table, and return each decoder's seconds a shot."""
    problem = instance.problem
    decoders = {OURS: predictor(make_decoder(OURS, problem))}
    for name in usual_peers(instance.circuit):
        if name in (TWO_PASS, CORRELATED):
            decoders[name] = circuit_predictor(name, instance.circuit)
    for predict in decoders.values():
        predict(problem.sample(_WARM_UP_SHOTS, seed=SEED + 1).syndromes)
    records = duel(problem, decoders, shots, math.inf)
    alone = latencies(problem, decoders, singles).values()
    latency_columns = {
        "One shot: median µs": [format_microseconds(np.median(calls)) for calls in alone],
        "99.9%": [format_microseconds(np.quantile(calls, 0.999)) for calls in alone],
    }
    print(format_duel(records, latency_columns), end="\n\n", flush=True)
    return {name: record.seconds_per_shot for name, record in records.items()}


def draw(curves: Curves, path: Path) -> None:
    figure = new_figure(1 + 3.4 * len(curves), 4)
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    names = list(dict.fromkeys(name for family in curves.values() for name in family))
    lines = {}
    for axes, (title, family) in zip(panels, curves.items(), strict=True):
        for name, points in family.items():
            noises, seconds = np.transpose(sorted(points))
            style = f"C{names.index(name)}{'os^Dv'[names.index(name) % 5]}-"
            (lines[name],) = axes.loglog(noises, 1e6 * seconds, style)
        axes.set(title=title, xlabel="physical error rate p")
        axes.tick_params(which="minor", labelbottom=False)
        ticks = sorted({noise for noise, _ in family[OURS]})
        axes.set_xticks(ticks, [f"{noise:g}" for noise in ticks])
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("µs a shot")
    columns = len(curves) + 1
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, path)


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--family",
    "names",
    multiple=True,
    help=f"surfaceD, colourD or a catalogue code. With no FILES: {', '.join(_USUAL_FAMILIES)}.",
)
@click.option(
    "--p",
    "noises",
    multiple=True,
    type=click.FloatRange(0, 0.1, min_open=True),
    default=_USUAL_NOISES,
    help="A noise for the families.",
)
@click.option("--model", type=click.Choice(list(MODELS)), default="si1000", help="Its model.")
@click.option("--shots", type=click.IntRange(1), default=10_000, help="For each circuit.")
@click.option("--singles", type=click.IntRange(1), default=3000, help="Calls with one shot.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), default="runs/noise.png")
def main(
    files: tuple[Path, ...],
    names: tuple[str, ...],
    noises: tuple[float, ...],
    model: str,
    shots: int,
    singles: int,
    plot: Path,
) -> None:
    if not names and not files:
        names = _USUAL_FAMILIES

    def cases() -> Iterator[tuple[str, float, families.Instance]]:
        for name in names:
            yield from ((name, p, generate(name, p, model)) for p in noises)
        for path in files:
            circuit = stim.Circuit.from_file(path)
            name = re.sub(r"_p\d[\d.e-]*", "", path.stem)
            yield name, noise_of(circuit), families.from_circuit(circuit, name)

    print(describe_machine(), end="\n\n")
    curves: Curves = {}
    for family, p, instance in cases():
        print(f"### {family}, p = {p:g}; {singles:,} calls with one shot\n")
        for name, seconds in compare(instance, shots, singles).items():
            curves.setdefault(family, {}).setdefault(name, []).append((p, seconds))
        draw(curves, plot)
    print(f"The plot is in {plot}")


if __name__ == "__main__":
    main()
