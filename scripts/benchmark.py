"""Time our decoders beside their peers. Needs the `benchmark` extra and a quiet machine.

Rivals take turns on the same frames, pass after pass, so that noise falls on all of them alike.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import click
import gymnasium as gym
import numpy as np
from reports.benchmark_ceiling import ceiling
from reports.benchmark_circuits import circuits, memories, priors
from reports.benchmark_graph import graph
from reports.benchmark_guides import guides
from reports.benchmark_schedules import schedules, ten_times_b1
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
from reports.timing import (
    PASSES,
    SEED,
    Ratios,
    format_microseconds,
    latencies,
    race,
    take_turns,
    timed,
)

from agents import TabularQLearner
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.bp.policies.training import train_table
from qldpc_gym.evaluation.report import markdown_table

B1 = Problem.bit_flip("B1", 0.04)
SERIAL = "ldpc serial sum-product"
FLOODING = "ldpc flooding sum-product"


def compare_decoders(problem: Problem, shots: int) -> dict[str, float]:
    """Print one case's table, and return each decoder's seconds."""
    decoders: dict[str, Decode] = {
        name: ours(make_decoder(name, problem)) for name in ("rl-svns", "svns", "bp", "rl-relay")
    }
    for schedule, order in [("serial", "serial"), ("parallel", "flooding")]:
        for method, rule in [("product_sum", "sum-product"), ("minimum_sum", "min-sum")]:
            decoders[f"ldpc {order} {rule}"] = ldpc_bp(problem, method, schedule)
    decoders["relay-bp"] = relay_bp(problem)
    errors, syndromes = problem.sample(shots, seed=SEED)
    for decode in decoders.values():
        decode(syndromes[:1])
    calls = take_turns(decoders, [[batch] for batch in np.array_split(syndromes, PASSES)])
    alone = latencies(problem, decoders, shots // 5)
    seconds = {name: sum(call.seconds for call in calls[name]) for name in decoders}
    rows = [["Decoder", "µs a frame", "Time / `rl-svns`", "99% latency (µs)", "Failures"]]
    for name in decoders:
        corrections = np.concatenate([call.answer[0] for call in calls[name]])
        rows.append(
            [
                name,
                format_microseconds(seconds[name] / shots),
                f"{seconds[name] / seconds['rl-svns']:.3g}",
                format_microseconds(np.quantile(alone[name], 0.99)),
                f"{failures(problem, errors, corrections).sum():,} of {shots:,}",
            ]
        )
    print(f"### {describe(problem)}: {shots:,} frames\n\n{markdown_table(rows)}\n", flush=True)
    return seconds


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
    shots = int(40_000 * scale)
    decoder = make_decoder("rl-svns", B1)
    syndromes = B1.sample(shots, seed=SEED).syndromes
    one, two, whole = race(
        partial(decoder.decode_batch, syndromes),
        partial(decoder.decode_batch, syndromes, threads=2),
        partial(evaluate, B1, "rl-svns", max_shots=shots, seed=SEED, workers=1, progress=False),
        clock=time.perf_counter,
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
    problem = B1.with_error_rate(0.05)
    episodes = int(100_000 * scale)
    syndromes = problem.sample(episodes // 25, seed=SEED).syndromes
    peer = ldpc_bp(problem, "product_sum", "serial")
    learner = partial(TabularQLearner, gym.make("QLDPC-SVNS-v0", code="B1"), seed=1)
    learner().learn(1, progress=False)
    before = timed(partial(peer, syndromes[::2])).seconds
    seconds = timed(partial(learner().learn, episodes, progress=False)).seconds
    after = timed(partial(peer, syndromes[1::2])).seconds
    unit = (before + after) * episodes / len(syndromes)
    measure = f"Training B1 for {episodes:,} episodes, in units of {SERIAL} on as many frames"
    yield f"{measure} at p = 0.05", f"{seconds / unit:.3f} ({seconds:.0f} s)"


def environments(scale: float, circuit: Path | None) -> Ratios:
    def play(env: gym.Env[Any, Any], actions: int) -> None:
        env.reset(seed=SEED)
        for step in range(int(50_000 * scale)):
            _, _, terminated, truncated, _ = env.step(step % actions)
            if terminated or truncated:
                env.reset()

    def play_copies(envs: Any, steps: Iterator[int]) -> None:
        for _ in range(int(100 * scale) + 1):
            envs.step((next(steps) + np.arange(256)) % B1.n)

    single, cartpole = race(
        partial(play, gym.make("QLDPC-SVNS-v0", code="B1"), B1.n),
        partial(play, gym.make("CartPole-v1"), 2),
    )
    microseconds = f"{single / scale * 20:.1f} µs"
    yield "A step on B1 against a step of CartPole-v1", f"{single / cartpole:.2f} ({microseconds})"
    both = [gym.make_vec("QLDPC-SVNS-v0", 256, mode, code="B1") for mode in (None, "sync")]
    for envs in both:
        envs.reset(seed=SEED)
    native, sync = race(*(partial(play_copies, envs, count()) for envs in both), passes=30)
    yield "256 native copies against `SyncVectorEnv`, on B1", f"{sync / native:.1f}x"


def startup(scale: float, circuit: Path | None) -> Ratios:
    with tempfile.TemporaryDirectory() as empty_cache:

        def start(env_id: str) -> None:
            program = f"import gymnasium; e = gymnasium.make({env_id!r}); e.reset(); e.step(0)"
            variables = os.environ | {"NUMBA_CACHE_DIR": empty_cache}
            subprocess.run([sys.executable, "-c", program], env=variables, check=True)

        start_ours = partial(start, "qldpc_gym:QLDPC-SVNS-v0")
        first = timed(start_ours, time.perf_counter).seconds
        later, cartpole = race(start_ours, partial(start, "CartPole-v1"), clock=time.perf_counter)
    yield (
        "From a new process to the first step, against CartPole-v1: first ever; later",
        f"{first / cartpole:.0f}x ({first:.1f} s); {later / cartpole:.1f}x ({later:.2f} s)",
    )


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
        guides,
        ceiling,
        graph,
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
