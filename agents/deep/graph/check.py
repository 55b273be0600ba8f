"""How much of the gap from the fraction rule to `rl-relay` an agent closes, on fresh frames."""

import time
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym import Decoder, Problem, make_decoder
from qldpc_gym._types import Array
from qldpc_gym.evaluation.scoring.statistics import share_of_gap
from qldpc_gym.problems.verdict import failed_shots

SWEEPS = 10
_MOST_FRAMES = 20_000
_BATCH_COLUMNS = 2**16


class GapCheck(NamedTuple):
    """For each decoder, whether each frame failed."""

    agent: Array
    rule: Array
    ceiling: Array

    def __str__(self) -> str:
        failed = [outcomes.astype(int) for outcomes in self]
        agent, rule, ceiling = failed
        share, interval = share_of_gap(agent, rule, ceiling, np.ones(len(agent)))
        verdict = "these frames show no gap to close"
        if share is not None:
            verdict = f"gap closed {share:.0%}"
            if interval is None:
                verdict += " (too few failures to be sure)"
            else:
                verdict += f" (95%: {interval[0]:.0%} to {interval[1]:.0%})"
        return (
            f"{verdict}. Of {len(agent):,} fresh frames the agent fails {agent.sum():,}, "
            f"the fraction rule {rule.sum():,} and rl-relay {ceiling.sum():,}"
        )


def check_gap(agent: Any, problem: Problem, seed: int, seconds: float) -> GapCheck:
    """Decode batches of frames for about so many seconds. A trainer draws from other seeds."""
    decoders = [
        make_decoder(agent, problem, max_iter=SWEEPS),
        make_decoder("rl-svns", problem, policy="fraction", max_iter=SWEEPS),
        make_decoder("rl-relay", problem),
    ]
    size = max(_BATCH_COLUMNS // problem.h.shape[1], 1)
    batches = []
    deadline = None
    for first in range(0, _MOST_FRAMES, size):
        frames = problem.sample(min(size, _MOST_FRAMES - first), seed=seed, first=first)
        batches.append([failed_frames(decoder, *frames) for decoder in decoders])
        deadline = deadline or time.monotonic() + seconds  # the first batch also compiles
        if time.monotonic() >= deadline:
            break
    return GapCheck(*np.concatenate(batches, axis=1))


def failed_frames(decoder: Decoder, errors: Array, syndromes: Array) -> Array:
    result = decoder.decode_detailed(syndromes)
    wrong = decoder.problem.logical_errors(errors, result.corrections)
    return failed_shots(decoder.problem, wrong, result.converged)
