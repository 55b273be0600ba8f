"""Frames for learning when to stop, drawn so that rare failures are common.

Every frame is taken as far as its first answer. One whose answer is wrong is always kept, and one
whose answer is right with a chance that follows its risk. A kept frame weighs one over its chance,
so weighted sums are those over all frames.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from qldpc_gym.codes.binary import Bits
from qldpc_gym.engines.pipeline import Pipeline, Workspace
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.network import evaluate_all
from qldpc_gym.kernels.search.advance import Answers
from qldpc_gym.policies.stop import StopPolicy, shipped_confidence
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sampling import Frames

_PILOT_FRAMES = 256
_PILOT_SEED = 2**62 + 1


class FrameSource(Protocol):
    """A `Problem`, or anything that draws frames as one does."""

    def sample(self, shots: int, *, seed: int, first: int) -> Frames: ...


class Drawn(NamedTuple):
    """One row a frame."""

    syndromes: Bits
    truths: Bits
    answers: Answers
    wrong: Array
    risk: Array
    """The chance that the first answer is wrong, by the decoder's confidence."""

    def weights(self, gain: float, least: float, generator: np.random.Generator) -> Array:
        """0 for a frame that is dropped. A right one's chance is `gain` times its risk, or `least`.

        A right frame with no choice to make adds nothing to any sum, and is always dropped.
        """
        chance = np.where(self.wrong, 1.0, np.clip(gain * self.risk, least, 1.0))
        counts = self.wrong | (self.answers.records["waiting"] != 0)
        return np.asarray(counts * (generator.random(len(chance)) < chance) / chance)


class Draws:
    """Searches in a workspace whose stop policy is `OUTSIDE`. Effects are as `Pipeline.truths`."""

    def __init__(
        self, pipeline: Pipeline, workspace: Workspace, confidence: StopPolicy | None = None
    ) -> None:
        self.pipeline, self.workspace = pipeline, workspace
        self.confidence = (confidence or shipped_confidence()).compiled()
        self.job = workspace.jobs[pipeline.problem.observables is not None]

    def draw(self, source: FrameSource, count: int, seed: int, first: int, copy: int = 0) -> Drawn:
        """Frames of `source`, which has the pipeline's graph."""
        errors, syndromes = source.sample(count, seed=seed, first=first)
        truths, answers = self.pipeline.truths(errors), self.start(syndromes, copy)
        risk = expit(-evaluate_all(self.confidence, answers.stop_features))
        return Drawn(syndromes, truths, answers, self.pipeline.is_wrong(answers, truths), risk)

    def usual_risk(self, source: Problem, copy: int = 0) -> float:
        """About the share of frames whose first answer is wrong."""
        pilot = self.draw(source, _PILOT_FRAMES, _PILOT_SEED, 0, copy)
        return float((pilot.risk.mean() + pilot.wrong.mean()) / 2)

    def start(self, syndromes: Bits, copy: int = 0) -> Answers:
        pipeline, problem, priors = self.pipeline, self.workspace.problems[copy], None
        if pipeline.first_leg and problem is not pipeline.problem:
            priors = np.repeat(problem.priors[None], len(syndromes), axis=0)
        first = pipeline.run_first_leg(self.workspace, syndromes, priors)
        given = self.workspace, self.job, syndromes, first
        return pipeline.start(*given, copy=np.array([copy]), stop_features=True)

    def resume(self, copies: Array, tasks: Array) -> Answers:
        return self.pipeline.searcher.resume(self.job, self.workspace.search, copies, tasks)
