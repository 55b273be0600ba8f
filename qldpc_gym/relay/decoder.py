"""`rl-relay`: a search under a leg policy and a stop policy."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qldpc_gym._checks import real_number, whole_number
from qldpc_gym._frozen import own_memory
from qldpc_gym._types import Array, Bits, Outcome, PathLike
from qldpc_gym.bp.kernels.state import DEFAULT_MAX_LLR
from qldpc_gym.bp.policies.choice import Policy, choose_policy
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.decoder import Decoder, Prediction
from qldpc_gym.policies.identity import prepared_copy
from qldpc_gym.problems.problem import Problem, as_seed
from qldpc_gym.relay.agents import (
    choose_legs,
    choose_stop,
    leg_policy_settings,
    stop_policy_settings,
)
from qldpc_gym.relay.cleaning import cleaned_solver
from qldpc_gym.relay.policies.legs import LegPolicy
from qldpc_gym.relay.policies.stop import StopPolicy
from qldpc_gym.relay.search.advance import IMPOSSIBLE, LINKS_TOO_LIKELY, SURPRISING
from qldpc_gym.relay.solver import FIRST_SWEEPS, Solver

_SEARCH_VERSION = 7
"""Raised whenever the search changes, so that its results never merge with older ones."""

_REASONS = {
    IMPOSSIBLE: "it found no explanation of a shot without an error whose prior is 0, so the "
    "priors may not be those of the shots",
    LINKS_TOO_LIKELY: "errors that flip detectors of both bases are far likelier than their X and "
    "Z parts, and a leg policy that runs in Python needs the graph split into those parts; export "
    "it as a LegPolicy",
    SURPRISING: "a shot holds far more faults than the priors expect, so they may be too low",
}


class RelayDecoder(Decoder):
    """See docs/relay.md. `policy`, `max_iter` and `max_llr` are those of the first leg.

    A circuit has no first leg unless it is given a `policy`. `effort` multiplies the legs allowed,
    and the work that the stop policy will spend to save a failure.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        leg_policy: LegPolicy | PathLike | Callable[[Any], Any] | None = None,
        stop_policy: Any = None,
        effort: float = 1.0,
        seed: int = 0,
        policy: Policy | PathLike | Callable[..., float] | None = None,
        max_iter: int = FIRST_SWEEPS,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        super().__init__(problem, {})
        max_iter = whole_number("max_iter", max_iter, 1, 2**31)
        self._stop = stop = choose_stop(stop_policy)
        if policy is not None:  # a table may be edited afterwards, and a file may go
            policy = choose_policy(policy, problem)
            policy = copy.deepcopy(policy) if isinstance(policy, QTable) else policy
        first: dict[str, Any] = {"policy": policy, "max_iter": max_iter, "max_llr": max_llr}
        legs = choose_legs(leg_policy)
        seed = as_seed(seed)
        exact = leg_policy is None and stop_policy is None and policy is None

        def build(part: Problem) -> Solver:
            return Solver(part, effort, seed, legs, exact=exact, **first)

        # A table, and the actions of an agent in Python, have the shape of the graph as it is.
        is_any_graph = policy is None and (legs is None or type(legs) is LegPolicy)
        self._solver = cleaned_solver(problem, build) if is_any_graph else build(problem)
        largest = self._solver if isinstance(self._solver, Solver) else self._solver.solvers[0]
        self._legs = largest.leg_policy
        self.releases_gil = type(self._legs) is LegPolicy and type(stop) in (str, StopPolicy)
        self._warned: set[int] = set()
        if largest.first_leg:
            self.settings |= largest.first_leg.settings
        self.settings |= {
            "max_iter": max_iter,
            "max_llr": real_number("max_llr", max_llr, 1, 36),
            "effort": float(effort),
            "seed": seed,
            **leg_policy_settings(self._legs, problem, largest.searcher.nodes),
            **stop_policy_settings(stop, problem),
            "search": _SEARCH_VERSION,
        }
        if _is(leg_policy, "random"):
            self.settings["leg_policy"] = "random"
        self._options = first | {
            "effort": effort,
            "seed": self.settings["seed"],
            "leg_policy": leg_policy if leg_policy is None or _is(leg_policy, "random") else legs,
            "stop_policy": None if stop_policy is None else stop,
        }
        self._derived = {*vars(self), "_derived", "_sealed"} - {"problem", "_options"}

    def __getstate__(self) -> dict[str, Any]:
        """The problem, the options and what a subclass added. The search is built anew."""
        return {name: value for name, value in vars(self).items() if name not in self._derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = own_memory(state)
        RelayDecoder.__init__(self, state["problem"], **state["_options"])
        vars(self._seal()).update(state)

    def _new_workspace(self) -> Any:
        if self.releases_gil:
            return self._solver.new_thread(self._stop, None, None)
        return self._solver.new_thread(
            self._stop,
            prepared_copy(self._legs, self.problem),
            prepared_copy(self._stop, self.problem),
        )

    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        answers = self._solver.solve(workspace, syndromes, priors, predict=False)
        outcome.corrections[:] = answers.effects
        _fill_in(outcome, answers.records)

    def _predict(
        self, workspace: Any, syndromes: Bits, prediction: Prediction, priors: Array | None
    ) -> None:
        records, effects, _ = self._solver.solve(workspace, syndromes, priors, predict=True)
        prediction.observables[:], prediction.confidence[:] = effects, records["confidence"]
        _fill_in(prediction, records)
        if np.count_nonzero(records["doubts"]):
            self._warn(int(np.bitwise_or.reduce(records["doubts"])))

    def _warn(self, doubts: int) -> None:
        """Give each reason once."""
        for doubt, reason in _REASONS.items():
            if doubts & doubt and doubt not in self._warned:
                self._warned.add(doubt)
                message = f"rl-relay cannot vouch for its confidence on {self.problem}: {reason}"
                warnings.warn(message, stacklevel=2)


def _fill_in(result: Outcome | Prediction, records: Array) -> None:
    """What the two kinds of result have in common."""
    result.converged[:], result.iterations[:] = records["converged"], records["sweeps"]
    result.updates[:] = records["updates"]
    np.maximum(records["legs"], 1, out=result.rounds)


def _is(given: Any, name: str) -> bool:
    return isinstance(given, str) and given == name
