"""The paper's Algorithm 1: epsilon-greedy Q-learning of the order in which BP updates its nodes.

`learn` is the run, `_learn_batch` lowers epsilon, and `_play_episode` is one episode. Each step
moves Q(the node's local state, node) towards `reward + discount * best`, where `best` is the
highest Q among the nodes that remain in the sweep, or 0 at its end. That update and the choice of
a node are compiled, as `_learn` and `_choose` in `qldpc_gym/bp/schedules/learning.py`.
"""

import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from qldpc_gym import Problem, QTable, SVNSEnv
from qldpc_gym._checks import one_of, real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import check_same_run
from qldpc_gym._types import Array, PathLike
from qldpc_gym.bp.policies.shared import shared_policy
from qldpc_gym.bp.policies.symmetry import shared_entries
from qldpc_gym.bp.policies.table import table_shape
from qldpc_gym.bp.policies.training import Settings, empty_curve, extended_curve, trained_table
from qldpc_gym.bp.schedules.learning import (
    Agent,
    Curve,
    begin_episode,
    new_agent,
    observe,
    run_episodes,
)
from qldpc_gym.envs.config import TRAINING_RATES
from qldpc_gym.problems.problem import as_seed

_SHORTEST_BATCH_SECONDS = 0.25


class _RunState(NamedTuple):
    """All that a run needs to go on. It is replaced whole, so an interrupt cannot tear it."""

    values: Array
    curve: Array
    episodes: int
    """Those played so far, in this run and in earlier ones."""
    run_start: int
    run_end: int


