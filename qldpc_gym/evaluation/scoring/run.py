"""Play tasks in turn. Each is drawn and written as soon as it is finished."""

import secrets
import sysconfig
import tempfile
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING, Any

from qldpc_gym.evaluation.plots import save_figure
from qldpc_gym.evaluation.scoring import legs, schedule_report, schedules, stop
from qldpc_gym.evaluation.scoring.result import Score
from qldpc_gym.evaluation.scoring.schedules import Row
from qldpc_gym.evaluation.scoring.score_file import add_scores, check_can_add
from qldpc_gym.evaluation.scoring.scored_agents import (
    ScoredAgent,
    fingerprint_in,
    joint_fingerprint,
)
from qldpc_gym.evaluation.scoring.tasks import SHIPPED_ENTRIES, TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FILE = "scores.json"

Plan = dict[str, list[ScoredAgent]]


class ScoringRun:
    """`problem` replaces that of the task `stop`, and `entries` has our trained policies.

    Without `out`, nothing is drawn and no file is kept.
    """

    def __init__(
        self,
        out: Path | None,
        scale: float,
        problem: str | None = None,
        entries: Path = SHIPPED_ENTRIES,
    ) -> None:
        self._out = out
        self._scale = scale
        self._problem = problem
        self._entries = entries
        self._prints = False
        self._schedule_scores: list[schedules.ScheduleScores] = []
        self._leg_scores: dict[str, legs.ScoresByAgent] = {}

    def scores(self, plan: Plan) -> list[Score]:
        """For a program, which gets the first error as it is."""
        self._check_out()
        return [score for name, turn in _turns(plan) for score in self._play_turn(name, turn)]

    def play(self, plan: Plan) -> None:
        """For a command, which prints each table, and after an error goes on with the other tasks.

        A `ValueError` then names all that went wrong.
        """
        assert self._out is not None
        self._check_out()
        self._prints = True
        errors: list[tuple[str, Exception]] = []
        for name, turn in _turns(plan):
            try:
                self._play_turn(name, turn)
            except Exception as error:
                who = f" of {turn[0].label}" if len(turn) == 1 else ""
                errors.append((f"the task {name}{who} ended with {_describe(error)}", error))
        if errors:
            kept = f"Any other task that was finished is in {self._out / RESULT_FILE}"
            raise ValueError("; ".join(text for text, _ in errors) + f". {kept}") from errors[0][1]

    def _check_out(self) -> None:
        """A folder or a file that cannot be added to says so before any work."""
        if self._out is None:
            return
        try:
            self._out.mkdir(parents=True, exist_ok=True)
            check_can_add(self._out / RESULT_FILE)
        except OSError as error:
            raise ValueError(
                f"cannot write scores to {self._out} ({error}); give another folder as --out"
            ) from error

    def _play_turn(self, name: str, turn: list[ScoredAgent]) -> list[Score]:
        play = {"legs": self._legs, "stop": self._stop}.get(TASKS[name].actions, self._schedules)
        return play(name, turn)

    def _schedules(self, name: str, scored_agents: list[ScoredAgent]) -> list[Score]:
        scores = schedules.score(name, scored_agents[0] if scored_agents else None, self._scale)
        about = {"problem": TASKS[name].title, "frames": scores.frames, "episodes": scores.played}
        own = [scores.scored] if scores.scored else []
        kept = self._keep(name, about, own, scores.baselines, schedule_report.text(scores))
        self._schedule_scores.append(scores)
        self._draw(lambda: schedule_report.draw(self._schedule_scores), "scores.png")
        return kept

    def _legs(self, name: str, scored_agents: list[ScoredAgent]) -> list[Score]:
        agents = _by_label(scored_agents)
        with tempfile.TemporaryDirectory() as scratch:
            folder = self._out or Path(scratch)
            scores = legs.score(name, agents, self._entries, self._scale, folder)
        title = TASKS[name].title
        frames = scores["Random"][0].results[0].shots
        ids = {
            label: [fingerprint_in(run.results[0].metadata, "leg_policy") for run in scores[label]]
            for label in agents
        }
        text = f"### {title}: {frames:,} frames\n\n{legs.text(name, scores)}\n"
        about = {"problem": title, "frames": frames}
        kept = self._keep(name, about, *_own_and_baselines(legs.rows(name, scores), ids), text)
        self._leg_scores[name] = scores
        self._draw(lambda: legs.draw(self._leg_scores), "leaderboard.png")
        return kept

    def _stop(self, name: str, scored_agents: list[ScoredAgent]) -> list[Score]:
        scores = stop.score(self._problem, _by_label(scored_agents), self._entries, self._scale)
        about = {"problem": scores.title, "frames": scores.frames}
        own, baselines = _own_and_baselines(stop.rows(scores), scores.fingerprints)
        kept = self._keep(name, about, own, baselines, stop.text(scores))
        self._draw(lambda: stop.draw(scores), "stopping.png")
        return kept

    def _draw(self, draw: Callable[[], "Figure"], file: str) -> None:
        if self._out is not None:
            save_figure(draw(), self._out / file, dpi=100)

    def _keep(
        self, name: str, about: Row, own: list[Row], baselines: list[Row], text: str
    ) -> list[Score]:
        """Write an entry for each of the rows in `own`, or one for the baselines alone."""
        entries = [{"task": name} | about | row | {"baselines": baselines} for row in own or [{}]]
        try:
            if self._out is not None:
                _add(self._out, entries)
        finally:
            if self._prints:
                print(text, flush=True)
        labels = dict.fromkeys(row["agent"] for row in own)
        return [
            _as_score([entry for entry in entries if entry["agent"] == label], text)
            for label in labels
        ]


