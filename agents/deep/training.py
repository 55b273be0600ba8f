"""Train a deep agent."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecMonitor
from tqdm.auto import tqdm

from agents.deep.algorithms import MaskedDQN, NodePolicy, NodeQPolicy
from agents.deep.inference import stored_settings
from agents.deep.scorer import NODE_FEATURES
from agents.deep.vec_env import NativeVecEnv
from agents.tabular import training_rates
from qldpc_gym import Problem
from qldpc_gym._checks import one_of, real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import atomic_write
from qldpc_gym._types import PathLike

_CHECKPOINT_SECONDS = 30


@dataclass(frozen=True)
class DeepSettings:
    """The settings of `train`, which are saved in the model as `run_settings`.

    Attributes:
        algorithm: `"ppo"` or `"dqn"`.
        steps: The number of environment steps, over all copies.
        seed: Seeds the whole run.
        features: What the network reads beside the local state: any of `"beliefs"`,
            `"belief_change"`, `"priors"`, `"decisions"` and `"progress"`.
        error_rates: The rates that episodes draw from. By default they are the paper's 0.03 to
            0.07; a circuit, or a problem with a prior for each node, keeps its own priors.
        max_iter: The most sweeps in an episode. It is low, so that stalled episodes do not crowd
            out the rest.
        num_envs: The number of copies of the environment.
        hidden: The width of the network's hidden layers.
        learning_rate: The learning rate of Adam.
        discount: The discount factor.
        skip: Whether to also learn when to end a sweep early.

    Raises:
        ValueError: If a setting is unknown or out of range.
    """

    algorithm: str = "ppo"
    steps: int = 200_000
    seed: int = 0
    features: tuple[str, ...] = ()
    error_rates: tuple[float, ...] = ()
    max_iter: int = 10
    num_envs: int = 64
    hidden: int = 32
    learning_rate: float = 3e-3
    discount: float = 0.9
    skip: bool = False

    def __post_init__(self) -> None:
        one_of("algorithm", self.algorithm, ("ppo", "dqn"))
        for name in ("steps", "num_envs", "hidden"):
            whole_number(name, getattr(self, name), 1)
        whole_number("seed", self.seed, 0, 2**32 - 1)
        for name in ("learning_rate", "discount"):
            real_number(name, getattr(self, name), 0, 1)
        for feature in self.features:
            one_of("node feature", feature, NODE_FEATURES)


def train(
    problem: Problem,
    settings: DeepSettings,
    *,
    checkpoint: PathLike | None = None,
    log_dir: PathLike | None = None,
    progress: bool | None = None,
    merge_twins: bool | None = None,
) -> Any:
    """Train PPO or DQN to order the updates of belief propagation, in `QLDPC-SVNS-v0`.

    Args:
        problem: The problem to train on.
        settings: The algorithm and its settings.
        checkpoint: A file that is saved every 30 seconds and on Ctrl-C. If it exists, the run
            resumes with its weights, optimizer and step count, but with new episodes and an empty
            replay buffer. It holds pickles, so resume only a file that you trust.
        log_dir: A folder for TensorBoard logs. By default there are none.
        progress: Whether to show a progress bar. By default it is shown on a terminal.
        merge_twins: Whether BP treats repeated columns as one (True).

    Returns:
        A `MaskablePPO` or `MaskedDQN` model. To decode with it, pass it to `export_scorer`,
        `export_table` or `ScorerAgent`.

    Raises:
        ValueError: If the checkpoint is of a run with other settings.
    """
    problem = problem._with_merging(merge_twins)
    copies = NativeVecEnv(
        num_envs=settings.num_envs,
        problem=problem,
        error_rate=training_rates(problem, settings.error_rates),
        max_iter=settings.max_iter,
        features=settings.features,
        skip=settings.skip,
    )
    env = VecMonitor(copies)
    logs = None if log_dir is None else str(log_dir)
    record = asdict(settings) | {"problem": problem.digest()}
    if not settings.skip:  # stored checkpoints are matched by the record that they were given
        del record["skip"]
    record = {key: list(v) if isinstance(v, tuple) else v for key, v in record.items()}
    plain = record | {"problem": problem._with_merging(False).digest()}
    if checkpoint and Path(checkpoint).exists() and stored_settings(checkpoint) == plain != record:
        raise ValueError(
            f"the checkpoint {checkpoint} is of a run that did not merge twins; resume it with "
            "merge_twins=False (--no-merge-twins)"
        )
    return learn(
        lambda: _new_model(env, problem, settings), env, record, checkpoint, progress, logs
    )


def learn(
    new_model: Callable[[], Any],
    env: VecMonitor,
    record: dict[str, Any],
    checkpoint: PathLike | None,
    progress: bool | None,
    logs: str | None = None,
) -> Any:
    """Train a new model, or the checkpoint's, up to `record["steps"]`."""
    model = new_model()
    if checkpoint is not None and Path(checkpoint).exists():
        if stored_settings(checkpoint) != record:
            raise ValueError(f"the checkpoint {checkpoint} is of a run with other settings")
        with Path(checkpoint).open("rb") as stream:
            model = type(model).load(stream, env=env, device="cpu")
        model.set_random_seed((record["seed"] + model.num_timesteps) % 2**32)
    model.run_settings = record
    model.tensorboard_log = logs
    algorithm = record["algorithm"]
    done = model.num_timesteps
    with progress_bar(progress, total=record["steps"], initial=done, unit="step") as bar:
        try:
            model.learn(
                max(record["steps"] - done, 0),
                _ProgressAndCheckpoints(bar, checkpoint),
                log_interval=1 if algorithm == "ppo" else 50,
                tb_log_name=algorithm,
                reset_num_timesteps=False,
            )
        finally:
            if checkpoint is not None:
                save_model(model, checkpoint)
    return model


def save_model(model: Any, path: PathLike) -> None:
    with atomic_write(path) as stream:
        model.save(stream)


def _new_model(env: VecMonitor, problem: Problem, settings: DeepSettings) -> Any:
    shared: dict[str, Any] = {
        "gamma": settings.discount,
        "seed": settings.seed,
        "device": "cpu",
        "policy_kwargs": {"sides": problem.sides, "hidden": settings.hidden},
    }
    if settings.algorithm == "ppo":
        return MaskablePPO(
            NodePolicy,
            env,
            learning_rate=settings.learning_rate,
            n_steps=64,
            batch_size=8 * settings.num_envs,
            n_epochs=2,
            gae_lambda=0.8,
            **shared,
        )
    return MaskedDQN(
        NodeQPolicy,
        env,
        learning_rate=settings.learning_rate,
        buffer_size=min(100_000, 2**24 // problem.n),
        learning_starts=min(5000, settings.steps // 10),
        batch_size=128,
        train_freq=2,
        target_update_interval=5000,
        exploration_fraction=0.5,
        exploration_initial_eps=0.6,
        exploration_final_eps=0.1,
        **shared,
    )


class _ProgressAndCheckpoints(BaseCallback):
    """Moves the progress bar and saves checkpoints."""

    def __init__(self, bar: "tqdm[Any]", checkpoint: PathLike | None) -> None:
        super().__init__()
        self._bar = bar
        self._checkpoint = checkpoint
        self._saved_at = time.monotonic()

    def _on_step(self) -> bool:
        self._bar.update(min(self.num_timesteps, self._bar.total or 0) - self._bar.n)
        if self._checkpoint is not None and time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            save_model(self.model, self._checkpoint)
            self._saved_at = time.monotonic()
        return True
