"""The policies of `rl-relay` in any form that a user gives them, and their ids.

Stored results are found by an agent's actions on made-up observations, so a change to those gives
every agent a new id.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qldpc_gym._storage import existing
from qldpc_gym._types import Array
from qldpc_gym.policies.identity import identify, prepared_copy
from qldpc_gym.policies.model_agent import ModelAgent
from qldpc_gym.policies.models import ExportError, is_model
from qldpc_gym.policies.observations import COUNT, WIDTH
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.policies.legs import LegPolicy
from qldpc_gym.relay.policies.stop import StopPolicy
from qldpc_gym.relay.policies.stop_export import ADVICE
from qldpc_gym.relay.search.graph.plan import CHAINS

_LEGS = 4
_SEARCHES = 24
_STOPS_IN_A_SEARCH = 8


def choose_stop(given: Any) -> Any:
    """`"votes"`, a `StopPolicy` or a Python agent, from any form of the option."""
    if given is None:
        return StopPolicy.shipped()
    if isinstance(given, str | os.PathLike):
        return "votes" if given == "votes" else StopPolicy.load(existing(given, ["votes"]))
    if is_model(given):
        try:
            return StopPolicy.from_agent(given)
        except ExportError as error:
            agent = ModelAgent(given)
            cause = str(error).removesuffix(f"; {ADVICE}")
            warnings.warn(f"the model runs in torch, which is slow, as {cause}", stacklevel=2)
            return agent
    if not callable(given):
        raise TypeError(
            "stop_policy must be 'votes', a StopPolicy, the path of one, or an agent for "
            f"QLDPC-Stop-v0; got {type(given).__name__}"
        )
    return given


def choose_legs(given: Any) -> Any:
    """A `LegPolicy` or a Python agent, from any form of the option; None for the shipped one."""
    if isinstance(given, str | os.PathLike):
        if given == "random":
            return LegPolicy.random()
        return LegPolicy.load(existing(given, ["random"]))
    if given is not None and not callable(given):
        raise TypeError(
            "leg_policy must be 'random', a LegPolicy, the path of one, or an agent for "
            f"QLDPC-Relay-v0; got {type(given).__name__}"
        )
    return given


def actions_for_batch(agent: Any, observations: Array) -> Any:
    """A leg or stop agent's action for each observation."""
    if getattr(agent, "batched", False):
        return agent(observations)
    return [agent(observation) for observation in observations]


def leg_policy_settings(agent: Any, problem: Problem, nodes: int) -> dict[str, str]:
    """What tells its results from those of others. `nodes` is the length of its observations."""
    if type(agent) is LegPolicy:
        return {"leg_policy": agent.fingerprint}
    play = partial(leg_actions, nodes=nodes)
    return identify(agent, play, partial(prepared_copy, problem=problem)).settings("leg_policy")


def stop_policy_settings(agent: Any, problem: Problem) -> dict[str, str]:
    """What tells its results from those of others. It may be the name of a rule."""
    if isinstance(agent, str):
        return {"stop_policy": agent}
    if type(agent) is StopPolicy:
        return {"stop_policy": agent.fingerprint}
    prepare = partial(prepared_copy, problem=problem)
    return identify(agent, stop_actions, prepare).settings("stop_policy")


def leg_actions(agent: Any, nodes: int) -> list[Any]:
    """Sums of its actions on made-up observations, rounded so that the last bits do not count."""
    generator = np.random.default_rng(0)
    weights = generator.uniform(-1, 1, 2 * nodes) / np.sqrt(max(nodes, 1))

    def summarise(actions: Any) -> Array:
        sums = np.nan_to_num(np.asarray(actions, float).reshape(CHAINS, -1)) @ weights
        return np.asarray(sums.round(4) + 0.0)

    _reset(agent, 0)
    answers = []
    for leg in range(_LEGS):
        observations = _observations(generator, (CHAINS, nodes, WIDTH), leg)
        observations[..., 0] = observations[..., 0] > -0.5  # the first feature is `live`
        answers.append(_answer(agent, observations, summarise))
    return answers


def stop_actions(agent: Any) -> list[Any]:
    """Its decisions on made-up observations."""
    generator = np.random.default_rng(0)
    answers = []
    for search in range(_SEARCHES):
        _reset(agent, search)
        for _ in range(_STOPS_IN_A_SEARCH):
            observations = _observations(generator, (1, COUNT), search)
            answers.append(_answer(agent, observations, lambda stops: np.asarray(stops, np.int64)))
    return answers


def _observations(generator: np.random.Generator, shape: tuple[int, ...], turn: int) -> Array:
    """By turns they are all over the box, above zero, mostly at its ends, and mostly near zero."""
    values = generator.uniform(-1, 1, shape)
    kinds = values, np.abs(values), np.clip(3 * values, -1, 1), values**3
    return kinds[turn % len(kinds)].astype(np.float32)


def _reset(agent: Any, seed: int) -> None:
    if hasattr(agent, "reset"):
        agent.reset(seed)


def _answer(agent: Any, observations: Array, read: Callable[[Any], Array]) -> Array | str:
    try:
        return read(actions_for_batch(agent, observations))
    except Exception as error:
        return type(error).__name__
