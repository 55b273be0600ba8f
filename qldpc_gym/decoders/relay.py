"""`rl-relay`: the learned order, then relay legs where it stalls."""

import math
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._checks import real_number
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.scheduled import LearnedDecoder
from qldpc_gym.files.atomic import PathLike
from qldpc_gym.jit.compile import Array
from qldpc_gym.jit.pointers import aligned_zeros, block_dtype
from qldpc_gym.kernels.legs.relay import Legs, Search, relay_stalled
from qldpc_gym.kernels.memory import Memory
from qldpc_gym.kernels.outcome import Outcome
from qldpc_gym.kernels.state import (
    DEFAULT_MAX_LLR,
    build_channel,
    build_graph,
    choose_layout,
    new_frame,
)
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem, as_seed

_LANES = 8
_STRENGTH_ROWS = 1024


class Tuning(NamedTuple):
    """The settings at effort 1. scripts/compare_relay.py measures what each is worth."""

    trusted_sweeps: int = 10
    legs: int = 1000
    votes: int = 6
    leg_sweeps: int = 6
    fresh_every: int = 12
    lowest_strength: float = -0.43
    highest_strength: float = 0.52
    skew: float = 2 / 3
    """A strength is lowest + (highest - lowest) u^skew, for a uniform u."""
    max_llr: float = 10.5
    """The legs run in float32, whose rounding a clip much above this would reach."""
    max_remembered_llr: float = 16.6


class RelayDecoder(LearnedDecoder):
    """`max_iter` and `max_llr` are those of the first leg, which is `rl-svns`.

    `effort` multiplies the legs allowed, divides the sweeps within which the first leg is
    trusted, and by its square root multiplies the votes needed to stop.
    """

    tuning = Tuning()

    def __init__(
        self,
        problem: Problem,
        *,
        policy: QTable | PathLike | None = None,
        effort: float = 1.0,
        seed: int = 0,
        max_iter: int = 10,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, policy=policy, max_iter=max_iter, max_llr=max_llr)
        effort, seed = real_number("effort", effort, 0.001, 1000), as_seed(seed)
        self.settings |= {"effort": effort, "seed": seed}
        tuning, generator = self.tuning, np.random.default_rng(seed)
        self._leg_layout = choose_layout(problem, _LANES, "float32")
        self._leg_graph = build_graph(problem, self._leg_layout, tuning.max_llr)
        self._leg_channel = build_channel([problem], self._leg_graph, self._leg_layout)
        strengths = np.zeros(_STRENGTH_ROWS, block_dtype(1, _LANES, "float32"))
        spread = tuning.highest_strength - tuning.lowest_strength
        shares = generator.random(strengths["values"].shape) ** tuning.skew
        strengths["values"] = tuning.lowest_strength + spread * shares
        votes = math.ceil(tuning.votes * math.sqrt(effort))
        self._legs = Legs(
            seed=seed,
            trusted_sweeps=int(tuning.trusted_sweeps / effort),
            legs=math.ceil(tuning.legs * effort),
            leg_sweeps=tuning.leg_sweeps,
            fresh_every=tuning.fresh_every,
            votes=votes,
            most_solutions=8 * votes,
            strength_count=_STRENGTH_ROWS,
            strengths=strengths,
            cost=-np.log(np.maximum(problem.priors, 1e-300)).ravel(),
            signature=_class_signatures(problem, generator),
        )

    def _new_workspace(self) -> Any:
        graph = self._leg_graph
        frame = new_frame(graph, self._leg_layout, beliefs=True)
        memory = Memory(
            strength=aligned_zeros((graph.nodes,), frame.prior.dtype),
            anchor=aligned_zeros(frame.prior.shape, frame.prior.dtype),
            bounds=None,
            prior_cap=30.0,
            belief_cap=self.tuning.max_remembered_llr / math.log(2),
        )
        search = Search(
            stream=aligned_zeros((1,), np.uint64),
            order=graph.active.copy(),
            classes=aligned_zeros((self._legs.most_solutions + _LANES,), np.int64),
            best_cost=aligned_zeros((1,), np.float64),
            best_class=aligned_zeros((1,), np.int64),
        )
        return super()._new_workspace(), (frame, memory, search)

    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        first, (frame, memory, search) = workspace
        super()._decode(first, syndromes, outcome, priors)
        shared = self._leg_graph, self._leg_channel, self._legs
        relay_stalled(*shared, frame, memory, search, syndromes, outcome)


def _class_signatures(problem: Problem, generator: np.random.Generator) -> Array:
    """A linear hash of each column's observables. With none, every solution is its own class."""
    observables, columns = problem.observables, problem.h.shape[1]
    if observables is None:
        return np.asarray(generator.integers(2**63, size=columns))
    rows, places = observables.nonzero()
    signatures = np.zeros(columns, np.int64)
    np.bitwise_xor.at(
        signatures, places, generator.integers(2**63, size=observables.shape[0])[rows]
    )
    return signatures
