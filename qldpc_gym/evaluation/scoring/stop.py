"""The task for stop policies: failures against work, on the same weighted frames."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qldpc_gym._checks import from_text
from qldpc_gym._types import Array
from qldpc_gym.decoder import Decoder
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.envs.stop.batch import StopConfig
from qldpc_gym.evaluation.plots import add_legend, label_work_axis, new_figure
from qldpc_gym.evaluation.report import markdown_table
from qldpc_gym.evaluation.scoring.scored_agents import fingerprint_in
from qldpc_gym.evaluation.scoring.tasks import SEED, STOP_LEARNERS, TASKS, entry_paths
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

_TASK = TASKS["stop"]
_CONTROL = "Votes (control)"
_SHIPPED = "Shipped"
_BATCH = 200
_HELD_FRAMES = 50 * _BATCH


class StopScore(NamedTuple):
    """Estimates over all the frames."""

    failures: float
    work: float
    """For each frame, its first answer included."""
    mean_return: float
    """For each thousand frames."""
    microseconds: float = 0.0
    """Of the whole search, for each frame that is played."""


class _Kept(NamedTuple):
    """Some frames, drawn as in the environment. Every wrong first answer is among them."""

    numbers: Array
    weights: Array
    syndromes: Array
    truths: Array
    first_work: Array


class _Player:
    """One policy at one effort, with its sums over the frames so far."""

    def __init__(self, solver: Solver, outside: Draws, policy: Any, effort: float) -> None:
        self._solver = solver
        self._draws = outside
        self._agent = None
        if type(policy) in (str, StopPolicy):
            self._draws = Draws(solver, solver.new_workspace(policy))
            self._draws.job = self._draws.job._replace(settings=solver.searcher.settings(effort))
        else:
            self._agent = prepared_copy(policy, solver.problem)
        self._played = 0
        self._failures = 0.0
        self._more_work = 0.0
        self._seconds = 0.0

    def play(self, kept: _Kept) -> Array:
        """Whether each frame failed."""
        started = time.perf_counter()
        if self._agent is None:
            answers = self._draws.start(kept.syndromes)
            wrong = self._solver.is_wrong(answers, kept.truths)
            work = answers.records["work"]
        else:
            wrong, work = self._play_in_python(self._agent, kept)
        self._seconds += time.perf_counter() - started
        self._played += len(wrong)
        self._failures += kept.weights @ wrong
        self._more_work += kept.weights @ (work - kept.first_work)
        return wrong

    def score(self, frames: int, first_work: float) -> StopScore:
        paid = StopConfig.failure_cost * self._failures + 1e-6 * self._more_work
        return StopScore(
            failures=self._failures,
            work=(first_work + self._more_work) / frames,
            mean_return=-1000 * paid / frames,
            microseconds=1e6 * self._seconds / max(self._played, 1),
        )

    def _play_in_python(self, agent: Any, kept: _Kept) -> tuple[Array, Array]:
        wrong, work = np.zeros((2, len(kept.weights)))
        for index, syndrome in enumerate(kept.syndromes):
            answers = self._draws.start(syndrome[None])
            if hasattr(agent, "reset"):
                agent.reset(self._played + index)
            while answers.records["waiting"][0]:
                action = actions_for_batch(agent, answers.stop_features)
                answers = self._draws.resume(FIRST_COPY, checked_stops(action, 1))
            wrong[index] = self._solver.is_wrong(answers, kept.truths[index])[0]
            work[index] = answers.records["work"][0]
        return wrong, work


def _kept_frames(problem: Problem, draws: Draws, frames: int) -> Iterator[tuple[_Kept, float]]:
    """A part of the frames at a time, with the work of all the first answers in that part."""
    generator = np.random.default_rng(SEED)
    gain = 1 / max(draws.usual_risk(problem), 1e-4)
    for start in range(0, frames, _HELD_FRAMES):
        kept = []
        first_work = 0.0
        for first in range(start, min(start + _HELD_FRAMES, frames), _BATCH):
            batch = draws.draw(problem, min(_BATCH, frames - first), SEED, first)
            weights = batch.weights(gain, 1 / 30, generator)
            work = batch.answers.records["work"]
            fields = first + np.arange(len(work)), weights, batch.syndromes, batch.truths, work
            kept.append([field[weights > 0] for field in fields])
            first_work += work.sum()
        yield _Kept(*map(np.concatenate, zip(*kept, strict=True))), first_work


def _floor(decoder: Decoder, kept: _Kept, failed: Array) -> float:
    """A long search's failures whose correction is at least as likely as the true error."""
    problem = decoder.problem
    total = 0.0
    for index in np.flatnonzero(failed):
        (error,), (syndrome,) = problem.sample(1, seed=SEED, first=int(kept.numbers[index]))
        own, true = log_odds(np.stack([decoder.decode(syndrome), error]), problem.priors[None])
        total += kept.weights[index] * (own >= true - 1e-6)
    return total


