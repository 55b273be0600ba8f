"""The benchmark's part on how much of the gap to `rl-relay` a guided order closes."""

from pathlib import Path

from agents import RelayGuide
from qldpc_gym import Problem, make_decoder
from qldpc_gym.problems.verdict import failed_shots
from reports.timing import SEED, Ratios

SWEEPS = 10

CASES = [
    (Problem.bit_flip, "B1", 0.06, 500),
    (Problem.depolarizing, "B1", 0.115, 400),
    (Problem.bit_flip, "B2", 0.06, 400),
    (Problem.depolarizing, "B2", 0.1, 400),
    (Problem.bit_flip, "A5", 0.06, 1000),
    (Problem.depolarizing, "A5", 0.1, 1000),
    (Problem.bit_flip, "BB144", 0.04, 2000),
    (Problem.depolarizing, "BB144", 0.09, 2000),
    (Problem.bit_flip, "BB288", 0.06, 1000),
    (Problem.depolarizing, "BB288", 0.1, 1000),
    (Problem.bit_flip, "toric9", 0.06, 1000),
]


def ceiling(scale: float, circuit: Path | None) -> Ratios:
    for build, code, error_rate, usual_shots in CASES:
        problem = build(code, error_rate)
        shots = max(int(usual_shots * scale), 1)
        errors, syndromes = problem.sample(shots, seed=SEED)
        failures = []
        for decoder in (
            make_decoder("rl-svns", problem, policy="fraction", max_iter=SWEEPS),
            make_decoder(RelayGuide(), problem, max_iter=SWEEPS),
            make_decoder("rl-relay", problem),
        ):
            result = decoder.decode_detailed(syndromes)
            wrong = problem.logical_errors(errors, result.corrections)
            failures.append(failed_shots(problem, wrong, result.converged).sum())
        rule, guided, relay = failures
        closed = f"{(rule - guided) / (rule - relay):.0%}" if rule > relay else "no gap"
        yield (
            f"Failures of the fraction rule, `RelayGuide` and `rl-relay` in {shots:,} frames: "
            f"{code}, {problem.noise} at {error_rate}",
            f"{rule}; {guided}; {relay} ({closed})",
        )
