"""The paper's decoders: one node update under different schedules."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from qldpc_gym._types import PathLike
from qldpc_gym.bp.engine import LearnedBP, ScheduledBP
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.policies.choice import Policy
from qldpc_gym.bp.schedules.flooding import new_flooding
from qldpc_gym.bp.schedules.lanes import FixedOrder
from qldpc_gym.bp.schedules.sweeps import Shuffler
from qldpc_gym.decoder import Decoder
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.problems.problem import Problem, as_seed


class _Scheduled(ScheduledBP, Decoder):
    """BP under a schedule, as a decoder."""


class FloodingDecoder(_Scheduled):
    """`bp`: all checks, then all nodes."""

    _lanes = 4

    def _new_schedule(self) -> Any:
        return new_flooding(self._graph, self._layout)


class DecimatingFloodingDecoder(FloodingDecoder):
    """`bpgd`: rounds of flooding, with one more node fixed after each that fails."""

    _decimates = True


class FixedOrderDecoder(_Scheduled):
    """`svns`: the same order every sweep, `order` or a random one from `seed`."""

    _lanes = 4

    def __init__(
        self,
        problem: Problem,
        *,
        order: Any = None,
        seed: int = 0,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, max_iter=max_iter, max_llr=max_llr)
        if order is None:
            self.settings["seed"] = seed = as_seed(seed)
            nodes = np.random.default_rng(seed).permutation(problem.n)
        else:
            nodes = np.asarray(order)
            if nodes.ndim != 1 or not np.array_equal(np.sort(nodes), np.arange(problem.n)):
                raise ValueError(f"order must hold each of the nodes 0 to {problem.n - 1} once")
            nodes = nodes.astype(np.int64)
            self.settings["order"] = hashlib.sha256(nodes.tobytes()).hexdigest()[:16]
        self._order = FixedOrder(nodes[problem.degrees[nodes] > 0].astype(np.uint32))

    def _new_schedule(self) -> Any:
        return self._order


class ShuffledDecoder(_Scheduled):
    """`svns-shuffled`: a new order each sweep, drawn from `seed` and the syndrome."""

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int = 0,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, max_iter=max_iter, max_llr=max_llr)
        self.settings["seed"] = self._seed = as_seed(seed)

    def _new_schedule(self) -> Any:
        return Shuffler(self._seed, aligned_zeros((1,), np.uint64), self._graph.active.copy())


class LearnedDecoder(LearnedBP, _Scheduled):
    """`rl-svns`: always the remaining node with the highest score.

    With `skip`, the first sweeps end early: once no remaining node has an unsatisfied check, or
    for a policy that was trained to skip, once every remaining score is below zero.
    """


class DecimatingLearnedDecoder(LearnedDecoder):
    """`rl-svns-gd`: rounds of `rl-svns`, with one more node fixed after each that fails.

    It does not skip, as it compares the beliefs of all nodes.
    """

    _decimates = True

    def __init__(
        self,
        problem: Problem,
        *,
        policy: Policy | PathLike | Callable[..., float] | None = None,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, policy=policy, max_iter=max_iter, max_llr=max_llr)
