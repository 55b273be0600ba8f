"""Make and measure the cycles of docs/cycles.md, and print its tables.

Every cycle and every count is kept in the folder, so a run goes on where the last one stopped, and
higher limits extend it. With --errors 0 it only makes the cycles.
"""

import argparse
import json
import resource
import time
from pathlib import Path
from typing import Any

import numpy as np
from reports.cycle_codes import CODES, shuffled
from reports.cycle_rivals import by_chance, by_earliest, by_ppo

from qldpc_gym import CSSCode, Problem, SyndromeCycle, design_cycle, evaluate
from qldpc_gym.files.atomic import atomic_write

RATE, SEED = 0.002, 2026
_PLAYERS = {"random": by_chance, "earliest": by_earliest, "ppo": by_ppo}
_SEEDS = {"random": 10, "ppo": 3}
_ENTRIES = "generic", "default", "hand", "designer", *_PLAYERS
_USUAL = [
    *(f"{name}:generic,default,hand,designer" for name in list(CODES)[:7]),
    "surface5:random,earliest,ppo",
]


def made(folder: Path, name: str, entry: str, seed: int) -> tuple[SyndromeCycle, dict[str, Any]]:
    """A cycle and notes on its making, from the folder if they are there."""
    code, path = shuffled(name).code, folder / f"{name}-{entry}-{seed}.json"
    if not (notes := path.with_suffix(".notes")).exists():
        began = time.process_time()
        cycle = _make(code, entry, seed)
        found = {} if cycle.report is None else cycle.report._asdict()
        found["seconds"] = time.process_time() - began
        found["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        cycle.save(path)
        with atomic_write(notes) as stream:
            stream.write(json.dumps(found).encode())
    return SyndromeCycle.load(path, code), json.loads(notes.read_text())


def _make(code: CSSCode, entry: str, seed: int) -> SyndromeCycle:
    if entry == "designer":
        return design_cycle(code, RATE, seed=seed, workers=1)
    return _PLAYERS[entry](code, RATE, seed)


def row(name: str, entry: str, given: argparse.Namespace) -> str | None:
    """An entry with several seeds gets the mean over their cycles."""
    (code, by_hand), notes = shuffled(name), list[dict[str, Any]]()
    cycles: list[Any] = [entry]
    if entry == "hand":
        if by_hand is None:
            return None
        cycles = [by_hand]
        if name.startswith("BB"):  # the published circuit itself
            code, cycles = CODES[name][0](), ["default"]
    elif entry not in ("generic", "default"):
        seeds = range(1, 1 + min(_SEEDS.get(entry, 1), given.seeds))
        pairs = [made(given.out, name, entry, seed) for seed in seeds]
        cycles, notes = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    cells = [name, entry, "/".join(sorted({str(getattr(one, "depth", "")) for one in cycles}))]
    if given.errors:
        problems = [
            Problem.circuit_noise(code, given.error_rate, CODES[name][1], basis, cycle=cycle)
            for cycle in cycles
            for basis in "zx"
        ]
        results = evaluate(
            problems,
            given.decoder,
            max_errors=-(-given.errors // len(problems)),
            max_seconds=given.seconds / len(problems),
            seed=given.shot_seed,
            workers=1,
            out=given.out / f"{name}-{entry}.csv",
        )
        rates = np.array([one.errors / one.shots for one in results]).reshape(-1, 2).mean(axis=1)
        errors, shots = (sum(getattr(one, key) for one in results) for key in ("errors", "shots"))
        spread = f" ({rates.min():.2e} to {rates.max():.2e})" * (len(rates) > 1)
        cells += [f"{rates.mean():.2e}{spread}", f"{errors:,} of {shots:,}"]
    if notes:
        cells.append(", ".join(f"{key} {value:.5g}" for key, value in notes[0].items() if value))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tasks",
        nargs="*",
        default=_USUAL,
        metavar="CODE:ENTRY,...",
        help=f"the codes are {', '.join(CODES)}; the entries are {', '.join(_ENTRIES)}",
    )
    parser.add_argument("--error-rate", type=float, default=RATE, help="to measure at")
    parser.add_argument("--decoder", default="rl-relay", help="such as rl-relay:effort=100")
    parser.add_argument("--errors", type=int, default=400, help="the most failures for an entry")
    parser.add_argument("--seconds", type=float, default=600, help="the most decoding for one")
    parser.add_argument("--seeds", type=int, default=10, help="the most cycles for one")
    parser.add_argument("--shot-seed", type=int, default=SEED, help="selects the shots")
    parser.add_argument("--out", type=Path, default=Path("build/cycles"), help="the folder")
    given = parser.parse_args()
    tasks = [
        (name, entry)
        for name, _, entries in (task.partition(":") for task in given.tasks)
        for entry in entries.split(",")
    ]
    for name, entry in tasks:
        if name not in CODES or entry not in _ENTRIES:
            parser.error(f"unknown task {name}:{entry}")
    given.out.mkdir(parents=True, exist_ok=True)
    for name, entry in tasks:
        if line := row(name, entry, given):
            print(line, flush=True)


if __name__ == "__main__":
    main()
