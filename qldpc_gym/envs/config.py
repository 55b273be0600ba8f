"""The arguments and the options of `reset` that all environments take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qldpc_gym._checks import as_flag, from_text, one_of, suggestion
from qldpc_gym._types import Array, Bits
from qldpc_gym.codes.binary import as_numbers, as_rows, as_vector
from qldpc_gym.problems.problem import Problem

TRAINING_RATES = (0.03, 0.04, 0.05, 0.06, 0.07)
"""The paper's training grid."""

CIRCUIT_RATE = 0.003
"""The default under circuit noise, where the paper's rates are far above any threshold."""

_GYMNASIUM_ARGUMENTS = "render_mode", "max_episode_steps", "num_envs", "autoreset_mode"

NOISE_MODELS = {"bit-flip": Problem.bit_flip, "depolarizing": Problem.depolarizing}


@dataclass(frozen=True, kw_only=True)
class Config:
    """An environment's arguments, one in each field."""

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Config":
        """From the keywords of `gym.make` that reach the environment."""
        known = [field.name for field in fields(cls)]
        for name in arguments:
            if name not in known:
                raise TypeError(
                    f"the environment has no argument {name!r}; it takes {', '.join(known)}"
                    + suggestion(name, [*known, *_GYMNASIUM_ARGUMENTS])
                )
        return cls(**arguments)

    def problems(self) -> list[Problem]:
        """One problem for each error rate that an episode can draw; none if it decodes nothing."""
        return []


@dataclass(frozen=True, kw_only=True)
class ProblemConfig(Config):
    """The arguments of every environment that decodes: what it plays, and the form of its infos.

    Arguments may come from JSON or YAML. In subclasses too, a field whose default is a bool or a
    number may be given as text, as YAML reads 1e-3.
    """

    code: Any = None
    problem: Problem | None = None
    noise: str = "bit-flip"
    error_rate: float | Sequence[float] | None = None
    rounds: int | None = None
    basis: str = "z"
    cycle: Any = None
    merge_twins: bool | None = None
    """None merges them, unless `problem` comes from a decoder or an environment that does not."""
    constant_info: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, bool):
                object.__setattr__(self, field.name, as_flag(field.name, value))
            elif isinstance(field.default, int | float):
                object.__setattr__(self, field.name, from_text(value))
        one_of("noise", self.noise, (*NOISE_MODELS, "circuit"))
        builds_circuit = self.noise == "circuit" and self.problem is None
        shapes_circuit = self.rounds is not None or self.basis != "z" or self.cycle is not None
        if shapes_circuit and not builds_circuit:
            raise ValueError(
                "cycle, rounds and basis shape the circuit of a code with noise='circuit'"
            )
        if self.problem is not None and not isinstance(self.problem, Problem):
            raise TypeError(f"problem must be a Problem, got {type(self.problem).__name__}")
        if self.problem is not None and self.code is not None:
            raise ValueError("give the environment a code or a problem, not both")

    def problems(self) -> list[Problem]:
        return [problem._with_merging(self.merge_twins) for problem in self._as_given()]

    def _as_given(self) -> list[Problem]:
        if self.problem is not None:
            return at_rates(self.problem, self.error_rate)
        code = "BB144" if self.code is None else self.code
        rates = self.error_rate
        if self.noise == "circuit":
            rounds = from_text(self.rounds)
            problem = Problem.circuit_noise(
                code, CIRCUIT_RATE, rounds, self.basis, cycle=self.cycle
            )
            return at_rates(problem, rates)
        problem = NOISE_MODELS[self.noise](code, 0.0)
        return at_rates(problem, TRAINING_RATES if rates is None else rates)


def at_rates(problem: Problem, rates: Any) -> list[Problem]:
    """The problem at one rate or at each of several; as it is for None."""
    if rates is None:
        return [problem]
    if not np.size(rates):
        raise ValueError("the list of error rates is empty")
    return [problem.with_error_rate(from_text(rate)) for rate in np.ravel(rates).tolist()]


def read_reset_options(
    options: dict[str, Any],
    usual: list[Problem],
    count: int,
    copies: Array,
    with_rates: Callable[[Problem, Any], list[Problem]] = at_rates,
) -> tuple[list[Problem], Any, Any]:
    """The problems to draw from, and any errors and syndromes that were given.

    Those have a row for each of `copies`, which are the ones to start among all `count`.
    """
    problem = usual[0]
    for key in options:
        one_of("reset option", key, ("error", "syndrome", "error_rate", "priors"))
    for first, second in (("error", "syndrome"), ("error_rate", "priors")):
        if options.get(first) is not None and options.get(second) is not None:
            raise ValueError(f"give reset {first} or {second}, not both")
    problems = usual
    error = options.get("error")
    syndrome = options.get("syndrome")
    if options.get("priors") is not None:
        problems = [problem.with_priors(options["priors"])]
    elif options.get("error_rate") is not None:
        problems = with_rates(problem, options["error_rate"])
    if error is not None:
        error = _row_for_each(error, problem.h.shape[1], "the error", count)[copies]
        syndrome = problem.syndrome(error)
    elif syndrome is not None:
        syndrome = _row_for_each(syndrome, problem.h.shape[0], "the syndrome", count)[copies]
    return problems, error, syndrome


def _row_for_each(given: Any, length: int, name: str, count: int) -> Bits:
    array = as_numbers(given, name)
    if array.shape == (count, length):
        return as_rows(array, length, name)
    if count > 1 and array.ndim == 2 and 1 not in array.shape:
        raise ValueError(
            f"{name} must have shape {(length,)}, or {(count, length)} with a row for each copy, "
            f"got {array.shape}"
        )
    return np.broadcast_to(as_vector(array, length, name), (count, length))
