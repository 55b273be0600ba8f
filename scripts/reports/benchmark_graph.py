"""The benchmark's part on the graph agent: its failures, its time, and how that grows."""

from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym import Problem, make_decoder
from qldpc_gym.evaluation.report import markdown_table
from reports.benchmark_ceiling import CASES, SWEEPS
from reports.benchmark_schedules import ten_times_b1
from reports.graph_problems import held_out_problems
from reports.score_learners import shipped_graph, untrained_graph
from reports.timing import SEED, Ratios, race, timed

_HELD_OUT_FRAMES = 1000
_HOPELESS_RATE = 0.2


def graph(scale: float, circuit: Path | None) -> Ratios:
    import torch

    torch.set_num_threads(1)
    cases = [(build(code, error_rate), frames) for build, code, error_rate, frames in CASES]
    cases += [(problem, _HELD_OUT_FRAMES) for problem in held_out_problems()]
    rows = [["Problem", "Frames", "Rule", "By hand", "Graph agent", "`rl-relay`", "Gap closed"]]
    rows[0] += ["Its ms", "Time / `rl-relay`"]
    rows += [_row(problem, max(int(frames * scale), 1)) for problem, frames in cases]
    print(markdown_table(rows), end="\n\n", flush=True)

    sweeps = map(_sweep, [Problem.bit_flip("B1", _HOPELESS_RATE), ten_times_b1(_HOPELESS_RATE)])
    short, long = race(*sweeps)
    yield (
        "Time for a qubit in a sweep of the graph agent, 8,820 against 882",
        f"{long / short:.2f}x",
    )


def _row(problem: Problem, count: int) -> list[str]:
    from agents.deep.graph.check import failed_frames

    frames = problem.sample(count, seed=SEED)
    calls = []
    for decoder in (
        make_decoder("rl-svns", problem, policy="fraction", max_iter=SWEEPS),
        make_decoder(untrained_graph(), problem, max_iter=SWEEPS),
        make_decoder(shipped_graph(), problem, max_iter=SWEEPS),
        make_decoder("rl-relay", problem),
    ):
        decoder.decode(frames.syndromes[0])
        calls.append(timed(partial(failed_frames, decoder, *frames)))
    rule, by_hand, learned, relay = (call.answer.sum() for call in calls)
    return [
        f"{problem.name}, {problem.noise} at {problem.error_rate}",
        *(f"{number:,}" for number in (count, rule, by_hand, learned, relay)),
        f"{(rule - learned) / (rule - relay):.0%}" if rule > relay else "no gap",
        f"{1e3 * calls[2].seconds / count:.1f}",
        f"{calls[2].seconds / calls[3].seconds:.0f}x",
    ]


def _sweep(problem: Problem) -> Any:
    """One sweep of 8,820 qubits in all. At this noise no guess settles, so every pass is made."""
    agent = shipped_graph()
    agent.prepare(problem)
    copies = 8820 // problem.n
    envs = gym.make_vec(
        "QLDPC-SVNS-v0", copies, problem=problem, actions="guides", features=agent.features
    )

    def run() -> None:
        observations, _ = envs.reset(seed=SEED)
        agent.reset_rows(np.ones(copies, bool), np.arange(copies))
        envs.step(agent(observations))

    return run
