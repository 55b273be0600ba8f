"""Time `rl-relay` and its peers on circuits at several strengths of noise, and plot the times.

The decoders take turns on the same shots, on one thread, and all times are CPU times. The peers are
the two-pass Tesseract where it is installed, and correlated PyMatching where it applies. FILES are
stim circuits; those whose names differ only in a part like _p0.001 share a panel of the plot.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np
import stim
from reports import families
from reports.checkout import Checkout, open_checkout, predictor, time_calls
from reports.circuits import CORRELATED, TWO_PASS, contender, usual_peers
from reports.duel import OURS, Predict, duel, micros, table
from reports.noise import MODELS
from reports.peers import describe_machine
from reports.timing import SEED

from qldpc_gym import Problem, get_code, make_decoder
from qldpc_gym.circuits.memory import as_rounds
from qldpc_gym.evaluation.plots import new_figure, save_figure

_USUAL_FAMILIES = ("surface7", "colour7", "BB72")
_USUAL_NOISES = (0.0001, 0.0003, 0.001, 0.002)
_WARM_UP, _TURN = 20, 200

Curves = dict[str, dict[str, list[tuple[float, float]]]]
"""For each family and decoder, pairs of a noise and the seconds a shot."""


def generate(family: str, p: float, model: str) -> families.Instance:
    """A memory with as many rounds as its distance."""
    if shape := re.fullmatch(r"(surface|colour)(\d+)", family):
        d = int(shape[2])
        if shape[1] == "surface":
            return families.surface_memory(d, d, d, p, model)
        return families.colour_memory(d, d, p, model)
    return families.memory(family, as_rounds(get_code(family), None), p, model)


def noise_of(circuit: Any) -> float:
    """That of its two-qubit gates, or else its strongest."""
    noisy = [step for step in circuit.flattened() if stim.gate_data(step.name).is_noisy_gate]
    gates = [step for step in noisy if step.name == "DEPOLARIZE2"]
    return float(max((p for step in gates or noisy for p in step.gate_args_copy()), default=0))


def latencies(
    problem: Problem, decoders: Mapping[str, Predict | Checkout], shots: int
) -> dict[str, list[float]]:
    """The seconds of each call with one shot."""
    found: dict[str, list[float]] = {name: [] for name in decoders}
    for first in range(0, shots, _TURN):
        events = problem.sample(min(_TURN, shots - first), seed=SEED, first=first).syndromes
        for name, predict in decoders.items():
            found[name] += [seconds for _, seconds in time_calls(predict, list(events[:, None]))]
    return found


def compare(
    instance: families.Instance, checkouts: tuple[Path, ...], shots: int, singles: int
) -> dict[str, float]:
    """Print one circuit's table, and return each decoder's seconds a shot."""
    problem, circuit = instance.problem, instance.circuit
    decoders: dict[str, Predict | Checkout] = {OURS: predictor(make_decoder(OURS, problem))}
    peers = [name for name in usual_peers(circuit) if name in (TWO_PASS, CORRELATED)]
    decoders |= {name: contender(name, circuit) for name in peers}
    with ExitStack() as stack:
        for root in checkouts:
            name = f"{OURS} ({root.resolve().name})"
            decoders[name] = stack.enter_context(open_checkout(root, circuit))
        for predict in decoders.values():
            time_calls(predict, [problem.sample(_WARM_UP, seed=SEED + 1).syndromes])
        records = duel(problem, decoders, shots, math.inf)
        alone = latencies(problem, decoders, singles)
    more = {
        "Time / ours": [f"{one.pace / records[OURS].pace:.3g}" for one in records.values()],
        "One shot: median µs": [micros(np.median(calls)) for calls in alone.values()],
        "99.9%": [micros(np.quantile(calls, 0.999)) for calls in alone.values()],
    }
    print(table(records, more), end="\n\n", flush=True)
    return {name: record.pace for name, record in records.items()}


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
@click.option(
    "--checkout",
    "checkouts",
    multiple=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Another checkout of this project, whose rl-relay is a peer named after its folder.",
)
@click.option("--shots", type=click.IntRange(1), default=10_000, help="For each circuit.")
@click.option("--singles", type=click.IntRange(1), default=3000, help="Calls with one shot.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), default="runs/noise.png")
def main(
    files: tuple[Path, ...],
    names: tuple[str, ...],
    noises: tuple[float, ...],
    model: str,
    checkouts: tuple[Path, ...],
    shots: int,
    singles: int,
    plot: Path,
) -> None:
    def cases() -> Iterator[tuple[str, float, families.Instance]]:
        for name in names or (() if files else _USUAL_FAMILIES):
            yield from ((name, p, generate(name, p, model)) for p in noises)
        for path in files:
            circuit, name = stim.Circuit.from_file(path), re.sub(r"_p\d[\d.e-]*", "", path.stem)
            yield name, noise_of(circuit), families.from_circuit(circuit, name)

    print(describe_machine(), end="\n\n")
    curves: Curves = {}
    for family, p, instance in cases():
        print(f"### {family}, p = {p:g}; {singles:,} calls with one shot\n")
        for name, seconds in compare(instance, checkouts, shots, singles).items():
            curves.setdefault(family, {}).setdefault(name, []).append((p, seconds))
        draw(curves, plot)
    print(f"The plot is in {plot}")


if __name__ == "__main__":
    main()
