"""Time our decoders beside their peers. Needs the `benchmark` extra and a quiet machine.

Rivals take turns on the same frames, pass after pass, so that noise falls on all of them alike.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click
import gymnasium as gym
import numpy as np
from reports.circuits import circuits, memories, priors
from reports.peers import (
    Decode,
    circuit_case,
    describe,
    describe_machine,
    failures,
    ldpc_bp,
    ours,
    relay_bp,
)
from reports.schedules import schedules
from reports.timing import PASSES, SEED, Ratios, race, ten_times_b1, timed

from agents import TabularQLearner
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.evaluation.results import binomial_interval
from qldpc_gym.policies.training import train_table

B1 = Problem.bit_flip("B1", 0.04)
SERIAL, FLOODING = "ldpc serial sum-product", "ldpc flooding sum-product"


def compare_decoders(problem: Problem, shots: int) -> dict[str, float]:
    """Print one case's table, and return each decoder's seconds for a frame."""
    decoders: dict[str, Decode] = {
        name: ours(make_decoder(name, problem)) for name in ("rl-svns", "svns", "bp", "rl-relay")
    }
    for schedule, order in [("serial", "serial"), ("parallel", "flooding")]:
        for method, rule in [("product_sum", "sum-product"), ("minimum_sum", "min-sum")]:
            decoders[f"ldpc {order} {rule}"] = ldpc_bp(problem, method, schedule)
    decoders["relay-bp"] = relay_bp(problem)
    errors, syndromes = problem.sample(shots, seed=SEED)
    totals = {name: np.zeros(3) for name in decoders}
    for part in np.array_split(np.arange(shots), PASSES):
        for name, decode in decoders.items():
            decode(syndromes[:1])
            seconds, (corrections, updates) = timed(partial(decode, syndromes[part]))
            totals[name] += seconds, updates, failures(problem, errors[part], corrections).sum()
    rows = [["Decoder", "µs a frame", "ns an update", "99% latency (µs)", "Failures", "Error rate"]]
    for name, (seconds, updates, failed) in totals.items():
        alone = [timed(partial(decoders[name], row[None]))[0] for row in syndromes[: shots // 5]]
        times = 1e6 * seconds / shots, 1e9 * seconds / updates, 1e6 * np.quantile(alone, 0.99)
        cells = [f"{value:,.{int(value < 100)}f}" for value in times]
        rate = f"{failed / shots:.1e}" if failed else f"< {binomial_interval(0, shots)[1]:.1e}"
        rows.append([name, *cells, f"{failed:.0f}", rate])
    print(f"### {describe(problem)}: {shots:,} frames\n\n{markdown_table(rows)}\n", flush=True)
    return {name: total[0] / shots for name, total in totals.items()}


def decoders(scale: float, circuit: Path | None) -> Ratios:
    cases = [
        (B1, 5000),
        (Problem.depolarizing("B2", 0.06), 1000),
        (Problem.depolarizing("BB288", 0.06), 2500),
        (circuit_case(circuit), 1500),
    ]
    for problem, shots in cases:
        seconds = compare_decoders(problem, max(int(shots * scale), 2 * PASSES))
        pairs = [("rl-svns", SERIAL)]
        if problem is B1:
            pairs += [("rl-svns", "ldpc serial min-sum"), ("svns", SERIAL), ("bp", FLOODING)]
        for name, peer in pairs:
            ratio = seconds[peer] / seconds[name]
            yield f"`{name}` against {peer}: {describe(problem)}", f"{ratio:.1f}x"


def scaling(scale: float, circuit: Path | None) -> Ratios:
    shots, decoder = int(40_000 * scale), make_decoder("rl-svns", B1)
    syndromes = B1.sample(shots, seed=SEED).syndromes
    one, two, whole = race(
        partial(decoder.decode_batch, syndromes),
        partial(decoder.decode_batch, syndromes, threads=2),
        partial(evaluate, B1, max_shots=shots, seed=SEED, workers=1, progress=False),
    )
    yield "Two threads against one", f"{one / two:.2f}x"
    yield "`evaluate` end to end, as a share of the bare decoder's rate", f"{one / whole:.0%}"

    longer = ten_times_b1(0.04)
    runs = [
        partial(ours(decoder), syndromes[: shots // 4]),
        partial(
            ours(make_decoder("rl-svns", longer, policy=train_table(longer, 1000, seed=0))),
            longer.sample(shots // 40, seed=SEED).syndromes,
        ),
    ]
    short, long = (seconds / run()[1] for seconds, run in zip(race(*runs), runs, strict=True))
    yield "Time for a node update on 8,820 qubits against 882", f"{long / short:.2f}x"


def training(scale: float, circuit: Path | None) -> Ratios:
    problem, episodes = B1.with_error_rate(0.05), int(100_000 * scale)
    syndromes = problem.sample(episodes // 25, seed=SEED).syndromes
    peer = ldpc_bp(problem, "product_sum", "serial")
    learner = partial(TabularQLearner, gym.make("QLDPC-SVNS-v0", code="B1"), seed=1)
    learner().learn(1, progress=False)
    before = timed(partial(peer, syndromes[::2]))[0]
    seconds = timed(partial(learner().learn, episodes, progress=False))[0]
    unit = (before + timed(partial(peer, syndromes[1::2]))[0]) * episodes / len(syndromes)
    measure = f"Training B1 for {episodes:,} episodes, in units of {SERIAL} on as many frames"
    yield f"{measure} at p = 0.05", f"{seconds / unit:.3f} ({seconds:.0f} s)"


def environments(scale: float, circuit: Path | None) -> Ratios:
    def play(env: gym.Env[Any, Any], actions: int) -> None:
        env.reset(seed=SEED)
        for step in range(int(50_000 * scale)):
            _, _, terminated, truncated, _ = env.step(step % actions)
            if terminated or truncated:
                env.reset()

    def play_copies(envs: Any) -> None:
        for _ in range(int(100 * scale) + 1):
            envs.step((next(clocks[envs]) + np.arange(256)) % B1.n)

    single, cartpole = race(
        partial(play, gym.make("QLDPC-SVNS-v0", code="B1"), B1.n),
        partial(play, gym.make("CartPole-v1"), 2),
    )
    micros = f"{single / scale * 20:.1f} µs"
    yield "A step on B1 against a step of CartPole-v1", f"{single / cartpole:.2f} ({micros})"
    both = [gym.make_vec("QLDPC-SVNS-v0", 256, mode, code="B1") for mode in (None, "sync")]
    clocks: Mapping[Any, Iterator[int]] = {envs: iter(range(10**9)) for envs in both}
    for envs in both:
        envs.reset(seed=SEED)
    native, sync = race(*(partial(play_copies, envs) for envs in both), passes=30)
    yield "256 native copies against `SyncVectorEnv`, on B1", f"{sync / native:.1f}x"


def startup(scale: float, circuit: Path | None) -> Ratios:
    program = "import gymnasium as g; e = g.make('qldpc_gym:QLDPC-SVNS-v0'); e.reset(); e.step(0)"
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | {"NUMBA_CACHE_DIR": empty}
        start = partial(subprocess.run, [sys.executable, "-c", program], env=variables, check=True)
        first, (later,) = timed(start)[0], race(start)
    yield "From a new process to the first step: first ever; later", f"{first:.1f} s; {later:.2f} s"


PARTS = {
    part.__name__: part
    for part in (
        decoders,
        circuits,
        memories,
        priors,
        schedules,
        scaling,
        training,
        environments,
        startup,
    )
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--scale", type=click.FloatRange(0.002), default=1.0, help="Times the usual work.")
@click.option(
    "--circuit",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A stim circuit to use in place of a generated surface code.",
)
def main(parts: tuple[str, ...], scale: float, circuit: Path | None) -> None:
    print(describe_machine(), end="\n\n")
    rows = [row for name in parts or PARTS for row in PARTS[name](scale, circuit)]
    print(markdown_table([("Measure", "Result"), *rows]))


if __name__ == "__main__":
    main()
