"""The paper's Algorithm 1."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from qldpc_gym import Problem, QTable, SVNSEnv
from qldpc_gym._checks import one_of
from qldpc_gym.envs.config import TRAINING_RATES
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.schedules.learning import Agent, Curve, begin_episode, observe
from qldpc_gym.policies.shared import shared_policy
from qldpc_gym.policies.training import Settings, Training, compiled_player
from qldpc_gym.problems.problem import as_seed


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
        ValueError: If a setting is out of range, the actions are groups, the observations have no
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
        if start is not None:
            one_of("start", start, ("shared",))
        if learning_rate is None:
            learning_rate = 0.01 if tied or start else Settings.learning_rate
        settings = Settings(
            as_seed(seed), learning_rate, discount, epsilon_start, epsilon_min, tied
        )
        self.env, self._base = env, base
        self._states = _state_count(env, base.problem.n)
        record = base.copies.describe() | {"wrappers": _changes(env)}
        first = shared_policy() if start else None
        self._training = Training(base.problem, settings, self._play, record, self._states, first)

    @property
    def table(self) -> QTable:
        """A copy of what has been learned, with its settings and its learning curve."""
        return self._training.table

    @property
    def compiled(self) -> bool:
        """Whether the compiled loop is used: not under wrappers, or with `frames="hard"`."""
        return not _changes(self.env) and self._base.copies.config.frames == "all"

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
        self._training.learn(
            episodes,
            checkpoint=checkpoint,
            checkpoint_seconds=checkpoint_seconds,
            progress=progress,
        )
        return self

    def _play(self, agent: Agent, seeds: Array, epsilons: Array, curve: Curve) -> None:
        if self.compiled:
            compiled_player(self._base.copies.fresh_simulation())(agent, seeds, epsilons, curve)
            return
        for index, seed in enumerate(seeds.tolist()):
            results = self._play_episode(agent, seed, epsilons[index])
            for column, result in zip(curve, results, strict=True):
                column[index] = result

    def _play_episode(
        self, agent: Agent, seed: int, epsilon: float
    ) -> tuple[float, int, int, bool]:
        states, mask = self._read(self.env.reset(seed=seed)[0])
        node = begin_episode(agent, seed, states, mask, epsilon)
        total, steps = 0.0, 0
        while True:
            observation, reward, terminated, truncated, info = self.env.step(node)
            updates = node < len(states)
            step = node, int(states[node]) if updates else 0, float(reward)
            if not np.isfinite(step[2]):
                raise ValueError(f"the environment gave the reward {reward}")
            states, mask = self._read(observation)
            learning = info["iteration"] > 0  # a zero syndrome begins no sweep
            node = observe(agent, step, states, mask, bool(info["sweep_done"]), learning, epsilon)
            total, steps = total + step[2], steps + updates
            if terminated or truncated:
                return total, steps, info["iteration"], bool(info.get("converged"))

    def _read(self, observation: Any) -> tuple[Array, Array]:
        states = np.array(observation["local_state"], np.int64)
        mask = np.array(observation["action_mask"], np.int8)
        nodes, actions = self._base.problem.n, self._base.copies.actions
        if states.shape != (nodes,) or mask.shape != (actions,) or not mask[:nodes].any():
            raise ValueError(
                "local_state needs a value a node, and action_mask one an action, with a node left"
            )
        if states.min() < 0 or states.max() >= self._states:
            raise ValueError(
                f"local_state runs from {states.min()} to {states.max()}, but the observation "
                f"space allows 0 to {self._states - 1}; a wrapper must widen the space too"
            )
        return states, mask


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


def _changes(env: gym.Env[Any, Any]) -> list[str]:
    """The layers that may alter an episode: all but the plain ones that `gym.make` adds."""
    plain = type(env) in (OrderEnforcing, PassiveEnvChecker, SVNSEnv)
    patched = {"step", "reset"} & vars(env).keys()
    own = [] if plain and not patched else [type(env).__name__]
    return own + _changes(env.env) if isinstance(env, gym.Wrapper) else own