class TabularQLearner:
    """Learn Q(local state, node) by epsilon-greedy Q-learning, with the paper's settings.

    It learns through `reset` and `step`, so wrappers are honoured. An environment straight from
    `gym.make` runs in a much faster compiled loop, which gives the same table from the same seed.
    If the environment has `skip=True`, it ends a sweep once every remaining node's Q is below zero.

    Args:
        env: One `QLDPC-SVNS-v0` or `QLDPC-QSVNS-v0` environment, wrapped or not.
        seed: Decides every episode and every choice. By default it is random.
        learning_rate: The step size. It is 0.1 by default, and 0.01 with `tied` or `start`.
        discount: The discount factor.
        epsilon_start: The probability of a random action in the first episode. It falls linearly.
        epsilon_min: The lowest value to which that probability falls.
        tied: Whether nodes that a cyclic shift maps onto each other share their entries, so that
            far fewer episodes are needed.
        start: `"shared"` starts from the shipped policy that serves any graph, and not from zeros.

    Raises:
        TypeError: If `env` is another environment, or a vector one.
        ValueError: If a setting is out of range, an action is no node, the observations have no
            local state, the table would be too large, or `tied` is set and the code has no cyclic
            symmetry.

    Example:
        >>> import gymnasium as gym
        >>> learner = TabularQLearner(gym.make("QLDPC-SVNS-v0", code="BB72"), seed=1)
        >>> learner.learn(episodes=200, progress=False).table.values.shape
        (8, 72)
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        *,
        seed: int | None = None,
        learning_rate: float | None = None,
        discount: float = Settings.discount,
        epsilon_start: float = Settings.epsilon_start,
        epsilon_min: float = Settings.epsilon_min,
        tied: bool = False,
        start: str | None = None,
    ) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, SVNSEnv):
            raise TypeError(f"expected one QLDPC environment from gym.make, got {env!r}")
        if base.groups is not None:
            raise ValueError(
                "the table has a value for each node, but the actions of this environment are "
                "groups; leave out groups=, or train MaskablePPO on it"
            )
        if base.batch.guided:
            raise ValueError(
                "the table has a value for each node, but the actions of this environment are "
                "guides; leave out actions=, or train PPO on it"
            )
        if start is not None:
            one_of("start", start, ("shared",))
        if learning_rate is None:
            learning_rate = 0.01 if tied or start else Settings.learning_rate
        self.env = env
        self._base = base
        self._settings = Settings(
            as_seed(seed), learning_rate, discount, epsilon_start, epsilon_min, tied
        )
        environment = base.batch.describe() | {"wrappers": _changing_layers(env)}
        self._record: dict[str, Any] = asdict(self._settings) | {"environment": environment}

        problem = base.problem
        self._shape = table_shape(problem, _state_count(env, problem.n))
        if (tied or start) and self._shape != table_shape(problem):
            raise ValueError("tied and start need the environment's own local states")
        self._tied_entries = shared_entries(problem) if tied else None
        values = np.zeros(self._shape, np.float32)
        if start is not None:
            values = shared_policy().as_table(problem)
            self._record["start"] = shared_policy().digest
        self._run = _RunState(self._free_values(values), empty_curve(), 0, 0, 0)

    @property
    def table(self) -> QTable:
        """A copy of what has been learned, with its settings and its learning curve."""
        run = self._run
        values = run.values if self._tied_entries is None else run.values[self._tied_entries]
        record = self._record | {"episodes": run.episodes, "run": [run.run_start, run.run_end]}
        return trained_table(values.reshape(self._shape), self._base.problem, record, run.curve)

    @property
    def compiled(self) -> bool:
        """Whether the compiled loop is used: not under wrappers, or with `frames="hard"`."""
        return not _changing_layers(self.env) and self._base.batch.config.frames == "all"

    def learn(
        self,
        episodes: int = 100_000,
        *,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 10.0,
        progress: bool | None = None,
    ) -> "TabularQLearner":
        """Train the table. After an interrupt, the same call finishes the run.

        Args:
            episodes: The number of episodes, over which exploration decays.
            checkpoint: A file to save the run to, also on Ctrl-C. If it exists, the run resumes.
            checkpoint_seconds: The time between two saves.
            progress: Whether to show a progress bar. By default it is shown on a terminal.

        Returns:
            The learner itself. Its `table` holds the result.

        Raises:
            ValueError: If the checkpoint is of another run, or a wrapper gives observations outside
                its space or a reward that is not finite.
        """
        episodes = whole_number("episodes", episodes)
        checkpoint_seconds = real_number("checkpoint_seconds", checkpoint_seconds, 0, np.inf)
        self._begin_or_resume(episodes, checkpoint)
        agent = new_agent(
            self._run.values.copy(),
            self._tied_entries,
            self._base.problem.n,
            self._settings.learning_rate,
            self._settings.discount,
            skip="skip" in self._record["environment"],
        )
        batch_size = 1
        saved_at = -np.inf
        done = self._run.episodes - self._run.run_start
        with progress_bar(progress, total=episodes, initial=done, unit="episode") as bar:
            try:
                while self._run.episodes < self._run.run_end:
                    started_at = time.monotonic()
                    if checkpoint is not None and started_at - saved_at >= checkpoint_seconds:
                        self.table.save(checkpoint)
                        saved_at = started_at
                    played = self._learn_batch(agent, batch_size)
                    bar.set_postfix(iterations=f"{played.iterations.mean():.2f}", refresh=False)
                    bar.update(len(played.steps))
                    if time.monotonic() - started_at < _SHORTEST_BATCH_SECONDS:
                        batch_size *= 2
            finally:
                if checkpoint is not None:
                    self.table.save(checkpoint)
        return self

    def _learn_batch(self, agent: Agent, batch_size: int) -> Curve:
        """Play the run's next episodes. Epsilon falls linearly over the run, down to its floor."""
        run = self._run
        settings = self._settings
        numbers = np.arange(run.episodes, min(run.episodes + batch_size, run.run_end))
        share_left = 1 - (numbers - run.run_start) / max(run.run_end - run.run_start - 1, 1)
        epsilons = np.maximum(settings.epsilon_min, settings.epsilon_start * share_left)
        played = Curve(*np.zeros((4, len(numbers))))
        self._play(agent, settings.episode_seeds(numbers), epsilons, played)
        self._run = run._replace(
            values=agent.values.copy(),
            curve=extended_curve(run.curve, numbers, played),
            episodes=run.episodes + len(numbers),
        )
        return played

    def _play(self, agent: Agent, seeds: Array, epsilons: Array, played: Curve) -> None:
        if self.compiled:
            run_episodes(*self._base.batch.fresh_simulation(), agent, seeds, epsilons, played)
            return
        for index, seed in enumerate(seeds.tolist()):
            results = self._play_episode(agent, seed, epsilons[index])
            for column, result in zip(played, results, strict=True):
                column[index] = result

    def _play_episode(
        self, agent: Agent, seed: int, epsilon: float
    ) -> tuple[float, int, int, bool]:
        """Its return, its node updates, its sweeps, and whether it converged."""
        observation, info = self.env.reset(seed=seed)
        states, mask = self._read(observation)
        action = begin_episode(agent, seed, states, mask, epsilon)
        total_reward = 0.0
        updates = 0
        while True:
            observation, reward, terminated, truncated, info = self.env.step(action)
            if not np.isfinite(float(reward)):
                raise ValueError(f"the environment gave the reward {reward}")
            is_node = action < len(states)  # with skip=True, the last action ends the sweep
            state = int(states[action]) if is_node else 0
            step = (action, state, float(reward))
            states, mask = self._read(observation)
            learning = info["iteration"] > 0  # a zero syndrome begins no sweep
            # Update Q(state, action), and then choose epsilon-greedily among the remaining nodes.
            action = observe(agent, step, states, mask, bool(info["sweep_done"]), learning, epsilon)
            total_reward += float(reward)
            updates += is_node
            if terminated or truncated:
                return total_reward, updates, info["iteration"], bool(info.get("converged"))

    def _read(self, observation: Any) -> tuple[Array, Array]:
        states = np.array(observation["local_state"], np.int64)
        mask = np.array(observation["action_mask"], np.int8)
        state_count, nodes = self._shape
        actions = self._base.batch.actions
        if states.shape != (nodes,) or mask.shape != (actions,) or not mask[:nodes].any():
            raise ValueError(
                "local_state needs a value a node, and action_mask one an action, with a node left"
            )
        if states.min() < 0 or states.max() >= state_count:
            raise ValueError(
                f"local_state runs from {states.min()} to {states.max()}, but the observation "
                f"space allows 0 to {state_count - 1}; a wrapper must widen the space too"
            )
        return states, mask

    def _begin_or_resume(self, episodes: int, checkpoint: PathLike | None) -> None:
        """Go on from the checkpoint if it is ahead, or with an unfinished run of this length."""
        run = self._run
        if checkpoint is not None and Path(checkpoint).exists():
            saved = self._read_checkpoint(checkpoint)
            if saved.episodes > run.episodes:
                if saved.run_end - saved.run_start != episodes:
                    raise ValueError(
                        f"the checkpoint {checkpoint} is of a run of "
                        f"{saved.run_end - saved.run_start:,} episodes, not {episodes:,}; "
                        "exploration decays over that number, so it cannot change"
                    )
                self._run = saved
                return
        if run.episodes == run.run_end or run.run_end - run.run_start != episodes:
            self._run = run._replace(run_start=run.episodes, run_end=run.episodes + episodes)

    def _read_checkpoint(self, path: PathLike) -> _RunState:
        saved = QTable.load(path)
        problem = self._base.problem
        try:
            saved._check_options(problem)
        except ValueError as error:
            raise ValueError(f"cannot resume from {path}: {error} with another file") from error
        found = saved.settings | {"graph": saved.graph.fingerprint, "shape": saved.values.shape}
        wanted = self._record | {"graph": problem.fingerprint, "shape": self._shape}
        check_same_run(path, found, {"start": None} | wanted)
        values = self._free_values(saved.values)
        return _RunState(values, saved.curve, saved.settings["episodes"], *saved.settings["run"])

    def _free_values(self, table: Array) -> Array:
        """The values that the agent keeps of a whole table: one for each set of tied entries."""
        if self._tied_entries is None:
            return table.ravel()
        return table.ravel()[np.unique(self._tied_entries, return_index=True)[1]]


