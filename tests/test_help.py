"""`help()` is enough: what is public has a docstring, and a long one leaves out no argument."""

import dataclasses
import importlib
import inspect
import re
from functools import cached_property

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

from qldpc_gym import Decoder, make_decoder
from qldpc_gym.decoders.registry import DECODERS, decoder_options

# A docstring here would change the ids of stored results. So the package `agents` explains the
# classes of these modules, and each of these classes explains its own methods.
SOURCE_IN_IDS = ("agents.heuristics", "agents.skipping")
METHODS_IN_IDS = ("MaskedDQN", "NodePolicy", "NodeQPolicy", "ScorerAgent")


def exports(package):
    if package == "environments":
        specs = [spec for name, spec in gym.registry.items() if name.startswith("QLDPC-")]
        points = {point for spec in specs for point in (spec.entry_point, spec.vector_entry_point)}
        return [load_env_creator(point) for point in sorted(points - {None})]
    if package == "agents.deep":
        pytest.importorskip("sb3_contrib")
    module = importlib.import_module(package)
    return [getattr(module, name) for name in module.__all__]


def members(kind):
    """The public methods and properties that this project wrote, inherited ones included."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        else:
            member = getattr(member, "__func__", member)
        is_public = name == "__call__" or not name.startswith("_")
        is_ours = inspect.isfunction(member) and member.__module__.startswith(("qldpc", "agents"))
        if is_public and is_ours:
            yield name, member


def arguments(thing):
    """Those in the signature, and those that it takes as keywords without naming them."""
    if thing is Decoder:  # only make_decoder builds one
        return []
    names = [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]
    if thing is make_decoder:
        names += [option for name in (*DECODERS, print) for option in decoder_options(name)]
    if inspect.isclass(thing) and issubclass(thing, gym.Env) and "arguments" in names:
        names.remove("arguments")
        names += [field.name for field in dataclasses.fields(thing._config_type)]
    return names


def gaps(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text:
        return ["a docstring"]
    explained = re.findall(r"(?m)^    \**(\w+): \S", text)
    for entry in re.findall(r"(?m)^- (`.+?`): \S", text.partition("## Arguments")[2]):
        explained += re.findall(r"\w+", entry)
    missing = [name for name in arguments(thing) if name not in explained]
    has_result = inspect.isfunction(thing) and thing.__annotations__.get("return", "") is not None
    if has_result and not re.search(r"(?m)^Returns:\n    \S", text):
        missing.append("Returns")
    return missing


def method_gaps(kind, name, member):
    """A method may inherit its docstring. Only one that lists `Args` must list them all."""
    if "Args:" in (member.__doc__ or ""):
        return [gap for gap in gaps(member) if gap != "Returns"]
    docstrings = [getattr(vars(base).get(name), "__doc__", None) for base in kind.__mro__]
    return [] if member.__doc__ or any(docstrings) else ["a docstring"]


@pytest.mark.parametrize(
    "package", ["qldpc_gym", "qldpc_gym.cli", "agents", "agents.deep", "environments"]
)
def test_everything_public_explains_its_arguments_and_its_result(package):
    found = {}
    for thing in exports(package):
        title = thing.__name__
        if thing.__module__ in SOURCE_IN_IDS:
            call = re.search(rf"`{title}\((.*?)\)`", importlib.import_module("agents").__doc__)
            found[title] = [name for name in arguments(thing) if not call or name not in call[1]]
        elif title in METHODS_IN_IDS:
            found[title] = [] if title == "MaskedDQN" else gaps(thing)  # its arguments are DQN's
            found[title] += [
                name
                for name, member in members(thing)
                if not member.__doc__ and name != "__call__" and f"`{name}" not in thing.__doc__
            ]
        else:
            found[title] = gaps(thing)
            if inspect.isclass(thing):
                for name, member in members(thing):
                    found[f"{title}.{name}"] = method_gaps(thing, name, member)
    assert {name: missing for name, missing in found.items() if missing} == {}
