"""An agent is known by what it is made of, and by what it does on a few fixed inputs."""

import contextlib
import copy
import inspect
import random
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.policies.definitions import object_digest, parts_digest, read_definition
from qldpc_gym.problems.problem import Problem

_UNREPEATABLE = "it draws on chance that cannot be seeded"


class Identity(NamedTuple):
    name: str
    """The agent's own word, or a digest of its code and data. It is the same on every problem."""
    actions: str
    """A digest of what it did on one problem, and of what it prepared for that."""

    def settings(self, key: str) -> dict[str, str]:
        """As a decoder's settings. Plots join results that differ only in the second."""
        return {key: self.name, f"{key}_actions": self.actions}


def identify(
    agent: Any, play: Callable[[Any], Any], prepare: Callable[[Any], Any] = lambda agent: agent
) -> Identity:
    """`play` gives the actions of `prepare(agent)` on fixed inputs, as arrays or numbers.

    The agent plays twice, on seeded random numbers. Whatever differs from one time to the next,
    such as a count of its calls, is no part of its id.
    """
    actions = []
    for _ in range(2):
        with _seeded(_global_generators() + read_definition({"given": agent}).generators):
            prepared = prepare(agent)
            roots = {"given": agent, "prepared": prepared}
            before = read_definition(roots)
            with _seeded(before.generators), warnings.catch_warnings(action="ignore"):
                actions.append(object_digest(*play(prepared)))
    lasting = dict(before.parts.items() & read_definition(roots).parts.items())
    given = {path: part for path, part in lasting.items() if path.startswith("given")}
    played = actions[0] if actions[0] == actions[1] else _UNREPEATABLE
    if _has_own_fingerprint(agent):
        return Identity(str(agent.fingerprint), object_digest(played))
    made = {path: part for path, part in lasting.items() if path not in given}
    return Identity(_name(agent, parts_digest(given)), object_digest(played, parts_digest(made)))


def prepared_copy(agent: Any, problem: Problem) -> Any:
    """Playing a copy leaves the caller's agent, and so its id, as it was."""
    agent = copy.deepcopy(agent)
    if hasattr(agent, "prepare"):
        agent.prepare(problem)
    return agent


def agent_fingerprint(agent: Any) -> str:
    """The name in its `Identity`, for an agent that cannot be played here."""
    if _has_own_fingerprint(agent):
        return str(agent.fingerprint)
    return _name(agent, object_digest(agent))


def _name(agent: Any, digest: str) -> str:
    return f"{agent.fingerprint}-{digest}" if hasattr(agent, "fingerprint") else digest


def _has_own_fingerprint(agent: Any) -> bool:
    """A parent class's word does not count. A property is trusted to tell subclasses apart."""
    if not hasattr(agent, "fingerprint"):
        return False
    found = inspect.getattr_static(agent, "fingerprint", None)
    if "fingerprint" in getattr(agent, "__dict__", ()) or hasattr(found, "__get__"):
        return True
    return ("__getattr__" if found is None else "fingerprint") in vars(type(agent))


def _global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [random, np.random, *([torch.default_generator] if torch else [])]


@contextlib.contextmanager
def _seeded(generators: Iterable[Any]) -> Iterator[None]:
    """Afterwards each generator goes on as if nothing had been drawn from it."""
    with contextlib.ExitStack() as stack:
        for generator in generators:
            if isinstance(generator, np.random.Generator):
                bits = generator.bit_generator
                stack.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(0).state
            elif hasattr(generator, "getstate"):
                stack.callback(generator.setstate, generator.getstate())
                generator.seed(0)
            elif hasattr(generator, "manual_seed"):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(0)
            else:
                stack.callback(generator.set_state, generator.get_state(legacy=False))
                generator.seed(0)
        yield
