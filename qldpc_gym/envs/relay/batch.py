"""The dynamics of the relay environment, for any number of copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qldpc_gym._checks import one_of, real_number, whole_number
from qldpc_gym._types import Array
from qldpc_gym.envs.batch import Entries
from qldpc_gym.envs.config import ProblemConfig, read_reset_options
from qldpc_gym.envs.rendering import Scene, render_scene
from qldpc_gym.envs.searches import SearchBatch
from qldpc_gym.policies.observations import WIDTH
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.verdict import failed_shots
from qldpc_gym.relay.policies.stop import StopPolicy
from qldpc_gym.relay.search.advance import NOTHING, Answers
from qldpc_gym.relay.search.graph.plan import CHAINS
from qldpc_gym.relay.searcher import checked_actions, plain_network
from qldpc_gym.relay.solver import OUTSIDE, Solver

MOST_DRAWS = 200
"""After this many easy frames in a row the last is played, so low noise cannot hang a reset."""

_EPISODE = np.dtype(
    [
        ("error_rate", np.float64),
        *((name, np.int64) for name in ("seed", "frames", "episodes", "draws", "easy_failures")),
        *((name, np.int64) for name in ("hard_frames", "legs", "turn")),
        *((name, bool) for name in ("known", "quiet", "hard", "ended", "converged", "right")),
    ]
)
"""What is counted for a copy. `frames`, `episodes` and `hard_frames` run on from its seed.
`turn` is the next chain to act, and a `quiet` frame has nothing to search for."""


@dataclass(frozen=True, kw_only=True)
class RelayConfig(ProblemConfig):
    """See `RelayEnv` for the meaning of each."""

    frames: str = "hard"
    effort: float = 0.1
    chains: int = 1
    leg_cost: float = 0.0005

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("value of frames,", self.frames, ("hard", "all"))
        real_number("leg_cost", self.leg_cost, 0, 1e9)
        if isinstance(self.chains, bool) or self.chains not in (1, CHAINS):
            raise ValueError(f"chains must be 1 or {CHAINS}, got {self.chains!r}")


class RelayBatch(SearchBatch):
    config: RelayConfig

    def __init__(self, config: RelayConfig, count: int, render_mode: str | None) -> None:
        super().__init__(config, count, render_mode)
        self._chains = whole_number("chains", config.chains)
        self._solver = Solver(self.problem, config.effort, 0, OUTSIDE, first_leg=False)
        self._workspace = self._solver.new_workspace(StopPolicy.shipped(), count)
        self._searcher = self._solver.searcher
        self._search = self._workspace.search
        self._job = job = self._workspace.jobs[False]
        self._one_plain_leg = job._replace(
            settings=job.settings._replace(legs=1), network=plain_network()
        )
        nodes = self._searcher.nodes
        self._stacked = (CHAINS,) if self._chains > 1 else ()
        self.observation_space = spaces.Box(-1, 1, (*self._stacked, nodes, WIDTH), np.float32)
        self.action_space = spaces.Box(-1, 1, (self._chains * nodes * 2,), np.float32)
        self._episodes = np.zeros(count, _EPISODE)
        self.errors, self.corrections = np.zeros((2, count, self.problem.h.shape[1]), np.uint8)
        self._syndromes = np.zeros((count, self.problem.h.shape[0]), np.uint8)
        self._seen = np.zeros((count, CHAINS, nodes, WIDTH), np.float32)
        self._actions = np.zeros((count, CHAINS, nodes, 2), np.float32)
        self._traces: list[list[int]] = [[0] for _ in range(count)]

    @property
    def edge_index(self) -> Array:
        return np.stack(self._searcher.mechanisms.sides.h.nonzero()[::-1]).astype(np.int64)

    def _start(self, copies: Array, seeds: Array, options: dict[str, Any]) -> None:
        problems, errors, syndromes = read_reset_options(options, self.problems, self.count, copies)
        for index, (copy, seed) in enumerate(zip(copies.tolist(), seeds.tolist(), strict=True)):
            episode = self._episodes[copy]
            if seed >= 0:
                episode["seed"] = seed
                episode["frames"] = episode["episodes"] = episode["hard_frames"] = 0
            generator = np.random.default_rng([episode["seed"], episode["episodes"]])
            problem = problems[generator.integers(len(problems))]
            self._solver.use(self._workspace, problem, copy)
            episode["error_rate"] = np.nan if problem.error_rate is None else problem.error_rate
            episode["episodes"] += 1
            for name in ("draws", "easy_failures", "hard", "converged", "right"):
                episode[name] = 0
            episode["known"] = syndromes is None or errors is not None
            self.errors[copy] = 0 if errors is None else errors[index]
            self.corrections[copy] = 0
            syndrome = self._draw(copy, problem) if syndromes is None else syndromes[index]
            self._syndromes[copy] = syndrome
            self._start_search(copy)

    def _start_search(self, copy: int) -> None:
        episode = self._episodes[copy]
        only = np.array([copy])
        answers = self._searcher.start(self._job, self._search, self._syndromes[only], only)
        episode["quiet"] = not answers.records["waiting"][0]
        episode["ended"] = False
        episode["legs"] = episode["turn"] = 0
        self._traces[copy] = [int(self._syndromes[copy].sum())]
        self._seen[only] = self._searcher.features(self._search, only)

    def step(self, actions: Any, running: Array) -> tuple[Array, Array, Array]:
        shape = self.count, self._chains, self._searcher.nodes, 2
        copies = np.flatnonzero(running)
        episodes = self._episodes
        given = checked_actions(actions, shape)[copies]
        self._actions[copies[:, None], self._acting(copies)] = given
        episodes["turn"][copies] = (episodes["turn"][copies] + self._chains) % CHAINS
        rewards = -self.config.leg_cost * self._chains * (running & ~episodes["quiet"])
        ready = np.flatnonzero(running & ((episodes["turn"] == 0) | episodes["quiet"]))
        if len(ready):
            self._run_legs(ready)
        over = running & episodes["ended"]
        rewards += over & episodes["converged"] & episodes["right"]
        return rewards, over & episodes["converged"], over & ~episodes["converged"]

    def _run_legs(self, copies: Array) -> None:
        """The chains run side by side, so their legs wait until the last has its action."""
        episodes = self._episodes
        answers = self._searcher.run_legs(self._job, self._search, copies, self._actions[copies])
        self._seen[copies] = self._searcher.features(self._search, copies)
        over = answers.records["waiting"] == NOTHING
        episodes["legs"][copies] = answers.records["legs"]
        episodes["ended"][copies] = over
        ended = copies[over]
        self.corrections[ended] = answers.effects[over]
        episodes["converged"][ended] = answers.records["converged"][over]
        wrong = self.problem.logical_errors(self.errors[ended], self.corrections[ended])
        episodes["right"][ended] = ~(wrong & episodes["known"][ended])
        if self.render_mode:
            for copy in copies.tolist():
                self._traces[copy].append(int(self._searcher.residual(self._search, copy).sum()))

    def _acting(self, copies: Array) -> Array:
        """For each copy, the chains whose turn it is."""
        return np.asarray(self._episodes["turn"][copies, None] + np.arange(self._chains))

    def observe(self, copies: int | slice) -> Array:
        chosen = np.arange(self.count)[copies]
        rows = np.atleast_1d(chosen)
        seen: Array = self._seen[rows[:, None], self._acting(rows)]
        return seen.reshape(*chosen.shape, *self._stacked, self._searcher.nodes, WIDTH)

    def entries(self, copies: int | slice, stepped: Any) -> Entries:
        """A search that has not ended has given no answer, so it fails if it is cut short."""
        episodes = self._episodes[copies].copy()
        ended, converged, right = (episodes[name] for name in ("ended", "converged", "right"))
        shown = ended | self.config.constant_info
        judged = ended & episodes["known"]
        success = ~failed_shots(self.problem, ~right, converged)
        entries: Entries = {
            name: (episodes[name].copy(), None)
            for name in ("legs", "hard", "draws", "easy_failures")
        }
        entries["hard_share"] = episodes["hard_frames"] / np.maximum(episodes["frames"], 1), None
        if self.problem.error_rate is not None:
            entries["error_rate"] = np.nan_to_num(episodes["error_rate"]), None
        return entries | {
            "converged": (converged.copy(), shown),
            "logical_error": (judged & converged & ~right, shown & episodes["known"]),
            "is_success": (judged & success, shown & episodes["known"]),
        }

    def true_errors(self) -> Array:
        """For each copy and node, whether the error flips it."""
        mechanisms = self._searcher.mechanisms
        flips = np.zeros((self.count, self._searcher.nodes + 1), int)
        for copy, problem in enumerate(self._workspace.problems):
            presumed = mechanisms.as_odds(problem.priors)[1]
            happened = self.errors[copy] ^ presumed[: self.errors.shape[1]]
            np.add.at(flips[copy], mechanisms.sides.parts[np.flatnonzero(happened)], 1)
        return (flips[:, :-1] & 1).astype(np.uint8)

    def _draw_state(self, copy: int, mode: str) -> Any:
        scene = Scene(
            title=f"{self.problem.name}, {self.problem.noise}",
            progress=f"leg {self._episodes['legs'][copy]}",
            decision=self._searcher.decisions(self._search, copy),
            remaining=self._seen[copy, 0, :, 0].astype(int),
            residual=self._searcher.residual(self._search, copy),
            last_node=-1,
            weights=self._traces[copy],
            words=("asleep", "live"),
        )
        return render_scene(scene, mode)

    def _draw(self, copy: int, problem: Problem) -> Array:
        """Sample frames until one is to be played, and return its syndrome."""
        episode = self._episodes[copy]
        job = self._one_plain_leg
        while True:
            errors, syndromes = problem.sample(1, seed=episode["seed"], first=episode["frames"])
            answers = self._searcher.start(job, self._search, syndromes, np.array([copy]))
            episode["hard"] = hard = not self._solved_at_once(copy, answers)
            episode["hard_frames"] += hard
            episode["frames"] += 1
            episode["draws"] += 1
            if hard or self.config.frames == "all" or episode["draws"] == MOST_DRAWS:
                self.errors[copy] = errors[0]
                return np.asarray(syndromes[0])
            episode["easy_failures"] += problem.logical_errors(errors, answers.effects)[0]

    def _solved_at_once(self, copy: int, answers: Answers) -> bool:
        layers = self._search.layers[copy]
        return bool(
            answers.records["converged"][0] and layers["solutions"][layers["events"] > 0].all()
        )
