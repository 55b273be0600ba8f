"""Decoders by name."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from qldpc_gym._checks import one_of, suggestion
from qldpc_gym.bp import decoders as scheduled
from qldpc_gym.bp.agent_decoder import AgentDecoder
from qldpc_gym.decoder import Decoder
from qldpc_gym.decoders.osd import OSDDecoder
from qldpc_gym.policies.model_agent import ModelAgent, check_environment, environment_of
from qldpc_gym.policies.models import is_model
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.agents import choose_stop
from qldpc_gym.relay.decoder import RelayDecoder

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
    """Build a decoder for a problem, by name or from an agent.

    Every decoder takes every kind of noise, and is built on belief propagation (BP). A sweep is
    one pass of BP over the nodes, and a schedule is the order of its updates.

    - `"rl-relay"` is the most accurate. It searches with many short runs of BP, called legs, under
      learned policies. It solves a small problem by exact maximum likelihood, unless it is given a
      policy of any kind. It uses an error of prior 0 only when nothing else explains the shot.
    - `"rl-svns"` is the paper's decoder: serial BP with a learned schedule.
    - `"svns"` is serial BP in one fixed order, and `"svns-shuffled"` draws a new order each sweep.
    - `"bp"` is flooding BP.
    - `"bpgd"` and `"rl-svns-gd"` add guided decimation to `bp` and `rl-svns`: after each stage of
      BP that fails, they fix the most reliable free node and go on.
    - `"bp-osd"` is BP with ordered statistics decoding, from the `ldpc` package. It needs the `osd`
      extra, and decodes the X and Z parts of Pauli noise separately.

    Args:
        name: One of those names, or an agent: any callable from an observation to an action, or a
            stable-baselines3 model. An agent plays `QLDPC-SVNS-v0` on each syndrome. If its
            `env_id`, or a model's spaces, say `QLDPC-Relay-v0` or `QLDPC-Stop-v0`, it is that
            policy of an `rl-relay` instead, and takes that decoder's other options.
        problem: What to decode.
        **options: Those below. A decoder refuses any that are not its own.

    Keyword Args:
        max_iter: For every decoder, the most sweeps (100), or the most in each stage of decimation.
            For `rl-relay` it is the most whole sweeps of the first leg (10), which is a run of
            `rl-svns`. A circuit has that leg only if a `policy` is given.
        merge_twins: For every decoder, whether BP treats repeated columns as one (True). False
            gives the plain algorithm, which stalls on them.
        max_llr: For all but `bp-osd`, the log-likelihood ratio at which messages are clipped, from
            1 to 36 (25). In `rl-relay` it affects only the first leg.
        policy: For `rl-svns`, `rl-svns-gd` and the first leg of `rl-relay`, what scores the nodes;
            the highest goes first. It is a `QTable`, an exported network, the path of either,
            `"shared"` (a learned policy for any graph), `"counting"` (the most unsatisfied checks
            first), `"fraction"` (the highest `unsatisfied / degree` first), or a function that
            numba can compile. That function names its arguments from `unsatisfied`, `degree`,
            `column`, `decision`, `belief`, `belief_change` and `prior`. The default is the shipped
            table for the graph, or else `"shared"`.
        skip: For `rl-svns`, whether the first four sweeps leave out the nodes with no unsatisfied
            check (False). A policy that was trained to skip leaves out those that score below zero.
            For an agent, whether its environment has `skip=True`.
        seed: For `svns`, `svns-shuffled` and `rl-relay`, the seed of their random choices (0).
        order: For `svns`, a permutation of the nodes, in place of a random one.
        effort: For `rl-relay`, how much time to spend for accuracy, from 0.001 to 1000 (1). It
            allows `1000 * effort` legs in each region of the graph, and makes the shipped stop
            policy search longer as it rises.
        leg_policy: For `rl-relay`, what sets the memory strengths before each leg: a `LegPolicy`,
            its path, `"random"`, or an agent or a model for `QLDPC-Relay-v0`. The default is
            `LegPolicy.shipped(problem)`.
        stop_policy: For `rl-relay`, what decides when to accept an answer: a `StopPolicy`, its
            path, `"votes"` (accept once enough solutions agree), or an agent or a model for
            `QLDPC-Stop-v0`. The default is `StopPolicy.shipped()`.
        osd_order: For `bp-osd`, 0 for OSD-0 (the default), or the order of OSD-CS.
        bp_method: For `bp-osd`, `"minimum_sum"` (the default) or `"product_sum"`.
        schedule: For `bp-osd`, `"serial"` (the default) or `"parallel"`.
        ms_scaling_factor: For `bp-osd`, the factor on min-sum messages, from 0 to 1 (0.8).
        actions: For an agent, `"nodes"` (the default) or `"guides"`, as in `SVNSEnv`. A model knows
            its own.
        features: For an agent, the extra observations that it needs, as in `SVNSEnv`.
        remaining_set: For an agent, False plays without the remaining set, as in `SVNSEnv`. A
            masked action raises `ValueError` either way.
        groups: For an agent whose actions are groups of nodes, those groups, as in `SVNSEnv`. A
            model knows its own.

    Returns:
        The decoder. Its first use compiles kernels, for up to a minute in `rl-relay`; they are then
        cached on disk.

    Raises:
        ValueError: If the name or an option is unknown, a value is out of range, or a policy does
            not fit the problem.
        TypeError: If `problem` is not a `Problem`, or a policy is of the wrong type.
        ImportError: If `bp-osd` is asked for without the `osd` extra.

    Note:
        An agent may have these attributes. `actions`, `features`, `skip` and `remaining_set` are
        the defaults of those options. So is `groups`, if it is `"colours"` or an environment's
        attribute `groups`. `batched = True` gives it stacked observations, which is much faster.
        `prepare(problem)` is called before it first acts. A batched agent with memory has
        `reset_rows(begins, seeds)`, which is told the rows that begin a shot, and a seed for each.
        Otherwise `reset(seed)` is called before each shot, and shots are then not batched.
        `fingerprint` is a string that stands for its code and data in its id, which also covers
        its actions on a few fixed frames.

    Example:
        >>> problem = Problem.bit_flip("Steane", error_rate=0.05)
        >>> make_decoder("rl-svns", problem, max_iter=30).decode([0, 0, 1])
        array([1, 0, 0, 0, 0, 0, 0], dtype=uint8)
    """
    name, options = models_as_agents(name, options)
    check_options(name, options)
    problem = _under_option(problem, options.pop("merge_twins", None))
    if role := _role(name):
        options[role] = name
        return RelayDecoder(problem, **options)._seal()
    if callable(name):
        return AgentDecoder(problem, name, **options)._seal()
    return DECODERS[name](problem, **options)._seal()


def _under_option(problem: Problem, merge_twins: Any) -> Problem:
    """A problem that already does as asked is kept, and with it the decoder's id."""
    if merge_twins is None or not isinstance(problem, Problem):
        return problem
    chosen = problem._with_merging(merge_twins)
    return problem if chosen._bp_merges == problem._bp_merges else chosen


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
            raise ValueError(
                f"{name} has no option {option!r}; it takes {', '.join(known)}"
                + suggestion(option, known)
            )


def decoder_options(name: str | Agent) -> list[str]:
    if role := _role(name):
        return [option for option in decoder_options("rl-relay") if option != role]
    build = AgentDecoder if callable(name) else DECODERS[one_of("decoder", name, DECODERS)]
    parameters = inspect.signature(build).parameters.values()
    own = [given.name for given in parameters if given.kind is given.KEYWORD_ONLY]
    return [*own, "merge_twins"]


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
