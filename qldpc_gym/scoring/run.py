"""Play tasks in turn. Each is printed, drawn and written as soon as it is finished."""

import secrets
import sysconfig
import tempfile
import traceback
from pathlib import Path
from typing import Any

from qldpc_gym.evaluation.plots import save_figure
from qldpc_gym.scoring import legs, schedules, stop
from qldpc_gym.scoring.entries import SHIPPED_ENTRIES
from qldpc_gym.scoring.guests import Guest, fingerprint_in
from qldpc_gym.scoring.results import add_scores, check_can_add
from qldpc_gym.scoring.schedules import Row
from qldpc_gym.scoring.tasks import TASKS

RESULT_FILE = "scores.json"


class Run:
    """`problem` replaces that of the task `stop`, and `entries` has our trained policies."""

    def __init__(
        self, out: Path, scale: float, problem: str | None = None, entries: Path = SHIPPED_ENTRIES
    ) -> None:
        self._out, self._scale, self._problem, self._entries = out, scale, problem, entries
        self._sheets: list[schedules.Sheet] = []
        self._boards: dict[str, legs.Board] = {}

    def play(self, plan: dict[str, list[Guest]]) -> None:
        """After an error the other tasks go on. A `ValueError` then names all that went wrong."""
        self._check_out()
        errors: list[tuple[str, Exception]] = []
        for name, guests in plan.items():
            board = {"legs": self._legs, "stop": self._stop}.get(TASKS[name].actions)
            for turn in [guests] if board or not guests else [[guest] for guest in guests]:
                try:
                    (board or self._schedules)(name, turn)
                except Exception as error:
                    who = "".join(f" of {guest.label}" for guest in turn if len(turn) == 1)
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

    def _schedules(self, name: str, guests: list[Guest]) -> None:
        sheet = schedules.score(name, guests[0] if guests else None, self._scale)
        about = {"problem": TASKS[name].title, "frames": sheet.frames, "episodes": sheet.played}
        own = [sheet.guest] if sheet.guest else []
        ids = {row["agent"]: row["fingerprint"] for row in own}
        self._keep(name, about, ids, own + sheet.baselines, schedules.text(sheet))
        self._sheets.append(sheet)
        save_figure(schedules.draw(self._sheets), self._out / "scores.png", dpi=100)

    def _legs(self, name: str, guests: list[Guest]) -> None:
        board = legs.score(name, _by_label(guests), self._entries, self._scale, self._out)
        title, frames = TASKS[name].title, board["Random"][0].results[0].shots
        ids = {
            guest.label: fingerprint_in(board[guest.label][0].results[0].metadata, "leg_policy")
            for guest in guests
        }
        text = f"### {title}: {frames:,} frames\n\n{legs.text(name, board)}\n"
        self._keep(name, {"problem": title, "frames": frames}, ids, legs.rows(name, board), text)
        self._boards[name] = board
        save_figure(legs.draw(self._boards), self._out / "leaderboard.png", dpi=100)

    def _stop(self, name: str, guests: list[Guest]) -> None:
        sheet = stop.score(self._problem, _by_label(guests), self._entries, self._scale)
        about = {"problem": sheet.title, "frames": sheet.frames}
        ids = {guest.label: sheet.fingerprints[guest.label] for guest in guests}
        self._keep(name, about, ids, stop.rows(sheet), stop.text(sheet))
        save_figure(stop.draw(sheet), self._out / "stopping.png", dpi=100)

    def _keep(self, name: str, about: Row, ids: dict[str, str], rows: list[Row], text: str) -> None:
        """Write a score for each guest in `ids`, or one for the baselines alone, and print it."""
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


def _by_label(guests: list[Guest]) -> dict[str, list[Any]]:
    return {guest.label: [guest.agent] for guest in guests}


def _describe(error: Exception) -> str:
    """With the last line that ran outside the installed libraries, which is the agent's own."""
    libraries = str(Path(__file__).parent.parent), sysconfig.get_path("stdlib"), "<frozen"
    lines = [
        f" (line {line.lineno} of {Path(line.filename).name})"
        for line in traceback.extract_tb(error.__traceback__)
        if not line.filename.startswith(libraries) and "site-packages" not in line.filename
    ]
    cause = " ".join([str(error), *getattr(error, "__notes__", ())]).strip().removesuffix(".")
    return f"{type(error).__name__}: {cause}{''.join(lines[-1:])}"
