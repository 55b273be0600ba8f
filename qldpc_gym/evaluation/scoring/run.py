"""Play tasks in turn. Each is printed, drawn and written as soon as it is finished."""

import secrets
import sysconfig
import tempfile
import traceback
from pathlib import Path
from typing import Any

from qldpc_gym.evaluation.plots import save_figure
from qldpc_gym.evaluation.scoring import legs, schedules, stop
from qldpc_gym.evaluation.scoring.schedules import Row
from qldpc_gym.evaluation.scoring.score_file import add_scores, check_can_add
from qldpc_gym.evaluation.scoring.scored_agents import ScoredAgent, fingerprint_in
from qldpc_gym.evaluation.scoring.tasks import SHIPPED_ENTRIES, TASKS

RESULT_FILE = "scores.json"


class ScoringRun:
    """`problem` replaces that of the task `stop`, and `entries` has our trained policies."""

    def __init__(
        self, out: Path, scale: float, problem: str | None = None, entries: Path = SHIPPED_ENTRIES
    ) -> None:
        self._out = out
        self._scale = scale
        self._problem = problem
        self._entries = entries
        self._schedule_scores: list[schedules.ScheduleScores] = []
        self._leg_scores: dict[str, legs.ScoresByAgent] = {}

    def play(self, plan: dict[str, list[ScoredAgent]]) -> None:
        """After an error the other tasks go on. A `ValueError` then names all that went wrong."""
        self._check_out()
        errors: list[tuple[str, Exception]] = []
        for name, scored_agents in plan.items():
            actions = TASKS[name].actions
            turns = [scored_agents]
            if actions in ("nodes", "groups") and scored_agents:
                turns = [[scored] for scored in scored_agents]
            play_turn = {"legs": self._legs, "stop": self._stop}.get(actions, self._schedules)
            for turn in turns:
                try:
                    play_turn(name, turn)
                except Exception as error:
                    who = f" of {turn[0].label}" if len(turn) == 1 else ""
                    errors.append((f"the task {name}{who} ended with {_describe(error)}", error))
        if errors:
            kept = f"Any other task that was finished is in {self._out / RESULT_FILE}"
            raise ValueError("; ".join(text for text, _ in errors) + f". {kept}") from errors[0][1]

    def _check_out(self) -> None:
        """A folder or a file that cannot be added to says so before any work."""
        try:
            self._out.mkdir(parents=True, exist_ok=True)
            check_can_add(self._out / RESULT_FILE)
        except OSError as error:
            raise ValueError(
                f"cannot write scores to {self._out} ({error}); give another folder as --out"
            ) from error

    def _schedules(self, name: str, scored_agents: list[ScoredAgent]) -> None:
        scores = schedules.score(name, scored_agents[0] if scored_agents else None, self._scale)
        about = {"problem": TASKS[name].title, "frames": scores.frames, "episodes": scores.played}
        own = [scores.scored] if scores.scored else []
        ids = {row["agent"]: row["fingerprint"] for row in own}
        self._keep(name, about, ids, own + scores.baselines, schedules.text(scores))
        self._schedule_scores.append(scores)
        save_figure(schedules.draw(self._schedule_scores), self._out / "scores.png", dpi=100)

    def _legs(self, name: str, scored_agents: list[ScoredAgent]) -> None:
        scores = legs.score(name, _by_label(scored_agents), self._entries, self._scale, self._out)
        title = TASKS[name].title
        frames = scores["Random"][0].results[0].shots
        ids = {
            scored.label: fingerprint_in(scores[scored.label][0].results[0].metadata, "leg_policy")
            for scored in scored_agents
        }
        text = f"### {title}: {frames:,} frames\n\n{legs.text(name, scores)}\n"
        self._keep(name, {"problem": title, "frames": frames}, ids, legs.rows(name, scores), text)
        self._leg_scores[name] = scores
        save_figure(legs.draw(self._leg_scores), self._out / "leaderboard.png", dpi=100)

    def _stop(self, name: str, scored_agents: list[ScoredAgent]) -> None:
        scores = stop.score(self._problem, _by_label(scored_agents), self._entries, self._scale)
        about = {"problem": scores.title, "frames": scores.frames}
        ids = {scored.label: scores.fingerprints[scored.label] for scored in scored_agents}
        self._keep(name, about, ids, stop.rows(scores), stop.text(scores))
        save_figure(stop.draw(scores), self._out / "stopping.png", dpi=100)

    def _keep(self, name: str, about: Row, ids: dict[str, str], rows: list[Row], text: str) -> None:
        """Write a score for each agent in `ids`, or one for the baselines alone, and print it."""
        own = [row | {"fingerprint": ids[row["agent"]]} for row in rows if row["agent"] in ids]
        baselines = {"baselines": [row for row in rows if row["agent"] not in ids]}
        scores = [{"task": name} | about | row | baselines for row in own or [{}]]
        try:
            add_scores(self._out / RESULT_FILE, scores)
        except (OSError, ValueError) as error:
            raise ValueError(f"{error}; the score is in {self._set_aside(scores)}") from error
        finally:
            print(text, flush=True)

    def _set_aside(self, scores: list[Row]) -> Path:
        """Write them to a file of their own, as the result file has gone wrong during the run."""
        path = self._out / f"scores-{secrets.token_hex(4)}.json"
        try:
            add_scores(path, scores)
        except OSError:
            path = Path(tempfile.gettempdir()) / path.name
            add_scores(path, scores)
        return path


def _by_label(scored_agents: list[ScoredAgent]) -> dict[str, list[Any]]:
    return {scored.label: [scored.agent] for scored in scored_agents}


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
