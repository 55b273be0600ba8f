"""What an environment observes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces

from qldpc_gym._checks import one_of
from qldpc_gym._types import Array
from qldpc_gym.bp.kernels.state import choose_layout, new_bp_state, state_dtype
from qldpc_gym.bp.schedules.episode import ITERATION, STEPS_LEFT
from qldpc_gym.bp.schedules.groups import LEVELS
from qldpc_gym.bp.schedules.simulation import Simulation
from qldpc_gym.bp.schedules.soft import Soft, refresh_soft
from qldpc_gym.jit.compile import compiled_for
from qldpc_gym.policies.observations import LLR_BOUND
from qldpc_gym.problems.partition import Partition
from qldpc_gym.problems.problem import Problem

SOFT_FEATURES = ("beliefs", "belief_change", "priors")
FEATURES = (
    *SOFT_FEATURES,
    "messages",
    "decisions",
    "syndrome",
    "residual",
    "progress",
    "local_state",
)


def check_features(features: Sequence[str] | str | None) -> tuple[str, ...]:
    if features is None:
        return ()
    names = [features] if isinstance(features, str) else features
    return tuple(dict.fromkeys(one_of("feature", name, FEATURES) for name in names))


def observation_space(
    problem: Problem, features: Sequence[str], skip: bool, groups: Partition | None = None
) -> spaces.Dict:
    checks, columns = problem.h.shape
    optional: dict[str, spaces.Space[Array]] = {
        "beliefs": spaces.Box(-LLR_BOUND, LLR_BOUND, (columns,)),
        "belief_change": spaces.Box(-2 * LLR_BOUND, 2 * LLR_BOUND, (columns,)),
        "priors": spaces.Box(-LLR_BOUND, LLR_BOUND, (columns,)),
        "messages": spaces.Box(-LLR_BOUND, LLR_BOUND, (problem.h.nnz,)),
        "decisions": spaces.MultiBinary(columns),
        "syndrome": spaces.MultiBinary(checks),
        "residual": spaces.MultiBinary(checks),
        "progress": spaces.Box(0, 1, (2,)),
    }
    parts = {key: optional[key] for key in features if key in optional}
    choices = problem.n if groups is None else len(groups)
    parts["action_mask"] = spaces.MultiBinary(choices + skip)
    if skip:
        parts["news"] = spaces.MultiBinary(choices)
    if groups is not None:
        most = np.array([[problem.sides * len(group)] * LEVELS for group in groups], np.int32)
        parts["group_state"] = spaces.Box(0 * most, most, dtype=np.int32)
        # A model keeps its spaces, so these tell its decoder what its actions mean.
        vars(parts["group_state"]).update(sides=problem.sides, groups=[*map(list, groups)])
        if "local_state" not in features:
            return spaces.Dict(parts)
    if problem.state_bits < 64:
        highest = 2**problem.state_bits - 1
        parts["local_state"] = spaces.Box(0, highest, (problem.n,), state_dtype(problem).type)
        # Six bits may be six checks, or three on each side: the bounds cannot tell a policy which.
        vars(parts["local_state"])["sides"] = problem.sides
    elif not features or "local_state" in features:
        raise ValueError(
            f"the local state of {problem} has {problem.state_bits} bits, and an observation "
            "holds 63; ask for features, such as features=('beliefs', 'residual'), instead"
        )
    return spaces.Dict(parts)


class Observer:
    """Reads observations out of a simulation."""

    def __init__(
        self,
        problem: Problem,
        simulation: Simulation,
        features: Sequence[str],
        groups: Partition | None = None,
    ) -> None:
        skip = simulation.world.settings.skip
        self.space: Any = observation_space(problem, features, skip, groups)
        self._keys = tuple(self.space)
        self._simulation = simulation
        self._soft = None
        if set(features) & set(SOFT_FEATURES):
            graph = simulation.world.graph
            copies = len(simulation.frame.weight)
            beliefs, priors, change = np.zeros((3, copies, graph.columns), np.float32)
            self._soft = Soft(beliefs, priors, change, "belief_change" in features)
            self._trial = new_bp_state(graph, choose_layout(problem), copies=copies, beliefs=True)

    def stored_features(self) -> list[Array]:
        """The arrays that `refresh` keeps up to date."""
        soft = self._soft
        return [] if soft is None else [soft.beliefs, soft.priors, soft.belief_change]

    def refresh(self, nodes: Array) -> None:
        """Follow a step or a start; `nodes` is int64, and as `refresh_soft` takes it."""
        if self._soft is not None:
            self._refresh(nodes)

    @cached_property
    def _refresh(self) -> Callable[[Array], None]:
        world, _, frame, _ = self._simulation
        given: tuple[Any, ...] = world.graph, frame, self._trial, self._soft
        return partial(compiled_for(refresh_soft, *given, np.zeros(1, np.int64)), *given)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_refresh"}

    def read(self, copies: int | slice | Array) -> dict[str, Array]:
        """An observation that shares no memory with any other."""
        return {
            key: self._messages(copies) if key == "messages" else self._source(key)[copies].copy()
            for key in self._keys
        }

    def _messages(self, copies: int | slice | Array) -> Array:
        """As LLRs. The graph lists its slots check by check, as `edge_index` does its edges."""
        world, _, frame, _ = self._simulation
        slots = frame.message.view(np.float64)[copies]
        llrs: Array = 2 * np.arctanh(slots.take(world.graph.check_slot, axis=-1))
        return llrs.astype(np.float32)

    def _source(self, key: str) -> Array:
        world, _, frame, episode = self._simulation
        match key:
            case "action_mask":
                return episode.remaining
            case "local_state":
                return frame.local_state
            case "group_state" if episode.tally:
                return episode.tally.state
            case "news":
                states = episode.tally.state.any(axis=2) if episode.tally else frame.local_state
                return np.asarray(episode.remaining[:, :-1] & (states != 0))
            case "decisions":
                return frame.decision.view(np.int8)
            case "syndrome":
                return frame.syndrome.view(np.int8)
            case "residual":
                return frame.residual.view(np.int8)
            case "progress":
                steps = (world.groups or world.graph).active_count
                sweep = 1 - episode.counters[:, STEPS_LEFT] / steps
                iterations = episode.counters[:, ITERATION] / world.settings.max_iter
                return np.column_stack([sweep, iterations]).astype(np.float32)
        soft: Array = getattr(self._soft, key)
        return soft
