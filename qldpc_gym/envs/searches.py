"""A batch whose copies each play a search of `rl-relay`."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from qldpc_gym._types import Array
from qldpc_gym.envs.batch import Batch
from qldpc_gym.envs.config import ProblemConfig
from qldpc_gym.jit.cache import compiled_sources
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.solver import Solver, Workspace


class SearchBatch(Batch):
    """Kernels trust the state of a search, so only the code that wrote it may read it again."""

    problem: Problem
    _solver: Solver
    _workspace: Workspace
    _episodes: Array

    def __init__(self, config: ProblemConfig, count: int, render_mode: str | None) -> None:
        super().__init__(config, count, render_mode)
        if not self.problem.h.nnz:
            raise ValueError(
                f"{self.problem} has no node with a check, so there is nothing to play"
            )

    def __getstate__(self) -> Any:
        return _source_digest(), super().__getstate__()

    def __setstate__(self, state: Any) -> None:
        if state[0] != _source_digest():
            raise ValueError(
                "this environment was pickled by another version of qldpc-gym, whose search was "
                "laid out differently; make it again with gym.make"
            )
        super().__setstate__(state[1])


@cache
def _source_digest() -> str:
    """Of all the code whose objects are in a pickle."""
    package = Path(__file__).parent.parent
    folders = "bp", "relay", "envs", "problems"
    paths = [path for folder in folders for path in sorted((package / folder).rglob("*.py"))]
    sources = map(Path.read_bytes, [*paths, *compiled_sources(package)])
    return hashlib.sha256(b"".join(sources)).hexdigest()
