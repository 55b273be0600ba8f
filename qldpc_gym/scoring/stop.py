"""The task for stop policies: failures against work, on the same weighted frames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qldpc_gym._checks import from_text
from qldpc_gym.decoders.agent import prepared_copy, stop_policy_settings
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.engines.draws import Draws
from qldpc_gym.engines.driver import FIRST_COPY, checked_stops
from qldpc_gym.engines.pipeline import OUTSIDE, Pipeline
from qldpc_gym.envs.stop.copies import StopConfig
from qldpc_gym.evaluation.plots import add_legend, new_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.jit.compile import Array
from qldpc_gym.policies.stop import StopPolicy
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.read import load_dem
from qldpc_gym.scoring.axes import label_work_axis
from qldpc_gym.scoring.entries import entry_paths
from qldpc_gym.scoring.guests import fingerprint_in
from qldpc_gym.scoring.tasks import SEED, TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEARNERS = "PPO", "DQN", "Train-stop"

_TASK = TASKS["stop"]
_CONTROL, _SHIPPED = "Votes (control)", "Shipped"
_BATCH = 200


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
        failed = np.flatnonzero(self._play(StopPolicy.shipped(), _TASK.efforts[-1])[0])
        decoder, total = make_decoder("rl-relay", self.problem, effort=_TASK.efforts[-1]), 0.0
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


class Sheet(NamedTuple):
    title: str
    frames: int
    scores: dict[str, list[Score]]
    """By effort for two rules, and by training seed for the others."""
    floor: float
    fingerprints: dict[str, str]
    """Of the guests."""


def score(other: str | None, guests: dict[str, list[Any]], folder: Path, scale: float) -> Sheet:
    """`other` is a stim file or CODE@RATE. The entries in `folder` are for the usual problem."""
    if other is None:
        problem, paths = (
            _TASK.build(),
            {name: entry_paths(folder, "stop", name) for name in LEARNERS},
        )
        guests = {
            name: [*map(StopPolicy.load, own.values())] for name, own in paths.items()
        } | guests
    elif "@" in other:
        problem = Problem.bit_flip(other.partition("@")[0], from_text(other.partition("@")[2]))
    else:
        problem = Problem.from_dem(load_dem(other, circuit=True)).merged()
    fingerprints = {
        name: fingerprint_in(stop_policy_settings(runs[0], problem), "stop_policy")
        for name, runs in guests.items()
    }
    board = Board(problem, int(_TASK.frames * scale) + 1)
    accepting = StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [-1])])
    scores = {"Accept at once": [board.score(accepting)]}
    for name, rule in {_CONTROL: "votes", _SHIPPED: StopPolicy.shipped()}.items():
        scores[name] = [board.score(rule, effort) for effort in _TASK.efforts]
    scores |= {name: [*map(board.score, runs)] for name, runs in guests.items()}
    return Sheet(other or _TASK.title, board.frames, scores, board.floor(), fingerprints)


def text(sheet: Sheet) -> str:
    rows = [["Agent", "Failures", "Thousand units of work a frame", "Return"]]
    for name, runs in sheet.scores.items():
        cells = [
            (f"{s.failures:,.0f}", f"{s.work / 1000:.1f}", f"{s.mean_return:.1f}") for s in runs
        ]
        rows.append([name, *map(" / ".join, zip(*cells, strict=True))])
    return (
        f"### When to stop. {sheet.title}: {sheet.frames:,} frames\n\n{markdown_table(rows)}\n\n"
        f"The floor is {sheet.floor:,.0f} failures.\n"
    )


def rows(sheet: Sheet) -> list[dict[str, Any]]:
    """For the result file: one for each agent, and each effort or training seed."""
    return [
        {
            "agent": name,
            "effort": _TASK.efforts[index] if name in (_CONTROL, _SHIPPED) else 1.0,
            **dict(zip(("failures", "work", "return"), map(float, run), strict=True)),
        }
        for name, runs in sheet.scores.items()
        for index, run in enumerate(runs)
    ]


def draw(sheet: Sheet) -> "Figure":
    figure = new_figure(6, 4)
    axes = figure.subplots()
    entries = []
    for name, runs in sheet.scores.items():
        points = np.array([(s.work / 1000, 1000 * s.failures / sheet.frames) for s in runs])
        (line,) = axes.plot(*points.T, "o-" if name in (_CONTROL, _SHIPPED) else "s", ms=4)
        entries.append((line, name))
    floor = axes.axhline(1000 * sheet.floor / sheet.frames, color="black", ls=":")
    axes.set_title(sheet.title, parse_math=False)
    axes.set(ylabel="failures in 1,000 frames", ylim=(0, None))
    label_work_axis(axes, "thousand units of work a frame")
    add_legend(axes, [*entries, (floor, "Floor")], fontsize="small", frameon=False)
    return figure
