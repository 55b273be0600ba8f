"""Decoders by name."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from qldpc_gym._checks import one_of
from qldpc_gym.decoders import scheduled
from qldpc_gym.decoders.agent import AgentDecoder
from qldpc_gym.decoders.base import Decoder
from qldpc_gym.decoders.osd import OSDDecoder
from qldpc_gym.decoders.relay import RelayDecoder
from qldpc_gym.policies.choice import choose_stop
from qldpc_gym.policies.model_agent import ModelAgent, check_environment, environment_of
from qldpc_gym.policies.models import is_model
from qldpc_gym.problems.problem import Problem

DECODERS: dict[str, Callable[..., Decoder]] = {
    "bp": scheduled.FloodingDecoder,
    "svns": scheduled.FixedOrderDecoder,
    "svns-shuffled": scheduled.ShuffledDecoder,
    "rl-svns": scheduled.LearnedDecoder,
    "bpgd": scheduled.DecimatingFloodingDecoder,
    "rl-svns-gd": scheduled.DecimatingLearnedDecoder,
    "bp-osd": OSDDecoder,
    "rl-relay": RelayDecoder,
}

_PATHS = ("policy", "leg_policy", "stop_policy", "path")
_ROLES = {"QLDPC-Relay-v0": "leg_policy", "QLDPC-Stop-v0": "stop_policy"}

Agent = Callable[[Any], Any]


def make_decoder(name: str | Agent, problem: Problem, **options: Any) -> Decoder:
    """Build a decoder by name, or from a callable that maps an observation to an action.

    A stable-baselines3 model of any environment here may stand in for that callable.

    Options, of which a decoder refuses those that are not its own:

    - `max_iter`: sweeps in a round (100; 10 for the first leg of `rl-relay`). Every decoder.
    - `max_llr`: the clip on messages (25). All but `bp-osd`.
    - `policy`: a `QTable`, a scorer, the path of either, a scoring function, `"shared"` or
      `"counting"`. By default the shipped table, or else the shared policy. The `rl-` decoders.
    - `skip`: let the first sweeps end early. For `rl-svns` and an agent.
    - `seed`: for `svns`, `svns-shuffled` and `rl-relay` (0).
    - `order`: for `svns`. `features`: for an agent.
    - `leg_policy`, `stop_policy`, `effort`: for `rl-relay`. An agent whose `env_id` is
      `"QLDPC-Relay-v0"` or `"QLDPC-Stop-v0"` is that policy of an `rl-relay`, with its options.
    - `osd_order`, `bp_method`, `schedule`, `ms_scaling_factor`: for `bp-osd`.

    >>> problem = Problem.bit_flip("Steane", error_rate=0.05)
    >>> make_decoder("rl-svns", problem).decode([0, 0, 1])
    array([1, 0, 0, 0, 0, 0, 0], dtype=uint8)
    """
    name, options = models_as_agents(name, options)
    check_options(name, options)
    if role := _role(name):
        options[role] = name
        return RelayDecoder(problem, **options)._seal()
    if callable(name):
        return AgentDecoder(problem, name, **options)._seal()
    return DECODERS[name](problem, **options)._seal()


def models_as_agents(name: Any, options: dict[str, Any]) -> tuple[str | Agent, dict[str, Any]]:
    """A decoder and its options, with an agent in the place of each stable-baselines3 model."""
    options = dict(options)
    if is_model(options.get("stop_policy")):
        options["stop_policy"] = choose_stop(options["stop_policy"])
    if is_model(options.get("leg_policy")):
        check_environment(options["leg_policy"], "QLDPC-Relay-v0")
        options["leg_policy"] = ModelAgent(options["leg_policy"])
    if is_model(name):
        name = choose_stop(name) if environment_of(name) == "QLDPC-Stop-v0" else ModelAgent(name)
    return name, options


def check_options(name: str | Agent, options: dict[str, Any]) -> None:
    known = decoder_options(name)
    for option in options:
        if option not in known:
            raise ValueError(f"{name} has no option {option!r}; it takes {', '.join(known)}")


def decoder_options(name: str | Agent) -> list[str]:
    if role := _role(name):
        return [option for option in decoder_options("rl-relay") if option != role]
    build = AgentDecoder if callable(name) else DECODERS[one_of("decoder", name, DECODERS)]
    parameters = inspect.signature(build).parameters.values()
    return [given.name for given in parameters if given.kind is given.KEYWORD_ONLY]


def runs_on_table(name: str | Agent) -> bool:
    """Whether a table that is meant for all decoders suits this one.

    `rl-relay` takes one only for its first leg, which it is better without on a circuit.
    """
    return "policy" in decoder_options(name) and name != "rl-relay" and not _role(name)


def _role(name: Any) -> str | None:
    """The option of `rl-relay` that an agent fills."""
    return _ROLES.get(getattr(name, "env_id", ""))


def parse_decoder(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name:option=value,option=value`.

    >>> parse_decoder("bp-osd:osd_order=10,schedule=parallel")
    ('bp-osd', {'osd_order': 10, 'schedule': 'parallel'})
    >>> parse_decoder("rl-relay:skip=TRUE,leg-policy=7")
    ('rl-relay', {'skip': True, 'leg_policy': '7'})
    """
    name, _, rest = text.partition(":")
    options: dict[str, Any] = {}
    for item in filter(None, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"in the decoder {text!r}, write {item!r} as option=value")
        key = key.replace("-", "_")
        options[key] = value if key in _PATHS else _typed(value)
    return name, options


def _typed(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
