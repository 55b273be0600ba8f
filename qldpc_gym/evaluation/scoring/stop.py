"""The task for stop policies: failures against work, on the same weighted frames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qldpc_gym._checks import from_text
from qldpc_gym._types import Array
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.envs.stop.batch import StopConfig
from qldpc_gym.evaluation.plots import add_legend, label_work_axis, new_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.evaluation.scoring.scored_agents import fingerprint_in
from qldpc_gym.evaluation.scoring.tasks import SEED, TASKS, entry_paths
from qldpc_gym.policies.identity import prepared_copy
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.read import load_dem
from qldpc_gym.relay.agents import actions_for_batch, stop_policy_settings
from qldpc_gym.relay.draws import Draws
from qldpc_gym.relay.policies.stop import StopPolicy
from qldpc_gym.relay.searcher import FIRST_COPY, checked_stops
from qldpc_gym.relay.solver import OUTSIDE, Solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEARNERS = "PPO", "DQN", "Train-stop"

_TASK = TASKS["stop"]
_CONTROL = "Votes (control)"
_SHIPPED = "Shipped"
_BATCH = 200


class StopScore(NamedTuple):
    """Estimates over all the frames."""

    failures: float
    work: float
    """For each frame, its first answer included."""
    mean_return: float
    """For each thousand frames."""


class WeightedFrames:
    """Frames drawn as in the environment. Every wrong first answer is among them."""

    def __init__(self, problem: Problem, frames: int) -> None:
        self.problem = problem
        self.frames = frames
        self._solver = Solver(problem)
        self._draws = Draws(self._solver, self._solver.new_workspace(OUTSIDE))
        self._first_work = 0.0
        generator = np.random.default_rng(SEED)
        gain = 1 / max(self._draws.usual_risk(problem), 1e-4)
        kept = []
        for first in range(0, frames, _BATCH):
            batch = self._draws.draw(problem, min(_BATCH, frames - first), SEED, first)
            weights = batch.weights(gain, 1 / 30, generator)
            work = batch.answers.records["work"]
            fields = first + np.arange(len(work)), weights, batch.syndromes, batch.truths, work
            kept.append([field[weights > 0] for field in fields])
            self._first_work += work.sum() / frames
        self._numbers, self._weights, self._syndromes, self._truths, self._spent = map(
            np.concatenate, zip(*kept, strict=True)
        )

    def score(self, policy: Any, effort: float = 1.0) -> StopScore:
        wrong, work = self._play(policy, effort)
        failures = self._weights @ wrong
        more = self._weights @ (work - self._spent)
        paid = StopConfig.failure_cost * failures + 1e-6 * more
        return StopScore(
            failures, self._first_work + more / self.frames, -1000 * paid / self.frames
        )

    def floor(self) -> float:
        """A long search's failures whose correction is at least as likely as the true error."""
        failed = np.flatnonzero(self._play(StopPolicy.shipped(), _TASK.efforts[-1])[0])
        decoder = make_decoder("rl-relay", self.problem, effort=_TASK.efforts[-1])
        total = 0.0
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
        draws = Draws(self._solver, self._solver.new_workspace(policy))
        draws.job = draws.job._replace(settings=self._solver.searcher.settings(effort))
        answers = draws.start(self._syndromes)
        return self._solver.is_wrong(answers, self._truths), answers.records["work"]

    def _play_in_python(self, agent: Any) -> tuple[Array, Array]:
        wrong, work = np.zeros((2, len(self._weights)))
        for index, syndrome in enumerate(self._syndromes):
            answers = self._draws.start(syndrome[None])
            if hasattr(agent, "reset"):
                agent.reset(index)
            while answers.records["waiting"][0]:
                action = actions_for_batch(agent, answers.stop_features)
                answers = self._draws.resume(FIRST_COPY, checked_stops(action, 1))
            wrong[index] = self._solver.is_wrong(answers, self._truths[index])[0]
            work[index] = answers.records["work"][0]
        return wrong, work


class StopScores(NamedTuple):
    title: str
    frames: int
    scores: dict[str, list[StopScore]]
    """By effort for two rules, and by training seed for the others."""
    floor: float
    fingerprints: dict[str, str]
    """Of the scored agents."""


def score(
    other: str | None, scored_agents: dict[str, list[Any]], folder: Path, scale: float
) -> StopScores:
    """`other` is a stim file or CODE@RATE. The entries in `folder` are for the usual problem."""
    if other is None:
        problem = _TASK.build()
        trained = {
            name: [*map(StopPolicy.load, entry_paths(folder, "stop", name).values())]
            for name in LEARNERS
        }
        scored_agents = trained | scored_agents
    elif "@" in other:
        problem = Problem.bit_flip(other.partition("@")[0], from_text(other.partition("@")[2]))
    else:
        problem = Problem.from_dem(load_dem(other, circuit=True)).merged()
    fingerprints = {
        name: fingerprint_in(stop_policy_settings(runs[0], problem), "stop_policy")
        for name, runs in scored_agents.items()
    }
    drawn = WeightedFrames(problem, int(_TASK.frames * scale) + 1)
    accepting = StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [-1])])
    scores = {"Accept at once": [drawn.score(accepting)]}
    for name, rule in {_CONTROL: "votes", _SHIPPED: StopPolicy.shipped()}.items():
        scores[name] = [drawn.score(rule, effort) for effort in _TASK.efforts]
    scores |= {name: [*map(drawn.score, runs)] for name, runs in scored_agents.items()}
    return StopScores(other or _TASK.title, drawn.frames, scores, drawn.floor(), fingerprints)


def text(table: StopScores) -> str:
    rows = [["Agent", "Failures", "Thousand units of work a frame", "Return"]]
    for name, runs in table.scores.items():
        cells = [
            (f"{s.failures:,.0f}", f"{s.work / 1000:.1f}", f"{s.mean_return:.1f}") for s in runs
        ]
        rows.append([name, *map(" / ".join, zip(*cells, strict=True))])
    return (
        f"### When to stop. {table.title}: {table.frames:,} frames\n\n{markdown_table(rows)}\n\n"
        f"The floor is {table.floor:,.0f} failures.\n"
    )


def rows(table: StopScores) -> list[dict[str, Any]]:
    """For the result file: one for each agent, and each effort or training seed."""
    return [
        {
            "agent": name,
            "effort": _TASK.efforts[index] if name in (_CONTROL, _SHIPPED) else 1.0,
            **dict(zip(("failures", "work", "return"), map(float, run), strict=True)),
        }
        for name, runs in table.scores.items()
        for index, run in enumerate(runs)
    ]


def draw(table: StopScores) -> "Figure":
    figure = new_figure(6, 4)
    axes = figure.subplots()
    entries = []
    for name, runs in table.scores.items():
        points = np.array([(s.work / 1000, 1000 * s.failures / table.frames) for s in runs])
        (line,) = axes.plot(*points.T, "o-" if name in (_CONTROL, _SHIPPED) else "s", ms=4)
        entries.append((line, name))
    floor = axes.axhline(1000 * table.floor / table.frames, color="black", ls=":")
    axes.set_title(table.title, parse_math=False)
    axes.set(ylabel="failures in 1,000 frames", ylim=(0, None))
    label_work_axis(axes, "thousand units of work a frame")
    add_legend(axes, [*entries, (floor, "Floor")], fontsize="small", frameon=False)
    return figure
