"""Frames for learning when to stop, drawn so that rare failures are common.

Every frame is taken as far as its first answer. One whose answer is wrong is always kept, and one
whose answer is right with a chance that follows its risk. A kept frame weighs one over its chance,
so weighted sums are those over all frames.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from qldpc_gym._types import Array, Bits
from qldpc_gym.policies.network import evaluate_all
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.sampling import Frames
from qldpc_gym.relay.policies.stop import StopPolicy, shipped_confidence
from qldpc_gym.relay.search.advance import Answers
from qldpc_gym.relay.solver import Solver, Workspace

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
    """Searches in a workspace whose stop policy is `OUTSIDE`. Effects are as `Solver.truths`."""

    def __init__(
        self, solver: Solver, workspace: Workspace, confidence: StopPolicy | None = None
    ) -> None:
        self.solver, self.workspace = solver, workspace
        self.confidence = (confidence or shipped_confidence()).compiled()
        self.job = workspace.jobs[solver.problem.observables is not None]

    def draw(self, source: FrameSource, count: int, seed: int, first: int, copy: int = 0) -> Drawn:
        """Frames of `source`, which has the solver's graph."""
        errors, syndromes = source.sample(count, seed=seed, first=first)
        truths, answers = self.solver.truths(errors), self.start(syndromes, copy)
        risk = expit(-evaluate_all(self.confidence, answers.stop_features))
        return Drawn(syndromes, truths, answers, self.solver.is_wrong(answers, truths), risk)

    def usual_risk(self, source: Problem, copy: int = 0) -> float:
        """About the share of frames whose first answer is wrong."""
        pilot = self.draw(source, _PILOT_FRAMES, _PILOT_SEED, 0, copy)
        return float((pilot.risk.mean() + pilot.wrong.mean()) / 2)

    def start(self, syndromes: Bits, copy: int = 0) -> Answers:
        solver, problem, priors = self.solver, self.workspace.problems[copy], None
        if solver.first_leg and problem is not solver.problem:
            priors = np.repeat(problem.priors[None], len(syndromes), axis=0)
        first = solver.run_first_leg(self.workspace, syndromes, priors)
        given = self.workspace, self.job, syndromes, first
        return solver.start(*given, copy=np.array([copy]), stop_features=True)

    def resume(self, copies: Array, tasks: Array) -> Answers:
        return self.solver.resume(self.workspace, self.job, copies, tasks)
