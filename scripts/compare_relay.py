"""Compare `rl-relay` with its peers, and its shipped leg policy with the random one.

Needs the `benchmark` extra. The same command again goes on from the files in --out.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from reports.cases import bb756
from reports.circuit_peers import circuit_predictor, usual_peers
from reports.peers import describe, describe_machine, predictor, relay_bp
from reports.timing import OURS, Predict, Record, duel, format_duel

from qldpc_gym import LegPolicy, Problem, make_decoder
from qldpc_gym._checks import require
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Bits
from qldpc_gym.decoders.registry import parse_decoder

_FORMAT = 2
_SECONDS = 60
RANDOM = f"{OURS}:leg_policy=random"
QUICK = f"{OURS}:effort=0.02"
POLICIES = [OURS, RANDOM, QUICK, f"{QUICK},leg_policy=random"]
NO_MEMORY = "rl-relay, no memory"


class Case(NamedTuple):
    problem: Problem
    shots: int
    names: list[str]
    circuit: Any = None


def code_cases() -> dict[str, Case]:
    flips = Problem.bit_flip
    depolarizing = Problem.depolarizing
    osd = "bp-osd:osd_order=10"
    decimation = "rl-svns-gd:max_iter=10,max_llr=36"
    return {
        "b1-0.06": Case(flips("B1", 0.06), 100_000, [*POLICIES, osd, "relay-bp"]),
        "b1-0.07": Case(flips("B1", 0.07), 25_000, [*POLICIES, osd, "relay-bp"]),
        "b1-depolarizing": Case(depolarizing("B1", 0.12), 50_000, POLICIES),
        "b2": Case(depolarizing("B2", 0.1), 15_000, [*POLICIES, decimation]),
        "bb288": Case(depolarizing("BB288", 0.1), 50_000, [*POLICIES, decimation]),
        "bb756": Case(flips(bb756(), 0.07), 15_000, POLICIES),
        "ablation-b1": Case(flips("B1", 0.07), 5000, [OURS, RANDOM, NO_MEMORY]),
        "ablation-bb288": Case(depolarizing("BB288", 0.1), 30_000, [OURS, RANDOM, NO_MEMORY]),
    }


def circuit_case(path: Path) -> Case:
    circuit = require("stim", "benchmark").Circuit.from_file(path)
    problem = Problem.from_circuit(circuit, name=path.stem)
    return Case(problem, 200_000, [OURS, *usual_peers(circuit)], circuit)


def build(name: str, case: Case) -> Predict:
    problem = case.problem
    if case.circuit is not None:
        return circuit_predictor(name, case.circuit)
    if name == "relay-bp":
        return partial(_by_corrections, problem, relay_bp(problem))
    if name == NO_MEMORY:
        decoder = make_decoder(OURS, problem, leg_policy=LegPolicy(0 * LegPolicy.random().output))
    else:
        kind, options = parse_decoder(name)
        decoder = make_decoder(kind, problem, **options)
    return predictor(decoder)


def _by_corrections(problem: Problem, decode: Any, syndromes: Bits) -> tuple[Bits, Any]:
    corrections = decode(syndromes)[0]
    fits = np.all(problem.syndrome(corrections) == syndromes, axis=1)
    return problem.predict_observables(corrections), fits


@click.command(help=__doc__)
@click.option("--case", "names", multiple=True, help="Only these; a circuit's name is its stem.")
@click.option(
    "--circuit",
    "circuits",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A stim circuit to add.",
)
@click.option(
    "--decoder",
    "extras",
    multiple=True,
    help="One more: ours with options, 'relay-bp', or on a circuit 'Tesseract, short beam'.",
)
@click.option(
    "--scale", type=click.FloatRange(0), default=1.0, help="Times the frames and the time."
)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/relay")
def main(
    names: tuple[str, ...],
    circuits: tuple[Path, ...],
    extras: tuple[str, ...],
    scale: float,
    out: Path,
) -> None:
    makers: dict[str, Callable[[], Case]] = {n: partial(Case, *c) for n, c in code_cases().items()}
    makers |= {path.stem: partial(circuit_case, path) for path in circuits}
    if not set(names) <= makers.keys():
        raise click.UsageError(f"choose cases from {', '.join(makers)}")
    out.mkdir(parents=True, exist_ok=True)
    print(describe_machine(), end="\n\n")
    for name in names or makers:
        case = makers[name]()
        path = out / f"{name}-{scale:g}-format-{_FORMAT}.json"
        wanted = list(dict.fromkeys([*case.names, *extras]))
        if not path.exists() or list(json.loads(path.read_text())) != wanted:
            decoders = {one: build(one, case) for one in wanted}
            records = duel(
                case.problem, decoders, max(int(case.shots * scale), 10), _SECONDS * scale
            )
            with atomic_write(path) as stream:
                stream.write(json.dumps({key: asdict(r) for key, r in records.items()}).encode())
        records = {key: Record(**fields) for key, fields in json.loads(path.read_text()).items()}
        print(f"### {describe(case.problem)}\n\n{format_duel(records)}\n", flush=True)


if __name__ == "__main__":
    main()
