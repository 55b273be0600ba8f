"""Where the trained entries of the tasks for legs and stopping are."""

from pathlib import Path

SHIPPED_ENTRIES = Path(__file__).parent / "trained"
"""`scripts/leaderboard.py --retrain` writes these files."""

_SEEDS = 1, 2, 3


def entry_paths(folder: Path, task: str, learner: str) -> dict[int, Path]:
    """The file of each training seed."""
    return {seed: folder / f"{task}-{learner.lower()}-{seed}.npz" for seed in _SEEDS}
