"""A list decoder that searches over the order of updates, by forking the environment's state.

It keeps the few orders that have earned the most reward so far, and tries every next group on each.
Among the corrections that these orders reach, it answers with the lightest.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym import Problem


class BeamSearch:
    """One vector environment holds every child of the beam: a copy for each parent and group."""

    def __init__(self, problem: Problem, width: int = 4, sweeps: int = 10) -> None:
        arguments: dict[str, Any] = {"problem": problem, "groups": "colours", "max_iter": sweeps}
        self.width = width
        single: Any = gym.make("QLDPC-SVNS-v0", **arguments)
        self.groups = len(single.unwrapped.groups)
        self.envs: Any = gym.make_vec("QLDPC-SVNS-v0", width * self.groups, **arguments)
        self.actions = np.tile(np.arange(self.groups), width)

    def decode(self, syndrome: np.ndarray) -> np.ndarray | None:
        """The lightest of the first `width` or more corrections; None if no order converges."""
        self.envs.reset(options={"syndrome": syndrome})
        copies = np.arange(self.envs.num_envs)
        returns = np.zeros(self.envs.num_envs)
        beam = copies[:1]
        corrections: list[np.ndarray] = []
        while len(beam) and len(corrections) < self.width:
            parents = beam.take(copies // self.groups, mode="clip")
            observations = self.envs.copy_from(parents)
            allowed = observations["action_mask"][copies, self.actions] == 1
            allowed[len(beam) * self.groups :] = False  # a short beam leaves copies to spare
            _, rewards, terminated, truncated, _ = self.envs.step(self.actions)
            returns = returns[parents] + rewards
            reached = self.envs.correction
            corrections.extend(reached[allowed & terminated])
            children = copies[allowed & ~terminated & ~truncated]
            distinct: dict[bytes, int] = {}  # many orders reach one correction; the first will do
            for child in children[np.argsort(-returns[children], kind="stable")]:
                distinct.setdefault(reached[child].tobytes(), child)
            beam = np.array(list(distinct.values())[: self.width])
        return min(corrections, key=np.count_nonzero, default=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--code", default="BB144")
    parser.add_argument("--error-rate", type=float, default=0.04)
    parser.add_argument("--shots", type=int, default=1000)
    parser.add_argument("--widths", type=int, nargs="+", default=[1, 4, 16])
    arguments = parser.parse_args()

    problem = Problem.bit_flip(arguments.code, arguments.error_rate)
    errors, syndromes = problem.sample(arguments.shots, seed=1)
    for width in arguments.widths:
        search = BeamSearch(problem, width)
        search.decode(syndromes[0])  # the first call loads the compiled code
        failures = 0
        started = time.process_time()
        for error, syndrome in zip(errors, syndromes, strict=True):
            correction = search.decode(syndrome)
            failures += correction is None or problem.logical_errors([error], [correction])[0]
        milliseconds = 1000 * (time.process_time() - started) / arguments.shots
        print(f"width {width}: {failures} of {arguments.shots} fail, {milliseconds:.1f} ms a frame")


if __name__ == "__main__":
    main()
