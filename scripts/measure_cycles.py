"""Make and measure the cycles of docs/results.md, and print its tables.

Every cycle and every count is kept in the folder, so a run goes on where the last one stopped, and
higher limits extend it. With --errors 0 it only makes the cycles.
"""

import argparse
import json
import math
import resource
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from reports.cycle_codes import CODES, shuffled
from reports.timing import SEED, timed

from qldpc_gym import CSSCode, Problem, SyndromeCycle, design_cycle, evaluate
from qldpc_gym._storage import atomic_write

RATE = 0.002
PPO_STEPS = 40_000


def play(env: Any, choose: Callable[[Any, Any], Any]) -> SyndromeCycle:
    """One episode. `choose` takes the observation and the mask."""
    observation, _ = env.reset(seed=0)
    done = False
    while not done:
        observation, _, done, _, _ = env.step(choose(observation, env.unwrapped.action_masks()))
    cycle: SyndromeCycle = env.unwrapped.cycle
    return cycle


def by_designer(code: CSSCode, seed: int) -> SyndromeCycle:
    return design_cycle(code, RATE, seed=seed, workers=1)


def by_chance(code: CSSCode, seed: int) -> SyndromeCycle:
    env = gym.make("QLDPC-Cycle-v0", code=code, error_rate=RATE)
    rng = np.random.default_rng(seed)
    return play(env, lambda _, mask: rng.choice(np.flatnonzero(mask)))


def by_earliest(code: CSSCode, seed: int) -> SyndromeCycle:
    """A rule that needs no learning: each gate takes its first allowed step."""
    env = gym.make("QLDPC-Cycle-v0", code=code, error_rate=RATE)
    return play(env, lambda _, mask: mask.argmax())


def by_ppo(code: CSSCode, seed: int) -> SyndromeCycle:
    """As scripts/train_cycle_agent.py does it."""
    import torch
    from sb3_contrib import MaskablePPO

    torch.set_num_threads(1)
    env = gym.make("QLDPC-Cycle-v0", code=code, error_rate=RATE)
    model = MaskablePPO("MlpPolicy", env, seed=seed).learn(PPO_STEPS)
    return play(
        env, lambda seen, mask: model.predict(seen, action_masks=mask, deterministic=True)[0]
    )


_MAKERS = {"designer": by_designer, "random": by_chance, "earliest": by_earliest, "ppo": by_ppo}
_SEEDS = {"random": 10, "ppo": 3}
_ENTRIES = "generic", "default", "hand", *_MAKERS
_USUAL_TASKS = [
    *(f"{name}:generic,default,hand,designer" for name in list(CODES)[:7]),
    "surface5:random,earliest,ppo",
]


def load_or_make(
    folder: Path, name: str, entry: str, seed: int
) -> tuple[SyndromeCycle, dict[str, Any]]:
    """A cycle and notes on its making, from the folder if they are there."""
    code = shuffled(name).code
    path = folder / f"{name}-{entry}-{seed}.json"
    notes_path = path.with_suffix(".notes")
    if not notes_path.exists():
        seconds, cycle = timed(partial(_MAKERS[entry], code, seed))
        notes = {} if cycle.report is None else cycle.report._asdict()
        notes["seconds"] = seconds
        notes["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        cycle.save(path)
        with atomic_write(notes_path) as stream:
            stream.write(json.dumps(notes).encode())
    return SyndromeCycle.load(path, code), json.loads(notes_path.read_text())


def row(name: str, entry: str, given: argparse.Namespace) -> str | None:
    """An entry with several seeds gets the mean over their cycles."""
    code, by_hand = shuffled(name)
    build_code, rounds = CODES[name]
    notes: dict[str, Any] = {}
    cycles: list[Any] = [entry]
    if entry == "hand":
        if by_hand is None:
            return None
        cycles = [by_hand]
        if name.startswith("BB"):  # the published circuit itself
            code = build_code()
            cycles = ["default"]
    elif entry in _MAKERS:
        seeds = range(1, 1 + min(_SEEDS.get(entry, 1), given.seeds))
        pairs = [load_or_make(given.out, name, entry, seed) for seed in seeds]
        cycles = [cycle for cycle, _ in pairs]
        _, notes = pairs[0]
    cells = [name, entry, "/".join(sorted({str(getattr(one, "depth", "")) for one in cycles}))]
    if given.errors:
        problems = [
            Problem.circuit_noise(code, given.error_rate, rounds, basis, cycle=cycle)
            for cycle in cycles
            for basis in "zx"
        ]
        results = evaluate(
            problems,
            given.decoder,
            max_errors=math.ceil(given.errors / len(problems)),
            max_seconds=given.seconds / len(problems),
            seed=given.shot_seed,
            workers=1,
            out=given.out / f"{name}-{entry}.csv",
        )
        rates = np.array([one.errors / one.shots for one in results]).reshape(-1, 2).mean(axis=1)
        rate = f"{rates.mean():.2e}"
        if len(rates) > 1:
            rate += f" ({rates.min():.2e} to {rates.max():.2e})"
        errors = sum(one.errors for one in results)
        shots = sum(one.shots for one in results)
        cells += [rate, f"{errors:,} of {shots:,}"]
    if notes:
        cells.append(", ".join(f"{key} {value:.5g}" for key, value in notes.items() if value))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tasks",
        nargs="*",
        default=_USUAL_TASKS,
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
