"""The dynamics of the stop environment, for any number of copies."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from qldpc_gym._checks import one_of, real_number
from qldpc_gym._types import Array, Bits
from qldpc_gym.envs.batch import Entries
from qldpc_gym.envs.config import ProblemConfig, read_reset_options
from qldpc_gym.envs.rendering import Scene, render_scene
from qldpc_gym.envs.searches import SearchBatch
from qldpc_gym.policies.observations import COUNT
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.draws import Drawn, Draws
from qldpc_gym.relay.search.advance import Answers
from qldpc_gym.relay.searcher import checked_stops
from qldpc_gym.relay.solver import OUTSIDE, Solver

MOST_DRAWS = 4096
"""After this many dropped frames in a row one is played with weight 0, so no reset can hang."""

_FRAMES_AT_ONCE = 64
_GAIN = 2.0
_LEAST_CHANCE = 1 / 256

_EPISODE = np.dtype(
    [
        *((name, np.float64) for name in ("error_rate", "weight", "work", "first_work", "paid")),
        *((name, np.int64) for name in ("seed", "frames", "episodes", "draws", "legs")),
        *((name, bool) for name in ("known", "ended", "converged", "wrong")),
    ]
)
"""What is kept for a copy. `frames` and `episodes` run on from its seed."""


@dataclass(frozen=True, kw_only=True)
class StopConfig(ProblemConfig):
    """See `StopEnv` for the meaning of each."""

    frames: str = "weighted"
    effort: float = 1.0
    failure_cost: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("value of frames,", self.frames, ("weighted", "all"))
        real_number("failure_cost", self.failure_cost, 0, 1e9)


class _Frame(NamedTuple):
    problem: Problem
    syndrome: Bits
    truth: Bits | None
    weight: float = 1.0
    draws: int = 0


class StopBatch(SearchBatch):
    config: StopConfig

    def __init__(self, config: StopConfig, count: int, render_mode: str | None) -> None:
        super().__init__(config, count, render_mode)
        self.observation_space = spaces.Box(-1, 1, (COUNT,), np.float32)
        self.action_space = spaces.Discrete(2)
        self._solver = Solver(self.problem, config.effort)
        self._workspace = self._solver.new_workspace(OUTSIDE, count)
        self._draws = Draws(self._solver, self._workspace)
        self._episodes = np.zeros(count, _EPISODE)
        self._seen = np.zeros((count, COUNT), np.float32)
        self._truths, self.answers = np.zeros((2, count, self._draws.job.width), np.uint8)
        self._syndromes = np.zeros((count, self.problem.h.shape[0]), np.uint8)
        self._queues: list[list[_Frame]] = [[] for _ in range(count)]
        # For each copy and rate, the frames dropped since the last one that was kept.
        self._dropped: list[dict[int, int]] = [{} for _ in range(count)]
        self._traces: list[list[int]] = [[0] for _ in range(count)]
        self._least: dict[float, float] = {}

    def _start(self, copies: Array, seeds: Array, options: dict[str, Any]) -> None:
        problems, errors, syndromes = read_reset_options(options, self.problems, self.count, copies)
        for index, (copy, seed) in enumerate(zip(copies.tolist(), seeds.tolist(), strict=True)):
            episode = self._episodes[copy]
            if seed >= 0:
                episode["seed"] = seed
                episode["frames"] = episode["episodes"] = 0
            if seed >= 0 or options:
                self._queues[copy] = []
                self._dropped[copy] = {}
            generator = np.random.default_rng([episode["seed"], episode["episodes"]])
            episode["episodes"] += 1
            if syndromes is None:
                frame = self._next_frame(copy, problems, generator)
            else:
                truth = None if errors is None else self._solver.truths(errors[[index]])[0]
                frame = _Frame(problems[generator.integers(len(problems))], syndromes[index], truth)
            if options:
                self._queues[copy] = []
                self._dropped[copy] = {}
            self._begin(copy, frame)

    def _begin(self, copy: int, frame: _Frame) -> None:
        episode = self._episodes[copy]
        rate = frame.problem.error_rate
        episode["error_rate"] = 0 if rate is None else rate
        episode["weight"] = frame.weight
        episode["draws"] = frame.draws
        episode["known"] = frame.truth is not None
        episode["ended"] = False
        episode["paid"] = 0
        self._truths[copy] = 0 if frame.truth is None else frame.truth
        self._syndromes[copy] = frame.syndrome
        self._solver.use(self._workspace, frame.problem, copy)
        self._traces[copy] = []
        only = np.array([copy])
        answers = self._draws.start(self._syndromes[only], copy)
        self._episodes["first_work"][copy] = answers.records["work"][0]
        self._take(only, answers)

    def step(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        episodes = self._episodes
        copies = np.flatnonzero(running)
        tasks = checked_stops(actions, self.count)[copies]
        rewards = np.zeros(self.count)
        if len(copies):
            answers = self._draws.resume(copies, tasks)
            self._take(copies, answers)
            episodes["ended"][copies] = answers.records["waiting"] == 0
            owed = self.config.failure_cost * episodes["wrong"] + 1e-6 * episodes["work"]
            rewards[copies] = (episodes["weight"] * (episodes["paid"] - owed))[copies]
            episodes["paid"][copies] = owed[copies]
        return rewards, running & episodes["ended"], np.zeros(self.count, bool)

    def _take(self, copies: Array, answers: Answers) -> None:
        episodes = self._episodes
        records = answers.records
        self._seen[copies] = answers.stop_features
        self.answers[copies] = answers.effects
        episodes["legs"][copies] = records["legs"]
        episodes["converged"][copies] = records["converged"]
        episodes["work"][copies] = records["work"] - episodes["first_work"][copies]
        wrong = self._solver.is_wrong(answers, self._truths[copies])
        episodes["wrong"][copies] = wrong & episodes["known"][copies]
        if self.render_mode:
            for copy in copies.tolist():
                self._traces[copy].append(int(self._faults(copy).sum()))

    def observe(self, copies: int | slice) -> Array:
        return np.array(self._seen[copies])

    def entries(self, copies: int | slice, stepped: Any) -> Entries:
        """An episode that a wrapper cuts short has accepted no answer, and so has failed.

        Every step has the weight for that failure. A reset has none, as it hints at the error.
        """
        episodes = self._episodes[copies].copy()
        shown = episodes["ended"] | self.config.constant_info
        judged = shown & episodes["known"]
        converged = episodes["ended"] & episodes["converged"]
        names = ["legs", "work", "draws"]
        if self.problem.error_rate is not None:
            names.append("error_rate")
        return {name: (episodes[name].copy(), None) for name in names} | {
            "weight": (stepped * episodes["weight"], shown),
            "converged": (converged, shown),
            "logical_error": (converged & episodes["wrong"], judged),
            "is_success": (episodes["ended"] & ~episodes["wrong"], judged),
        }

    def _draw_state(self, copy: int, mode: str) -> Any:
        scene = Scene(
            title=f"{self.problem.name}, {self.problem.noise}",
            progress=f"leg {self._episodes['legs'][copy]}",
            decision=self._faults(copy),
            remaining=self._solver.searcher.awake(self._workspace.search, copy).astype(int),
            residual=self._syndromes[copy],
            last_node=-1,
            weights=self._traces[copy],
            words=("asleep", "awake"),
            counted="faults",
            marked="fired",
        )
        return render_scene(scene, mode)

    def _faults(self, copy: int) -> Array:
        return self._solver.searcher.faults(self._workspace.search, copy)

    def _next_frame(
        self, copy: int, problems: list[Problem], generator: np.random.Generator
    ) -> _Frame:
        """Draw frames until a frame is kept.

        Its `draws` count itself and the frames dropped just before it at its rate, and none after
        it. So sums over episodes are right even if the next reset throws the queue away.
        """
        queue = self._queues[copy]
        dropped = self._dropped[copy]
        count = _FRAMES_AT_ONCE if self.config.frames == "weighted" else 1
        is_first = not dropped and count > 1 and len(problems) > 1
        first = self._first_rate(copy, problems, generator) if is_first else None
        while not queue:
            rate = int(generator.integers(len(problems))) if first is None else first
            drawn, weights = self._draw(copy, problems[rate], count, generator)
            kept = np.flatnonzero(weights).tolist()
            last = -1 - dropped.get(rate, 0)
            if not kept and count - 1 - last >= MOST_DRAWS:
                kept = [count - 1]
            for index in kept:
                shot = drawn.syndromes[index], drawn.truths[index]
                queue.append(_Frame(problems[rate], *shot, weights[index], index - last))
                last = index
            dropped[rate] = count - 1 - last
        return queue.pop(0)

    def _first_rate(
        self, copy: int, problems: list[Problem], generator: np.random.Generator
    ) -> int:
        """That of the first frame to be kept, when each frame draws its own rate.

        A rate whose episodes stand for more frames must start fewer of them, or a run that seeds
        every episode would count its frames more than those of the other rates.
        """
        kept = np.zeros(_FRAMES_AT_ONCE, bool)
        for _ in range(MOST_DRAWS // _FRAMES_AT_ONCE):
            rates = generator.integers(len(problems), size=_FRAMES_AT_ONCE)
            for rate, count in zip(*np.unique(rates, return_counts=True), strict=True):
                kept[rates == rate] = self._draw(copy, problems[rate], count, generator)[1] > 0
            if kept.any():
                break
        return int(rates[kept.argmax()])

    def _draw(
        self, copy: int, problem: Problem, count: int, generator: np.random.Generator
    ) -> tuple[Drawn, Array]:
        """The copy's next frames, and their weights."""
        episode = self._episodes[copy]
        weighted = self.config.frames == "weighted"
        self._solver.use(self._workspace, problem, copy)
        least = self._least_chance(problem, copy) if weighted else 1.0
        drawn = self._draws.draw(problem, count, episode["seed"], episode["frames"], copy)
        episode["frames"] += count
        weights = drawn.weights(_GAIN, least, generator) if weighted else np.ones(count)
        return drawn, weights

    def _least_chance(self, problem: Problem, copy: int) -> float:
        """That of an easy frame: there are then about as many of those as of doubtful ones."""
        key = (
            zlib.crc32(problem.priors.tobytes())
            if problem.error_rate is None
            else problem.error_rate
        )
        if key not in self._least:
            self._least[key] = min(
                max(_GAIN * self._draws.usual_risk(problem, copy), _LEAST_CHANCE), 1
            )
        return self._least[key]