def _turns(plan: Plan) -> Iterator[tuple[str, list[ScoredAgent]]]:
    """Where the baselines are stored, each agent plays alone. Elsewhere they share one table."""
    for name, scored_agents in plan.items():
        if TASKS[name].actions in ("nodes", "groups") and scored_agents:
            yield from ((name, [scored]) for scored in scored_agents)
        else:
            yield name, scored_agents


def _own_and_baselines(rows: list[Row], ids: dict[str, list[str]]) -> tuple[list[Row], list[Row]]:
    """`ids` has the fingerprints of each scored agent's seeds."""
    own = [
        row | {"fingerprint": joint_fingerprint(ids[row["agent"]])}
        for row in rows
        if row["agent"] in ids
    ]
    return own, [row for row in rows if row["agent"] not in ids]


def _as_score(entries: list[Row], table: str) -> Score:
    def figure(key: str) -> Any:
        """A leg policy has one for each effort, of which the highest counts."""
        values = [entry[key] for entry in entries]
        return mean(value[-1] if isinstance(value, list) else value for value in values)

    first = entries[0]
    return Score(
        task=first["task"],
        agent=first["agent"],
        frames=first["frames"],
        failures=figure("failures"),
        updates=figure("work" if "work" in first else "updates"),
        microseconds=figure("microseconds"),
        gap_closed=first.get("gap_closed"),
        gap_interval=first.get("gap_interval"),
        entries=entries,
        table=table,
    )


def _add(out: Path, entries: list[Row]) -> None:
    try:
        add_scores(out / RESULT_FILE, entries)
    except (OSError, ValueError) as error:
        raise ValueError(f"{error}; the score is in {_set_aside(out, entries)}") from error


def _set_aside(out: Path, entries: list[Row]) -> Path:
    """Write them to a file of their own, as the result file has gone wrong during the run."""
    path = out / f"scores-{secrets.token_hex(4)}.json"
    try:
        add_scores(path, entries)
    except OSError:
        path = Path(tempfile.gettempdir()) / path.name
        add_scores(path, entries)
    return path


def _by_label(scored_agents: list[ScoredAgent]) -> dict[str, list[Any]]:
    return {scored.label: scored.seeds for scored in scored_agents}


def _describe(error: Exception) -> str:
    """With the last line that ran outside the installed libraries, which is the agent's own."""
    libraries = str(Path(__file__).parents[2]), sysconfig.get_path("stdlib"), "<frozen"
    lines = [
        f" (line {line.lineno} of {Path(line.filename).name})"
        for line in traceback.extract_tb(error.__traceback__)
        if not line.filename.startswith(libraries) and "site-packages" not in line.filename
    ]
    cause = " ".join([str(error), *getattr(error, "__notes__", ())]).strip().removesuffix(".")
    return f"{type(error).__name__}: {cause}{''.join(lines[-1:])}"
