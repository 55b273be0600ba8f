"""The way of a shot into the search, which `rl-relay`, `QLDPC-Stop-v0` and its trainer share."""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.base import Decoder
from qldpc_gym.decoders.scheduled import LearnedDecoder
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.legs.driver import FIRST_COPY, Legs, plain_network
from qldpc_gym.kernels.legs.search import Answers, Job
from qldpc_gym.kernels.legs.state import Search
from qldpc_gym.kernels.outcome import Outcome
from qldpc_gym.kernels.schedules.episode import SHORT_SWEEPS
from qldpc_gym.policies.legs import LegPolicy, shipped_leg_policy
from qldpc_gym.policies.stop import stopper_for
from qldpc_gym.problems.problem import Problem

FIRST_SWEEPS = 10


class Room(NamedTuple):
    """What one thread searches in."""

    first_leg: Any
    search: Search
    jobs: dict[bool, Job]
    """For corrections, and under True for observables."""


class Pipeline:
    """A first leg where that pays, and then the search. `options` are those of the first leg.

    Attributes:
        leg_policy: A `LegPolicy` runs compiled. For any other agent, the search waits.
    """

    def __init__(
        self,
        problem: Problem,
        effort: float = 1.0,
        seed: int = 0,
        leg_policy: Any = None,
        **options: Any,
    ) -> None:
        self.problem, self.legs = problem, Legs(problem)
        self.rules = self.legs.rules(effort, seed)
        self.leg_policy = shipped_leg_policy(self.legs.family) if leg_policy is None else leg_policy
        wanted = options.get("policy") is not None or not self.legs.on_circuit
        self.first_leg = first_leg(problem, **options) if wanted else None

    def new_room(self, stop_policy: Any, copies: int = 1) -> Room:
        """`stop_policy` is as `stopper_for` takes it."""
        outside = type(self.leg_policy) is not LegPolicy
        network = plain_network(outside=True) if outside else self.leg_policy.compiled()
        search, stopper = self.legs.new_search(copies, observed=outside), stopper_for(stop_policy)
        for copy in range(copies):
            self.legs.set_priors(search, self.problem.priors, copy)
        kinds = (False,) if self.problem.observables is None else (False, True)
        jobs = {kind: self.legs.job(self.rules, network, stopper, predict=kind) for kind in kinds}
        return Room(self.first_leg and self.first_leg._new_workspace(), search, jobs)

    def run_first_leg(self, room: Room, syndromes: Bits, priors: Array | None) -> Outcome | None:
        if self.first_leg is None:
            return None
        shots, columns = len(syndromes), self.problem.h.shape[1]
        guesses, counts = np.empty((shots, columns), np.uint8), np.zeros((3, shots), np.int64)
        first = Outcome(guesses, np.empty(shots, bool), *counts)
        self.first_leg._decode(room.first_leg, syndromes, first, priors)
        return first

    def start(
        self,
        room: Room,
        job: Job,
        syndromes: Bits,
        first: Outcome | None,
        copy: Array = FIRST_COPY,
        **given: Any,
    ) -> Answers:
        """Run each shot on from its `first` leg until it ends or waits, as `Legs.start` does."""
        if first is not None:
            given |= {"guessed": first.iterations * first.converged, "guesses": first.corrections}
        return self.legs.start(job, room.search, syndromes, copy, **given)


def first_leg(problem: Problem, *, max_iter: int = FIRST_SWEEPS, **options: Any) -> Decoder:
    """`rl-svns` with its skipping sweeps, and then `max_iter` whole ones."""
    sweeps = min(SHORT_SWEEPS + max_iter, 2**31)
    return LearnedDecoder(problem, skip=True, max_iter=sweeps, **options)
