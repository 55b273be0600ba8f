"""The decoders that a run is asked for: their labels, their options and their ids."""

import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from qldpc_gym._checks import real_number
from qldpc_gym.bp.policies.choice import load_policy
from qldpc_gym.decoder import Decoder
from qldpc_gym.decoders.registry import (
    Agent,
    decoder_options,
    make_decoder,
    models_as_agents,
    parse_decoder,
    runs_on_table,
)
from qldpc_gym.evaluation.chunks import DecoderRecipe
from qldpc_gym.evaluation.confidence import BINS_AN_OCTAVE
from qldpc_gym.evaluation.results import FORMAT_KEY, FORMAT_VERSION, Result, strong_id
from qldpc_gym.policies.models import is_model
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.policies.legs import LegPolicy

Spec = str | Agent | tuple[str | Agent, Mapping[str, Any]]
"""A name, `name:option=value,...`, an agent, or a name or an agent with its options."""

_LOADERS: dict[str, Callable[[Any], Any]] = {"policy": load_policy, "leg_policy": LegPolicy.load}
"""Options that may name a file. It is loaded here, so that workers need no files."""


class Request(NamedTuple):
    """A `Spec`, read and checked."""

    label: str
    name: str | Agent
    options: dict[str, Any]
    min_confidence: float


def default_decoder(policy: object) -> str:
    """The decoder when none is named: the most accurate one, or the one that runs a `policy`."""
    return "rl-relay" if policy is None else "rl-svns"


def read_specs(decoders: Any, policy: Any, min_confidence: float | None) -> list[Request]:
    """`policy` and `min_confidence` go to each decoder that does not set its own."""
    if decoders is None:
        decoders = default_decoder(policy)
    labelled: Iterable[tuple[str | None, Spec]]
    if isinstance(decoders, Mapping):
        labelled = decoders.items()
    else:
        is_pair = isinstance(decoders, tuple) and any(isinstance(x, Mapping) for x in decoders)
        single = isinstance(decoders, str) or callable(decoders) or is_model(decoders) or is_pair
        single = single or decodes_syndromes(decoders)
        labelled = ((None, spec) for spec in ([decoders] if single else decoders))
    requests = []
    for label, spec in labelled:
        name, options = spec if isinstance(spec, tuple) else (spec, {})
        if decodes_syndromes(name) and not callable(name):
            raise TypeError(
                f"expected a decoder's name or an agent, got a {type(name).__name__}; to measure "
                "a decoder that is already built, pass it alone to estimate_error_rate"
            )
        name, written = parse_decoder(name) if isinstance(name, str) else (name, {})
        options = written | dict(options)
        threshold = _threshold(options.pop("min_confidence", min_confidence))
        own = name if isinstance(name, str) else getattr(name, "__name__", type(name).__name__)
        name, options = models_as_agents(name, options)
        requests.append(Request(" ".join(str(label or own).split()), name, options, threshold))
    if not requests:
        raise ValueError("no decoder was given")
    if policy is not None:
        for request in _takers(requests):
            request.options.setdefault("policy", policy)
    for option, load in _LOADERS.items():
        load_once = functools.cache(load)
        for request in requests:
            if _is_path(option, request.options.get(option)):
                request.options[option] = load_once(os.fspath(request.options[option]))
    return requests


def decodes_syndromes(given: Any) -> bool:
    """Whether it is a decoder that is already built, ours or another package's."""
    return not isinstance(given, str) and bool({"decode", "decode_batch"} & set(dir(given)))


def _takers(requests: list[Request]) -> list[Request]:
    """Those that the run's table is for. `rl-relay` is one only if there is no other."""
    able = [request for request in requests if "policy" in decoder_options(request.name)]
    if not able:
        raise ValueError("a policy was given, but none of the decoders uses a table")
    return [request for request in able if runs_on_table(request.name)] or able


def _is_path(option: str, value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and (option, value) != ("leg_policy", "random")


def _threshold(given: Any) -> float:
    if given is None or given == -math.inf:
        return -math.inf
    return real_number("min_confidence", given, -1e300, 1e300) + 0.0


def check_can_fail(problem: Problem) -> None:
    if not problem.needs_convergence and not getattr(problem.observables, "shape", [0])[0]:
        raise ValueError(
            f"{problem} has no observables, so there is nothing to predict and no shot can "
            "fail; declare them with OBSERVABLE_INCLUDE, or as L0, L1, ... in an error model"
        )


class RecipeMaker:
    """The recipes on one problem. Requests for the same decoder share it: a build is slow."""

    def __init__(self, problem: Problem, seed: int, record_confidence: bool) -> None:
        check_can_fail(problem)
        self._problem = problem
        self._seed = seed
        self._record = record_confidence
        self._built: dict[Any, Decoder] = {}

    def recipe_and_result(
        self, request: Request, defaults: dict[str, Any]
    ) -> tuple[DecoderRecipe, Result]:
        """A recipe, and its result on no frames."""
        label, name, _, threshold = request
        problem = self._problem
        selection: dict[str, Any] = {"confidence_bins": BINS_AN_OCTAVE} if self._record else {}
        if threshold > -math.inf:
            selection["min_confidence"] = threshold
        if selection and problem.observables is None:
            raise ValueError(
                f"confidence is that of a prediction, but {problem} has no observables"
            )
        options = defaults | request.options
        decoder = self._build(name, options)
        settings = dict(decoder.settings)
        if "seed" in settings:
            settings["decoder_seed"] = settings.pop("seed")
        if isinstance(name, str) and name != label:
            settings["kind"] = name
        metadata = settings | {
            **selection,
            FORMAT_KEY: FORMAT_VERSION,
            "code": problem.name,
            "noise": problem.noise,
            "p": problem.error_rate,
            "problem": problem.digest(),
            "seed": self._seed,
        }
        identity = strong_id(label, metadata)
        recipe = DecoderRecipe(identity, name, options, decoder, threshold, self._record)
        return recipe, Result(label, recipe.strong_id, metadata)

    def _build(self, name: str | Agent, options: dict[str, Any]) -> Decoder:
        key = tuple(
            (option, repr(value) if isinstance(value, str | int | float) else id(value))
            for option, value in [("", name), *sorted(options.items())]
        )
        if key not in self._built:
            self._built[key] = make_decoder(name, self._problem, **options)
        return self._built[key]
