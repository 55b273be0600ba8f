"""The leaderboard of stop policies: failures against work, on the same weighted frames."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.ticker import LogLocator

from agents import StopSettings, train_stop
from qldpc_gym import Problem, StopPolicy, make_decoder
from qldpc_gym.decoders.agent import prepared_copy
from qldpc_gym.engines.draws import Draws
from qldpc_gym.engines.driver import FIRST_COPY, checked_stops
from qldpc_gym.engines.pipeline import OUTSIDE, Pipeline
from qldpc_gym.envs.stop.copies import StopConfig
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.priors import log_odds
from reports.families import colour_memory
from reports.timing import SEED

TITLE = "Colour code circuit, d = 7, SI1000 noise of 0.002"
FRAMES = 60_000
EFFORTS = 0.05, 0.25, 1.0, 4.0
CONTROL, SHIPPED = "Votes (control)", "Shipped"
_STEPS, _BATCH = 30_000, 200


def usual_problem() -> Problem:
    return colour_memory(7, 7, 0.002, "si1000").problem


def _stock(name: str) -> Callable[[Problem, int, float], StopPolicy]:
    def train(problem: Problem, seed: int, scale: float) -> StopPolicy:
        import stable_baselines3
        import torch

        torch.set_num_threads(1)
        env = gym.make("QLDPC-Stop-v0", problem=problem)
        model = getattr(stable_baselines3, name)("MlpPolicy", env, seed=seed)
        return StopPolicy.from_agent(model.learn(int(_STEPS * scale) + 1))

    return train


def _iterate(problem: Problem, seed: int, scale: float) -> StopPolicy:
    return train_stop(problem, StopSettings(seed, scale)).learned


LEARNERS = {"PPO": _stock("PPO"), "DQN": _stock("DQN"), "Train-stop": _iterate}


class Score(NamedTuple):
    """Estimates over all the frames."""

    failures: float
    work: float
    """For each frame, its first answer included."""
    mean_return: float
    """For each thousand frames."""


class Board:
    """Frames drawn as in the environment. Every wrong first answer is among them."""

    def __init__(self, problem: Problem, frames: int) -> None:
        self.problem, self.frames, self._pipeline = problem, frames, Pipeline(problem)
        self._draws = Draws(self._pipeline, self._pipeline.new_workspace(OUTSIDE))
        generator, kept, self._first_work = np.random.default_rng(SEED), [], 0.0
        gain = 1 / max(self._draws.usual_risk(problem), 1e-4)
        for first in range(0, frames, _BATCH):
            batch = self._draws.draw(problem, min(_BATCH, frames - first), SEED, first)
            weights, work = batch.weights(gain, 1 / 30, generator), batch.answers.records["work"]
            fields = first + np.arange(len(work)), weights, batch.syndromes, batch.truths, work
            kept.append([field[weights > 0] for field in fields])
            self._first_work += work.sum() / frames
        self._numbers, self._weights, self._syndromes, self._truths, self._spent = map(
            np.concatenate, zip(*kept, strict=True)
        )

    def score(self, policy: Any, effort: float = 1.0) -> Score:
        wrong, work = self._play(policy, effort)
        failures, more = self._weights @ wrong, self._weights @ (work - self._spent)
        paid = StopConfig.failure_cost * failures + 1e-6 * more
        return Score(failures, self._first_work + more / self.frames, -1000 * paid / self.frames)

    def floor(self) -> float:
        """A long search's failures whose correction is at least as likely as the true error."""
        failed = np.flatnonzero(self._play(StopPolicy.shipped(), EFFORTS[-1])[0])
        decoder, total = make_decoder("rl-relay", self.problem, effort=EFFORTS[-1]), 0.0
        for index in failed:
            (error,), (syndrome,) = self.problem.sample(
                1, seed=SEED, first=int(self._numbers[index])
            )
            own, true = log_odds(
                np.stack([decoder.decode(syndrome), error]), self.problem.priors[None]
            )
            total += self._weights[index] * (own >= true - 1e-6)
        return total

    def _play(self, policy: Any, effort: float) -> tuple[Array, Array]:
        if type(policy) not in (str, StopPolicy):
            return self._play_in_python(prepared_copy(policy, self.problem))
        draws = Draws(self._pipeline, self._pipeline.new_workspace(policy))
        draws.job = draws.job._replace(settings=self._pipeline.searcher.settings(effort))
        answers = draws.start(self._syndromes)
        return self._pipeline.is_wrong(answers, self._truths), answers.records["work"]

    def _play_in_python(self, agent: Any) -> tuple[Array, Array]:
        wrong, work = np.zeros((2, len(self._weights)))
        for index, syndrome in enumerate(self._syndromes):
            answers = self._draws.start(syndrome[None])
            if hasattr(agent, "reset"):
                agent.reset(index)
            while answers.records["waiting"][0]:
                seen = answers.stop_features
                action = agent(seen) if getattr(agent, "batched", False) else [agent(seen[0])]
                answers = self._draws.resume(FIRST_COPY, checked_stops(action, 1))
            wrong[index] = self._pipeline.is_wrong(answers, self._truths[index])[0]
            work[index] = answers.records["work"][0]
        return wrong, work


def trained_entries(problem: Problem, folder: Path, scale: float | None) -> dict[str, list[Any]]:
    """Each learner's policy for three seeds. With a `scale`, those that are missing are trained."""
    entries = {}
    for name, train in LEARNERS.items():
        paths = {seed: folder / f"stop-{name.lower()}-{seed}.npz" for seed in (1, 2, 3)}
        for seed, path in paths.items():
            if scale is not None and not path.exists():
                train(problem, seed, scale).save(path)
        entries[name] = [*map(StopPolicy.load, paths.values())]
    return entries


def run(board: Board, entries: dict[str, list[Any]]) -> tuple[dict[str, list[Score]], float]:
    """Print the table. Return the scores, by effort for two rules and by seed for the others."""
    rules = {CONTROL: "votes", SHIPPED: StopPolicy.shipped()}
    scores = {
        "Accept at once": [
            board.score(StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [-1])]))
        ]
    }
    scores |= {
        name: [board.score(rule, effort) for effort in EFFORTS] for name, rule in rules.items()
    }
    scores |= {name: [*map(board.score, runs)] for name, runs in entries.items()}
    rows = [["Agent", "Failures", "Thousand units of work a frame", "Return"]]
    for name, runs in scores.items():
        cells = [
            (f"{s.failures:,.0f}", f"{s.work / 1000:.1f}", f"{s.mean_return:.1f}") for s in runs
        ]
        rows.append([name, *map(" / ".join, zip(*cells, strict=True))])
    floor = board.floor()
    print(f"{markdown_table(rows)}\n\nThe floor is {floor:,.0f} failures.\n", flush=True)
    return scores, floor


def draw(axes: Any, scores: dict[str, list[Score]], floor: float, frames: int) -> None:
    for name, runs in scores.items():
        points = np.array([(s.work / 1000, 1000 * s.failures / frames) for s in runs])
        axes.plot(*points.T, "o-" if name in (CONTROL, SHIPPED) else "s", ms=4, label=name)
    axes.axhline(1000 * floor / frames, color="black", ls=":", label="Floor")
    axes.set(xlabel="thousand units of work a frame", ylabel="failures in 1,000 frames")
    axes.set(xscale="log", ylim=(0, None))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(which="both", alpha=0.2)
    axes.legend(fontsize="small", frameon=False)
