"""Copies that each play a search of `rl-relay`, and whose pickles outlast changes to it."""

import hashlib
import io
import pickle
import warnings
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from qldpc_gym.engines.pipeline import Pipeline, Workspace
from qldpc_gym.envs.batch import Copies
from qldpc_gym.envs.config import ProblemConfig
from qldpc_gym.jit.cache import compiled_sources
from qldpc_gym.jit.compile import Array
from qldpc_gym.problems.problem import Problem


class SearchCopies(Copies, ABC):
    """Kernels trust the state of a search, so only the code that wrote it may read it again.

    A pickle has two parts: the attributes in `_lasting`, and then all others. Other code reads the
    first part alone, lays the search out anew, and starts each running frame again.
    """

    _lasting: tuple[str, ...]
    _pipeline: Pipeline
    _workspace: Workspace
    _episodes: Array

    def __init__(self, config: ProblemConfig, count: int, render_mode: str | None) -> None:
        super().__init__(config, count, render_mode)
        if not self.problem.h.nnz:
            raise ValueError(
                f"{self.problem} has no node with a check, so there is nothing to play"
            )

    @abstractmethod
    def _start_search(self, copy: int) -> None:
        """Search a copy's frame from its start, under the priors that the copy has."""

    @abstractmethod
    def _read_old(self, state: dict[str, Any]) -> tuple[dict[str, Any], list[Problem]]:
        """The first part of a pickle, from the attributes that a release stored in one."""

    def __getstate__(self) -> Any:
        names = "config", "count", "render_mode", *self._lasting
        pickler = cloudpickle.Pickler(stream := io.BytesIO(), protocol=4)
        pickler.dump(({name: vars(self)[name] for name in names}, self._workspace.problems))
        pickler.dump(vars(self))
        return _source_digest(), stream.getvalue()

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, bytes):
            return self._rebuild(*self._read_old(pickle.loads(state)))
        unpickler = pickle.Unpickler(io.BytesIO(state[1]))
        lasting = unpickler.load()
        if state[0] != _source_digest():
            return self._rebuild(*lasting)
        vars(self).update(unpickler.load())

    def _rebuild(self, stored: dict[str, Any], problems: list[Problem]) -> None:
        type(self).__init__(self, stored["config"], stored["count"], stored["render_mode"])
        vars(self).update({name: stored[name] for name in self._lasting if name in stored})
        for copy, problem in enumerate(problems):
            self._pipeline.use(self._workspace, problem, copy)
        running = np.flatnonzero((self._episodes["episodes"] > 0) & ~self._episodes["ended"])
        for copy in running.tolist():
            self._start_search(copy)
        if len(running):
            warnings.warn(
                "this environment was pickled in mid-episode by another version of qldpc-gym, so "
                "the search of its frame starts again",
                stacklevel=3,
            )


@cache
def _source_digest() -> str:
    """Of all the code whose objects are in the second part of a pickle."""
    package = Path(__file__).parent.parent
    folders = "engines", "envs", "problems"
    paths = [path for folder in folders for path in sorted((package / folder).rglob("*.py"))]
    sources = map(Path.read_bytes, [*paths, *compiled_sources(package)])
    return hashlib.sha256(b"".join(sources)).hexdigest()