def _play_all(
    problem: Problem, frames: int, entries: dict[str, list[tuple[Any, float]]]
) -> tuple[dict[str, list[StopScore]], float]:
    """The scores of each policy with its effort, and the floor."""
    solver = Solver(problem)
    draws = Draws(solver, solver.new_workspace(OUTSIDE))
    players = {
        name: [_Player(solver, draws, policy, effort) for policy, effort in runs]
        for name, runs in entries.items()
    }
    long_search = make_decoder("rl-relay", problem, effort=_TASK.efforts[-1])
    floor = 0.0
    all_first_work = 0.0
    for kept, first_work in _kept_frames(problem, draws, frames):
        all_first_work += first_work
        if not len(kept.weights):
            continue
        failed = {name: [player.play(kept) for player in own] for name, own in players.items()}
        floor += _floor(long_search, kept, failed[_SHIPPED][-1])
    scores = {
        name: [player.score(frames, all_first_work) for player in own]
        for name, own in players.items()
    }
    return scores, floor


class StopScores(NamedTuple):
    title: str
    frames: int
    scores: dict[str, list[StopScore]]
    """By effort for two rules, and by training seed for the others."""
    floor: float
    fingerprints: dict[str, list[str]]
    """Of the scored agents' seeds."""


def score(
    other: str | None, scored_agents: dict[str, list[Any]], folder: Path, scale: float
) -> StopScores:
    """`other` is a stim file or CODE@RATE. The entries in `folder` are for the usual problem."""
    trained = {}
    if other is None:
        problem = _TASK.build()
        for name in STOP_LEARNERS:
            trained[name] = [*map(StopPolicy.load, entry_paths(folder, "stop", name).values())]
    elif "@" in other:
        problem = Problem.bit_flip(other.partition("@")[0], from_text(other.partition("@")[2]))
    else:
        problem = Problem.from_dem(load_dem(other, circuit=True)).merged()
    fingerprints = {
        name: [fingerprint_in(stop_policy_settings(run, problem), "stop_policy") for run in runs]
        for name, runs in scored_agents.items()
    }
    accepting = StopPolicy([(np.zeros((len(StopPolicy.features), 1)), [-1])])
    entries: dict[str, list[tuple[Any, float]]] = {"Accept at once": [(accepting, 1.0)]}
    for name, rule in {_CONTROL: "votes", _SHIPPED: StopPolicy.shipped()}.items():
        entries[name] = [(rule, effort) for effort in _TASK.efforts]
    for name, runs in (trained | scored_agents).items():
        entries[name] = [(run, 1.0) for run in runs]
    frames = int(_TASK.frames * scale) + 1
    scores, floor = _play_all(problem, frames, entries)
    return StopScores(other or _TASK.title, frames, scores, floor, fingerprints)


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
            "failures": float(run.failures),
            "work": float(run.work),
            "return": float(run.mean_return),
            "microseconds": run.microseconds,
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
