"""What a user's object is made of: its data, the source of its code, and what that code names.

The result is the same in every process. A library's code is known by its name alone.
"""

import contextlib
import functools
import hashlib
import inspect
import random
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from qldpc_gym.policies.models import is_model

_OUR_PACKAGES = tuple(str(Path(__file__).parents[2] / name) for name in ("qldpc_gym", "agents"))
_INSTALLED = ("site-packages", "dist-packages")
_LARGEST_CHOSEN_SEED = 2**64


class Definition(NamedTuple):
    parts: dict[str, bytes]
    """A digest of each part, by the path that leads to it."""
    generators: list[Any]
    """The random generators among them. Their state is left out, as it may come from chance."""


def object_digest(*values: Any) -> str:
    """For any objects: their state, and the code of their classes."""
    if _is_plain(values):
        return hashlib.sha256(_encode(values)).hexdigest()[:16]
    return parts_digest(
        read_definition({str(index): one for index, one in enumerate(values)}).parts
    )


def parts_digest(parts: Mapping[str, bytes]) -> str:
    return object_digest(*sorted(parts.items()))


def read_definition(roots: dict[str, Any]) -> Definition:
    """Each path begins with the name of the first root that leads to the part."""
    reader = _Reader(roots.values())
    parts: dict[str, bytes] = {}
    seen: dict[int, tuple[str, Any]] = {}  # it keeps each object alive, as an id can be used again
    waiting = list(reversed(roots.items()))
    while waiting:
        path, value = waiting.pop()
        if id(value) in seen:
            value = seen[id(value)][0]
        if _is_plain(value):
            parts[path] = hashlib.sha256(_encode(value)).digest()
            continue
        seen[id(value)] = path, value
        try:
            members = reader.members(value)
        except Exception:  # an object may refuse to be read, as a closed archive does
            members = {"type": type(value)}
        # With the count in the path, a list that grows shares no part with what it was.
        waiting += [(f"{path}/{len(members)}.{name}", members[name]) for name in reversed(members)]
    return Definition(parts, reader.generators)


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        is_agent = (callable(value) or hasattr(value, "decode")) and not _is_ours(_home(value))
        return not is_agent and all(map(_is_plain, value))
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return value is None or isinstance(value, str | bytes | int | float | complex | np.generic)


def _encode(value: Any) -> bytes:
    """Stored results of stop policies are found by this encoding."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_encode, value)) + b")"
    return repr(value).encode()


class _Reader:
    """Takes objects apart. The packages of the roots are the user's, even if they are installed."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.generators: list[Any] = []
        self._packages = {str(_home(root)).partition(".")[0] for root in roots}

    def members(self, value: Any) -> dict[str, Any]:
        if isinstance(value, FunctionType | type) and not self._is_users(_home(value)):
            return {"name": value.__qualname__}
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            own = {name: one for name, one in vars(value).items() if _is_behaviour(name, one)}
            return {"name": value.__qualname__, "bases": value.__bases__} | own
        if isinstance(value, ModuleType):
            return {"name": value.__name__}
        if _is_generator(value):
            self.generators.append(value)
            return {"type": type(value), "seed": _chosen_seed(value)}
        return {"type": type(value)} | _contents(value) | self._attributes(value)

    def _function(self, function: FunctionType) -> dict[str, Any]:
        constants, names = _constants_and_names(function.__code__)
        found = {
            "name": function.__qualname__,
            "source": _source(function.__code__),
            "code": (constants, tuple(names)),
            "defaults": (function.__defaults__, function.__kwdefaults__),
            "attributes": vars(function),
        }
        outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # not yet assigned
                outer[name] = cell.cell_contents
        modules = [*outer.values(), *map(sys.modules.get, names)]  # it may import in its body
        read: list[ModuleType] = []
        for module in modules:  # the list grows by the submodules that are named
            if isinstance(module, ModuleType) and module not in read and self._is_users(module):
                read.append(module)
                named = {name: vars(module)[name] for name in names if name in vars(module)}
                outer |= {f"{module.__name__}.{name}": one for name, one in named.items()}
                modules += named.values()
        return found | {f"reads {name}": one for name, one in outer.items()}

    def _attributes(self, value: Any) -> dict[str, Any]:
        """Of a library's object only plain settings count, as it may hold the whole process."""
        home = _home(value)
        if _is_ours(home):
            for name in ("fingerprint", "digest"):
                if isinstance(word := getattr(value, name, None), str):
                    return {name: word}
        if not hasattr(value, "__dict__"):
            return _pickled_state(value)
        attributes = dict(sorted(vars(value).items(), key=str))
        if _is_network(value):
            layers = [*map(type, value.modules())]
            return _public(attributes) | {"weights": value.state_dict(), "layers": layers}
        if _is_network(attributes.get("policy")) and is_model(value):
            # The rest is the record of its training.
            return {"policy": value.policy}
        if self._is_users(home) or str(home).startswith("agents."):
            return attributes | (_pickled_state(value) if hasattr(value, "__slots__") else {})
        return {name: one for name, one in _public(attributes).items() if _is_setting(one)}

    def _is_users(self, home: str | ModuleType | None) -> bool:
        name = home.__name__ if isinstance(home, ModuleType) else str(home)
        module = home if isinstance(home, ModuleType) else sys.modules.get(name)
        package, file = name.partition(".")[0], str(getattr(module, "__file__", ""))
        if any(folder in file for folder in _INSTALLED):
            return package in self._packages - {"numba", "numpy", "torch"} and not _is_ours(name)
        if package in sys.stdlib_module_names:
            return file.endswith(".py") and not file.startswith(sysconfig.get_path("stdlib"))
        return not _is_ours(name)