def training_rates(problem: Problem, given: Sequence[float]) -> list[float] | None:
    """The given error rates, or else the paper's grid; None for the problem's own priors."""
    if problem.error_rate is None or (problem.noise == "circuit" and not given):
        return None
    return list(given or TRAINING_RATES)


def _state_count(env: gym.Env[Any, Any], nodes: int) -> int:
    space = env.observation_space
    parts = space.spaces if isinstance(space, gym.spaces.Dict) else {}
    states = parts.get("local_state")
    is_integer = isinstance(states, gym.spaces.Box) and np.issubdtype(states.dtype, np.integer)
    if not is_integer or "action_mask" not in parts:
        raise ValueError(
            f"a table needs a Dict observation with action_mask and an integer Box local_state "
            f"of shape ({nodes},), got {space}"
        )
    return int(states.high.max()) + 1  # type: ignore[union-attr]


def _changing_layers(env: gym.Env[Any, Any]) -> list[str]:
    """The layers that may alter an episode: all but the plain ones that `gym.make` adds."""
    plain = type(env) in (OrderEnforcing, PassiveEnvChecker, SVNSEnv)
    patched = {"step", "reset"} & vars(env).keys()
    own = [] if plain and not patched else [type(env).__name__]
    if isinstance(env, gym.Wrapper):
        return own + _changing_layers(env.env)
    return own
