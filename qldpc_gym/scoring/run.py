"""Play tasks in turn. Each is printed, drawn and written as soon as it is finished."""

import sysconfig
import traceback
from pathlib import Path
from typing import Any

from qldpc_gym.evaluation.plots import save_figure
from qldpc_gym.scoring import legs, schedules, stop
from qldpc_gym.scoring.entries import SHIPPED_ENTRIES
from qldpc_gym.scoring.guests import Guest
from qldpc_gym.scoring.results import add_scores, read_scores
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
        self._out.mkdir(parents=True, exist_ok=True)
        read_scores(self._out / RESULT_FILE)  # a file that cannot be added to says so now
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
            kept = f"Any task that was finished is in {self._out / RESULT_FILE}"
            raise ValueError("; ".join(text for text, _ in errors) + f". {kept}") from errors[0][1]

    def _schedules(self, name: str, guests: list[Guest]) -> None:
        sheet = schedules.score(name, guests[0] if guests else None, self._scale)
        about = {"problem": TASKS[name].title, "frames": sheet.frames, "episodes": sheet.played}
        self._keep(name, about, guests, [sheet.guest or {}] * len(guests) + sheet.baselines)
        print(schedules.text(sheet), flush=True)
        self._sheets.append(sheet)
        save_figure(schedules.draw(self._sheets), self._out / "scores.png", dpi=100)

    def _legs(self, name: str, guests: list[Guest]) -> None:
        board = legs.score(name, _by_label(guests), self._entries, self._scale, self._out)
        title, frames = TASKS[name].title, board["Random"][0].results[0].shots
        self._keep(name, {"problem": title, "frames": frames}, guests, legs.rows(name, board))
        print(f"### {title}: {frames:,} frames\n\n{legs.text(name, board)}\n", flush=True)
        self._boards[name] = board
        save_figure(legs.draw(self._boards), self._out / "leaderboard.png", dpi=100)

    def _stop(self, name: str, guests: list[Guest]) -> None:
        sheet = stop.score(self._problem, _by_label(guests), self._entries, self._scale)
        self._keep(name, {"problem": sheet.title, "frames": sheet.frames}, guests, stop.rows(sheet))
        print(stop.text(sheet), flush=True)
        save_figure(stop.draw(sheet), self._out / "stopping.png", dpi=100)

    def _keep(self, name: str, about: Row, guests: list[Guest], rows: list[Row]) -> None:
        """Write a score for each guest, or one for the baselines alone."""
        ids = {guest.label: {"fingerprint": guest.fingerprint} for guest in guests}
        own = [row | ids[row["agent"]] for row in rows if row["agent"] in ids]
        baselines = {"baselines": [row for row in rows if row["agent"] not in ids]}
        scores = [{"task": name} | about | row | baselines for row in own or [{}]]
        add_scores(self._out / RESULT_FILE, scores)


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