def _home(value: Any) -> str | None:
    """The name of the module that defines it, or its class."""
    return (value if isinstance(value, FunctionType | type) else type(value)).__module__


def _is_ours(home: str | None) -> bool:
    file = getattr(sys.modules.get(str(home)), "__file__", None)
    return file is not None and any(map(Path(file).is_relative_to, _OUR_PACKAGES))


def _contents(value: Any) -> dict[str, Any]:
    """What a container holds, or what a wrapper calls."""
    if isinstance(value, set | frozenset):
        return {"items": tuple(sorted(map(object_digest, value)))}
    if isinstance(value, Mapping):
        return {"items": list(value.items())}
    if isinstance(value, np.ndarray):
        return {"items": value.tolist()}
    if isinstance(value, list | tuple):
        if all(map(_is_plain, value)):
            return {"items": tuple(value)}
        return {f"item {index}": item for index, item in enumerate(value)}
    if isinstance(value, functools.partial):
        return {"function": value.func, "arguments": (value.args, value.keywords)}
    if _is_torch(value, "Tensor"):
        return {"values": value.detach().cpu().double().numpy()}
    wrapped = "__wrapped__", "__func__", "__self__", "fget", "func", "py_func", "pyfunc"
    names = [name for name in wrapped if inspect.getattr_static(value, name, None) is not None]
    return {name: getattr(value, name, None) for name in names}


def _pickled_state(value: Any) -> dict[str, Any]:
    """For an object that keeps its state in slots or in compiled code."""
    if isinstance(value, set | frozenset | dict | list | tuple):
        return {}
    try:
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return {"state": reduced}
        return {"state": reduced[1:3], "contents": [list(items or ()) for items in reduced[3:5]]}
    except Exception:  # an open file, a lock or a compiled decoder, which only its actions show
        return {}


def _public(attributes: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in attributes.items()
        if not str(name).startswith("_") and name != "training"
    }


def _is_setting(value: Any) -> bool:
    return _is_plain(value) or _is_torch(value, "Tensor")


def _is_network(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch.nn"), "Module", ()))


def _is_torch(value: Any, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), kind, ()))


def _is_generator(value: Any) -> bool:
    if isinstance(value, random.SystemRandom):
        return False
    kinds = np.random.Generator, np.random.RandomState, random.Random
    return isinstance(value, kinds) or _is_torch(value, "Generator")


def _chosen_seed(generator: Any) -> Any:
    """A NumPy generator remembers its seed. One that was given none has drawn 128 bits."""
    sequence = getattr(getattr(generator, "bit_generator", None), "seed_seq", None)
    entropy = getattr(sequence, "entropy", None)
    if isinstance(entropy, int) and entropy >= _LARGEST_CHOSEN_SEED:
        return None
    return entropy


def _is_behaviour(name: str, member: Any) -> bool:
    """Python keeps its own notes on a class under double underscores, and some come later."""
    if name.startswith(("__annotate", "_abc_")):
        return False
    return isinstance(member, FunctionType) or not name.startswith("__")


def _constants_and_names(code: CodeType) -> tuple[tuple[Any, ...], list[str]]:
    """Those of a function, with its comprehensions and inner functions."""
    constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
    names = set(code.co_names)
    for inner in filter(inspect.iscode, code.co_consts):
        inner_constants, inner_names = _constants_and_names(inner)
        constants.append(inner_constants)
        names.update(inner_names)
    return tuple(constants), sorted(names)


def _source(code: CodeType) -> str | None:
    try:
        return inspect.getsource(code)
    except Exception:  # typed at a prompt, or its file has since been edited out of shape
        return None
