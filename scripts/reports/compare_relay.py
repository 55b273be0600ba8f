"""Compare `rl-relay` with Relay-BP, BP-OSD and decimation, and measure what each part is worth.

Needs the `benchmark` extra. Decoders take turns on the same frames, on one thread; a slow one
gets only the first of them. The same command again goes on from the files in --out.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from qldpc_gym import Problem, QTable, Result, make_decoder
from qldpc_gym.decoders.registry import parse_decoder
from qldpc_gym.decoders.relay import RelayDecoder, Tuning
from qldpc_gym.evaluation.plots import draw_curve, new_figure, save_figure
from qldpc_gym.evaluation.report import format_rate, markdown_table
from qldpc_gym.evaluation.results import mcnemar
from qldpc_gym.files.atomic import atomic_write
from reports.peers import Decode, circuit_case, describe, describe_machine, failures, ours, relay_bp

SEED = 2026
"""The settings were tuned on the frames of other seeds."""

TURNS = 10
OURS = "rl-relay"
HYBRIDS = "rl-svns-gd:max_iter=10", "rl-svns-gd:max_iter=10,max_llr=36"

ABLATIONS: dict[str, dict[str, Any]] = {
    "no memory": {"lowest_strength": 0, "highest_strength": 0},
    "Relay-BP's strengths": {"lowest_strength": -0.24, "highest_strength": 0.66, "skew": 1},
    "fresh messages in every leg": {"fresh_every": 1},
    "legs of 60 sweeps": {"leg_sweeps": 60, "legs": 100, "fresh_every": 1},
    "first solution is final": {"votes": 1},
}


class Case(NamedTuple):
    problem: Problem
    shots: dict[str, int]
    """The frames for each decoder."""
    table: QTable | None = None


def circuit(path: Path) -> Case:
    problem, table = circuit_case(path)
    shots = 20_000 if problem.n < 5000 else 10_000
    peers = {"relay-bp": shots, "bp-osd": shots // (1 if problem.n < 5000 else 4)}
    return Case(problem, dict.fromkeys([OURS, f"{OURS}:effort=4", "rl-svns"], shots) | peers, table)


def code_cases() -> dict[str, Case]:
    efforts = [f"{OURS}:effort=0.02", f"{OURS}:effort=0.1", OURS, "rl-svns"]
    flips, depolarizing = partial(Problem.bit_flip, "B1"), Problem.depolarizing
    variants = [OURS, "unlearned first leg", *ABLATIONS]
    return {
        "b1-0.06": Case(
            flips(0.06), dict.fromkeys([*efforts, "bp-osd"], 60_000) | {"relay-bp": 30_000}
        ),
        "b1-0.07": Case(
            flips(0.07), dict.fromkeys([*efforts, "bp-osd"], 15_000) | {"relay-bp": 4000}
        ),
        "b1-depolarizing": Case(depolarizing("B1", 0.1), {OURS: 1_000_000, "rl-svns": 200_000}),
        "b2": Case(depolarizing("B2", 0.1), dict.fromkeys([*efforts, *HYBRIDS], 15_000)),
        "bb288": Case(depolarizing("BB288", 0.1), dict.fromkeys([*efforts, *HYBRIDS], 50_000)),
        "ablation-b1": Case(flips(0.07), dict.fromkeys(variants, 5000) | {"no memory": 1000}),
        "ablation-bb288": Case(depolarizing("BB288", 0.1), dict.fromkeys(variants, 30_000)),
    }


def build(name: str, problem: Problem, table: QTable | None) -> Decode:
    if name == "relay-bp":
        return relay_bp(problem)
    if name == "bp-osd":
        return ours(make_decoder(name, problem, osd_order=10))
    if name == "unlearned first leg":  # values that ignore the state give a fixed random order
        order = np.random.default_rng(0).random(problem.n)
        table = QTable(np.tile(order, (2**problem.state_bits, 1)), problem)
        return ours(make_decoder(OURS, problem, policy=table))
    if name in ABLATIONS:
        changed = type("Ablated", (RelayDecoder,), {"tuning": Tuning(**ABLATIONS[name])})
        return ours(changed(problem, policy=table))
    kind, options = parse_decoder(name)
    return ours(make_decoder(kind, problem, **options | ({"policy": table} if table else {})))


def measure(case: Case, scale: float) -> dict[str, Any]:
    """Each decoder's frames, seconds, and the numbers of the frames that it failed."""
    problem, decoders, records = case.problem, {}, {}
    for name, shots in case.shots.items():
        decoders[name] = build(name, problem, case.table)
        decoders[name](np.zeros((1, problem.h.shape[0]), np.uint8))
        records[name] = {"shots": max(int(shots * scale), TURNS), "seconds": 0.0, "failed": []}
    for turn in range(TURNS):
        for name, decode in decoders.items():
            record: dict[str, Any] = records[name]
            start, stop = (record["shots"] * edge // TURNS for edge in (turn, turn + 1))
            for first in range(start, stop, 2000):
                errors, syndromes = problem.sample(min(2000, stop - first), seed=SEED, first=first)
                started = time.process_time()
                corrections, _ = decode(syndromes)
                record["seconds"] += time.process_time() - started
                failed = first + np.flatnonzero(failures(problem, errors, corrections))
                record["failed"] += failed.tolist()
    return {"version": 1, "title": describe(problem), "decoders": records}


def as_result(record: dict[str, Any]) -> Result:
    return Result("", "", {}, record["shots"], len(record["failed"]), record["seconds"])


def table(records: dict[str, Any]) -> str:
    rows = [
        ["Decoder", "Failures", "Error rate (95%)", "µs a frame", "Alone: it / ours", "p-value"]
    ]
    for name, record in records.items():
        result, shared = as_result(record), min(record["shots"], records[OURS]["shots"])
        its, mine = ({n for n in one["failed"] if n < shared} for one in (record, records[OURS]))
        alone = len(its - mine), len(mine - its)
        paired = ["", ""] if name == OURS else ["{} / {}".format(*alone), f"{mcnemar(*alone):.1g}"]
        counts, micros = (
            f"{result.errors:,} of {result.shots:,}",
            1e6 * result.seconds / result.shots,
        )
        rows.append([name, counts, format_rate(result), f"{micros:,.0f}", *paired])
    return markdown_table(rows)


def plot(cases: list[dict[str, Any]], path: Path) -> None:
    columns = min(len(cases), 3)
    rows = -(-len(cases) // columns)
    figure = new_figure(3.7 * columns, 3.1 * rows + 0.5)
    handles: dict[str, Any] = {}
    for index, case in enumerate(cases):
        axes = figure.add_subplot(rows, columns, index + 1)
        for style, family in enumerate([OURS, "rl-svns", "rl-svns-gd", "bp-osd", "relay-bp"]):
            members = [
                one for name, one in case["decoders"].items() if name.split(":")[0] == family
            ]
            points = [(1e6 * r.seconds / r.shots, r) for r in map(as_result, members)]
            if points:
                label = {OURS: "rl-relay, by effort", "bp-osd": "BP-OSD-CS-10"}.get(family, family)
                draw_curve(axes, sorted(points, key=lambda point: point[0]), label, style, "-")
        axes.set(xscale="log", yscale="log", xlabel="µs a frame", ylabel="frame error rate")
        axes.set_title(case["title"], fontsize="medium")
        low, high = np.log10(axes.get_xlim())
        axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(which="both", alpha=0.2)
        handles |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    place: Any = "outside lower center"
    figure.legend(handles.values(), handles, loc=place, ncols=5, frameon=False)
    save_figure(figure, path, dpi=100)


@click.command(help=__doc__)
@click.option("--case", "names", multiple=True, help="Only these; a circuit's name is its stem.")
@click.option(
    "--circuit",
    "circuits",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A stim circuit to add.",
)
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual frames.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/relay")
def main(names: tuple[str, ...], circuits: tuple[Path, ...], scale: float, out: Path) -> None:
    makers: dict[str, Callable[[], Case]] = {n: partial(Case, *c) for n, c in code_cases().items()}
    makers |= {path.stem: partial(circuit, path) for path in circuits}
    if not set(names) <= makers.keys():
        raise click.UsageError(f"choose cases from {', '.join(makers)}")
    out.mkdir(parents=True, exist_ok=True)
    print(describe_machine(), end="\n\n")
    plotted = []
    for name in names or makers:
        path = out / f"{name}-{scale:g}.json"
        if not path.exists():
            measured = measure(makers[name](), scale)
            with atomic_write(path) as stream:
                stream.write(json.dumps(measured).encode())
        case = json.loads(path.read_text())
        print(f"### {case['title']}\n\n{table(case['decoders'])}\n", flush=True)
        if not name.startswith("ablation") and len(case["decoders"]) > 2:
            plotted.append(case)
    if plotted:
        plot(plotted, out / "relay.png")
