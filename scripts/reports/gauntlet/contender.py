"""The decoder that is tried in one case: its shots, its answers, and what they cost."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qldpc_gym import Decoder, Prediction, Problem
from qldpc_gym._types import Array, Bits
from reports.families import Instance
from reports.timing import SEED

_FEWEST_SHOTS = 10
_AUDITED = 4


@dataclass
class Contender:
    build: Callable[[Problem], Decoder]
    scale: float = 1.0
    seed: int = SEED
    seconds: float = 0.0
    events: int = 0
    unconverged: int = 0
    """Answers that miss their syndrome, by the decoder's own word or on a look at the first few."""

    def scaled(self, shots: int) -> int:
        return max(round(shots * self.scale), _FEWEST_SHOTS)

    def sample(self, instance: Instance, shots: int) -> tuple[Bits, Bits]:
        """Detection events, and the observables that were flipped."""
        problem, shots = instance.problem, self.scaled(shots)
        if instance.circuit is None:
            errors, syndromes = problem.sample(shots, seed=self.seed)
            return syndromes, problem.predict_observables(errors)
        sampler = instance.circuit.compile_detector_sampler(seed=self.seed)
        events, flips = sampler.sample(shots, separate_observables=True)
        return events.view(np.uint8), flips.view(np.uint8)

    def predict(self, problem: Problem, events: Bits, priors: Array | None = None) -> Prediction:
        decoder, audited = self.build(problem), events[:_AUDITED]
        found = decoder.decode_batch(audited, priors=None if priors is None else priors[:_AUDITED])
        fits = (problem.syndrome(found) == audited).all(axis=1)
        started = time.process_time()
        prediction = decoder.predict(events, priors=priors)
        self.seconds += time.process_time() - started
        self.events += int(np.count_nonzero(events))
        self.unconverged += int(np.sum(~prediction.converged))
        self.unconverged += int(np.sum(prediction.converged[:_AUDITED] & ~fits))
        return prediction
