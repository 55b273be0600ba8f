"""A user's scoring function, compiled so that the decoding kernel can call it."""

import ctypes
import inspect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from qldpc_gym._checks import one_of
from qldpc_gym._types import Array
from qldpc_gym.bp.policies.shared import tie_order
from qldpc_gym.bp.schedules.scored import RULE_INPUTS, RuleScorer
from qldpc_gym.jit.pointers import aligned_zeros
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.identity import identify

_PROBES = 64
_FEATURES = {"belief": "beliefs", "belief_change": "belief_change", "prior": "priors"}


class ScoringRule:
    """A function that numba can compile, from any of `RULE_INPUTS`, by name, to a column's score.

    The kernel calls it by its address, so a new rule compiles nothing but itself.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        plain = getattr(function, "py_func", function)
        if not inspect.isfunction(plain):
            raise TypeError(
                f"a scoring rule must be a function, got {function!r}; an agent goes in place "
                "of the decoder's name"
            )
        names = inspect.signature(plain).parameters
        self._names = [one_of("argument of a scoring rule,", name, RULE_INPUTS) for name in names]
        self.features = tuple(_FEATURES[name] for name in self._names if name in _FEATURES)
        # Unlike a plain function, this pickles with its code, for workers that cannot import it.
        self._function = numba.njit(error_model="numpy", boundscheck=True)(plain)
        self.compiled(0)  # a rule that does not compile says so now
        self.digest = f"rule-{object_digest(*identify(plain, lambda _: self._probe_scores()))}"

    def compiled(self, nodes: int) -> tuple[RuleScorer, Array]:
        """The rule with scratch of its own, and the order in which nodes win ties."""
        listed = [*self._names, *(name for name in RULE_INPUTS if name not in self._names)]
        places = np.array([listed.index(name) for name in RULE_INPUTS], np.uint32)
        arguments = aligned_zeros((len(listed),), np.float64)
        return RuleScorer(self._callback.address, places, arguments), tie_order(nodes)

    def _probe_scores(self) -> list[np.float32]:
        """Its scores of made-up columns, whose counts are small enough to index any table."""
        generator = np.random.default_rng(0)
        scores = []
        for _ in range(_PROBES):
            degree = generator.integers(1, 3)
            inputs: dict[str, Any] = {
                "unsatisfied": generator.integers(degree + 1),
                "degree": degree,
                "column": generator.integers(2),
                "decision": generator.integers(2),
                "belief": generator.normal(0, 8),
                "belief_change": generator.normal(0, 4),
                "prior": generator.uniform(0, 8),
            }
            arguments = (ctypes.c_double * len(inputs))(*(inputs[name] for name in self._names))
            scores.append(np.float32(self._callback.ctypes(arguments)))
        return scores

    @cached_property
    def _callback(self) -> Any:
        function, count = self._function, len(self._names)

        def score(arguments: Any) -> float:
            given = to_fixed_tuple(numba.carray(arguments, count), count)
            try:
                return float(function(*given))
            except Exception:  # it cannot pass through the kernel, which reports a NaN
                return math.nan

        try:
            return numba.cfunc(numba.float64(numba.types.CPointer(numba.float64)))(score)
        except numba.core.errors.NumbaError as error:
            raise ValueError(
                f"numba cannot compile {function.__name__} from floats to a number: {error}"
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_callback"}
