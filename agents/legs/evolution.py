"""CMA-ES on the weights of a leg policy, scored by the decoder itself on hard frames."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import loky
import numpy as np

from agents.legs.check import LegResult, better_policy
from agents.legs.frames import Evaluator
from agents.legs.space import POPULATION, Space
from qldpc_gym import LegPolicy, Problem
from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._progress import progress_bar
from qldpc_gym._storage import check_same_run
from qldpc_gym._types import Array, PathLike
from qldpc_gym.files.archives import read_archive, write_archive

_CHECKPOINT = "qldpc-gym leg checkpoint", 1
_WORK_A_UNIT = 6e9
_FINDING_SHARE = 0.1
_EVOLVING_SHARE = 0.72
_CHECKING_SHARE = 0.18
_EASY_SHARE = 0.2
_FEWEST_FRAMES = 4
_MOST_EXCESS_WEIGHT = 5.0


@dataclass(frozen=True)
class LegSettings:
    """The settings of `train_legs`, which are saved in the learned policy.

    Attributes:
        seed: Decides the whole run.
        budget: The work to spend. One unit is three to four minutes of one core, on any problem.
        generations: The number of CMA-ES generations, which share the budget.
        effort: The `effort` of the decoder that the policy is for.
        legs: The most legs on one shot in training, so that hopeless shots do not use up the
            budget.
        failure_cost: The loss for a failure, on top of that for using all the legs allowed, which
            is 1.
        weight_cost: The loss for each nat by which a correction is less likely than the best that
            its generation found.
        hidden: The number of hidden units to add to the starting policy, 64 at most.
        blind: Whether to learn only the four constants, which ignore the state. This is the control
            that shows what reading the state is worth.

    Raises:
        ValueError: If a setting is out of range, or `blind` is combined with `hidden`.
    """

    seed: int = 0
    budget: float = 1.0
    generations: int = 48
    effort: float = 1.0
    legs: int = 20
    failure_cost: float = 0.5
    weight_cost: float = 0.3
    hidden: int = 0
    blind: bool = False

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, 2**32 - 1)
        whole_number("generations", self.generations, 1)
        whole_number("legs", self.legs, 1)
        whole_number("hidden", self.hidden, 0, 0 if self.blind else 64)
        real_number("budget", self.budget, 1e-6, 1e4)
        for name in ("failure_cost", "weight_cost"):
            real_number(name, getattr(self, name), 0, 100)

    def stream(self, *purpose: int) -> int:
        """A large seed for the part of the run that these integers name."""
        return int(np.random.default_rng([self.seed, *purpose]).integers(2**62))


def train_legs(
    problems: Problem | Sequence[Problem],
    settings: LegSettings | None = None,
    *,
    start: LegPolicy | None = None,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> LegResult:
    """Learn a leg policy for `rl-relay` by CMA-ES, and check it against the default on new shots.

    Args:
        problems: One problem, or a list of problems that are to share the policy.
        settings: The settings, by default `LegSettings()`.
        start: The policy to start from. By default it is the first problem's shipped policy, or
            `LegPolicy.random()` in a blind run.
        checkpoint: A file that is written after each generation. If it exists, the run resumes, and
            ends as an unbroken one does.
        threads: The number of threads, by default one for each core. It does not change the result.
        progress: Whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        A named tuple. `policy` is the `LegPolicy` to use: the learned one if the check showed it to
        be better, and otherwise the default. `learned` is the learned one in either case. `checks`
        holds each problem's comparison, and `report()` gives them as text.

    Raises:
        TypeError: If `problems` is not a `Problem` or a list of them.
        ValueError: If the noise is so low that no shot needs a leg, or the checkpoint is of another
            run.
    """
    settings = settings or LegSettings()
    problems = np.atleast_1d(np.array(problems)).tolist()
    if not problems or not all(isinstance(problem, Problem) for problem in problems):
        raise TypeError(f"expected a Problem or a list of them, got {problems!r}")
    evaluators = [Evaluator(problem, settings.effort) for problem in problems]
    default = evaluators[0].leg_policy
    policy = start or (LegPolicy.random() if settings.blind else default)
    digests = [evaluator.problem.digest() for evaluator in evaluators]
    record = asdict(settings) | {"problems": digests, "start": policy.fingerprint}
    losses = _read_checkpoint(checkpoint, record)
    work = settings.budget * _WORK_A_UNIT / len(evaluators)
    count = loky.cpu_count() if threads is None else whole_number("threads", threads, 1, 4096)
    with (
        ThreadPoolExecutor(count) as pool,
        progress_bar(progress, desc="finding hard frames", total=settings.generations) as bar,
    ):
        frame_sets = [
            _TrainingFrames(evaluator, policy, settings, work, pool) for evaluator in evaluators
        ]
        seen = np.concatenate([frames.features for frames in frame_sets])
        bar.set_description("evolving")
        # Four numbers are found far sooner alone than among sixty, so the constants go first.
        constants = settings.generations if settings.blind else settings.generations // 6
        for generations, features in (
            (range(constants), None),
            (range(constants, settings.generations), seen),
        ):
            space = Space(policy, features, settings.hidden, settings.seed)
            strategy = space.new_strategy(settings.seed)
            means = []
            for generation in generations:
                points = strategy.ask()
                if generation == len(losses):
                    candidates = [*map(space.policy, points)]
                    by_problem = [frames.losses(candidates, generation) for frames in frame_sets]
                    losses.append(np.mean(by_problem, axis=0))
                    if checkpoint is not None:
                        write_archive(checkpoint, *_CHECKPOINT, record, losses=np.array(losses))
                strategy.tell(points, losses[generation].tolist())
                means.append(strategy.mean.copy())
                bar.set_postfix_str(f"loss {np.median(losses[: generation + 1][-8:]):.3f}", False)
                bar.update()
            if means:  # the mean wanders with the scores' noise: its average is better than its end
                policy = space.policy(np.mean(means[len(means) * 3 // 4 :], axis=0))
        learned = LegPolicy(policy.output, policy.hidden, settings=record)
        bar.set_description("checking on fresh frames")
        return better_policy(evaluators, learned, settings.stream(3), _CHECKING_SHARE * work, pool)


def check_against_default(problem: Problem, learned: LegPolicy, settings: LegSettings) -> LegResult:
    """The check that ends a run of `train_legs` with these settings, for any policy."""
    evaluators = [Evaluator(problem, settings.effort)]
    work = _CHECKING_SHARE * settings.budget * _WORK_A_UNIT
    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        return better_policy(evaluators, learned, settings.stream(3), work, pool)


class _TrainingFrames:
    """One problem's frames that failed or took long, and some that stand for the rest."""

    def __init__(
        self,
        evaluator: Evaluator,
        policy: LegPolicy,
        settings: LegSettings,
        work: float,
        pool: Executor,
    ) -> None:
        self._evaluator = evaluator
        self._settings = settings
        self._pool = pool
        self._search_settings = evaluator.settings._replace(
            legs=min(evaluator.settings.legs, settings.legs)
        )
        drawn, frames, (score,) = evaluator.compare(
            [policy], self._search_settings, settings.stream(1), _FINDING_SHARE * work, pool
        )
        if not score.work.any():
            raise ValueError(
                f"none of {drawn:,} frames of {evaluator.problem} needed a leg, so there is "
                "nothing to learn from; train at a higher error rate"
            )
        hard = (
            score.failed
            | (score.work > 2.5 * np.median(score.work))
            | (score.legs >= self._search_settings.legs)
        )
        stride = max(int((~hard).sum() / max(_EASY_SHARE * hard.sum(), 64)), 1)
        kept = np.flatnonzero(hard | (np.arange(len(hard)) % stride == 0))
        # A full weight for the easy frames would be right, but its noise would drown the rest.
        self._frames = frames.take(kept)
        self._weights = np.where(hard, 1, min(stride, 3))[kept]
        frame_work = score.work[kept].mean()
        self._allowed_work = frame_work * max(
            self._search_settings.legs / score.legs[kept].mean(), 1
        )
        each = _EVOLVING_SHARE * work / settings.generations / POPULATION
        self._frames_a_generation = max(int(each / frame_work), _FEWEST_FRAMES)
        self.features = np.concatenate(
            [*evaluator.features(policy, self._frames.take(slice(8)), 8)]
        )

    def losses(self, policies: list[LegPolicy], generation: int) -> Array:
        """Each policy's mean cost on the same few frames, with the same random numbers."""
        settings = self._settings
        seed = self._settings.stream(2, generation)
        chosen = np.random.default_rng(seed).permutation(len(self._weights))[
            : self._frames_a_generation
        ]
        frames = self._frames.take(chosen)
        limited = self._search_settings._replace(seed=seed)
        scores = self._pool.map(
            lambda policy: self._evaluator.score(policy, frames, limited), policies
        )
        failed, work, legs, weight = map(np.array, zip(*scores, strict=True))
        # A failure costs more than all the legs allowed, and more if the search stopped early.
        failure = 1 + settings.failure_cost * np.where(legs >= limited.legs, 1, 3)
        cost = np.where(failed, failure, self._weights[chosen] * work / self._allowed_work)
        # A heavier answer than another policy's is a far more common sign of a weak search.
        weight = np.minimum(weight, 1e30)
        heavier = np.minimum(weight - weight.min(axis=0), _MOST_EXCESS_WEIGHT)
        return np.asarray((cost + settings.weight_cost * heavier).mean(axis=1))


def _read_checkpoint(path: PathLike | None, record: dict[str, Any]) -> list[Array]:
    """The losses of the generations so far. Telling them again brings the strategy back."""
    if path is None or not Path(path).exists():
        return []
    with read_archive(path, *_CHECKPOINT, max_bytes=2**27) as (header, arrays):
        losses = list(arrays["losses"].astype(float).reshape(-1, POPULATION))
    check_same_run(path, header, record)
    return losses
