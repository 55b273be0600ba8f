"""Digests of a user's code with all that it reads, which tell its results from those of others.

They are the same in every process, and stored results are found by them: what goes into a digest
may be added to only where two behaviours would share one.
"""

import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import numpy as np
from numba.np.ufunc.dufunc import DUFunc

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "qldpc_gym", "scipy", "torch"}


def rule_digest(function: FunctionType) -> str:
    """For a function that numba compiles, and that so reads only constants."""
    return hashlib.sha256(_rule(function, ())).hexdigest()[:16]


def object_digest(*values: Any) -> str:
    """For any objects: their state, and the code of their classes."""
    return hashlib.sha256(_object(values, {})).hexdigest()[:16]


def _rule(value: Any, seen: tuple[Any, ...]) -> bytes:
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b",".join(_rule(item, seen) for item in value) + b")"
    if inspect.iscode(value):
        return value.co_code + _rule((value.co_consts, value.co_names, value.co_varnames), ())
    if isinstance(value, DUFunc):
        return _rule(value._dispatcher.py_func, seen)
    if inspect.isfunction(value) and value not in seen:
        outer = inspect.getclosurevars(value)
        used = (*outer.nonlocals.values(), *outer.globals.values())
        modules, names = [*filter(inspect.ismodule, used)], value.__code__.co_names
        used += tuple(vars(module).get(name) for module in modules for name in names)
        # Only what the function's own body does not name is added, so other digests stay.
        known = {*outer.nonlocals, *outer.globals}
        known |= {f"{module.__name__}.{name}" for module in modules for name in names}
        used += tuple(item for item in _reads(value).items() if item[0] not in known)
        return _rule((value.__code__, value.__defaults__, used), (*seen, value))
    return str(getattr(value, "__name__", None) or repr(value)).encode()


def _object(value: Any, seen: dict[int, tuple[int, Any]]) -> bytes:
    """`seen` keeps each object alive with its number, as an id can be used again."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        return repr(value).encode()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return _rule(value, ())
    if isinstance(value, tuple):
        return b"(" + b",".join(_object(item, seen) for item in value) + b")"
    if isinstance(value, set | frozenset):
        return _object(tuple(sorted(_object(item, dict(seen)) for item in value)), seen)
    if id(value) in seen:
        return f"@{seen[id(value)][0]}".encode()
    seen[id(value)] = len(seen), value
    return _object(_parts(value), seen)


def _parts(value: Any) -> Any:
    """What an object is made of. A library's code is known by its name."""
    if isinstance(value, list | dict):
        return tuple(value.items() if isinstance(value, dict) else value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.partial | functools.cached_property):
        return value.func, getattr(value, "args", ()), getattr(value, "keywords", ())
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if inspect.ismodule(value) or _is_library(value):
        return value.__name__
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, _reads(value)
    if isinstance(value, type):
        return value.__bases__, {k: v for k, v in vars(value).items() if _is_behaviour(k, v)}
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    if hasattr(value, "__dict__") and not _is_library(type(value)):
        return type(value), vars(value)
    try:
        return cloudpickle.dumps(value)
    except Exception:  # an open file or a lock, which decides no action
        return type(value).__name__


def _is_behaviour(name: str, member: Any) -> bool:
    """Python keeps its own notes on a class under double underscores, and some come later."""
    return callable(member) or not name.startswith(("__", "_abc_"))


def _reads(function: FunctionType) -> dict[str, Any]:
    """What a function reads from outside itself, also in its comprehensions and inner functions.

    A user's module gives the members that the code names. Libraries are left out.
    """
    codes = list(_nested(function.__code__))
    attributes = sorted({name for code in codes for name in code.co_names})
    loads = (op for code in codes for op in dis.get_instructions(code))
    names = [op.argval for op in loads if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    found = {name: cell.cell_contents for name, cell in cells}
    found |= {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [item for item in found.values() if inspect.ismodule(item)]
    for module in modules:  # the list grows by the submodules that are named
        for name in () if _is_library(module) else attributes:
            if name in vars(module):
                found[f"{module.__name__}.{name}"] = member = vars(module)[name]
                modules += [member] if inspect.ismodule(member) and member not in modules else []
    return {
        name: item
        for name, item in found.items()
        if not inspect.ismodule(item) and not (_is_library(item) and item.__name__ == name)
    }


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _nested(inner)


def _is_library(value: Any) -> bool:
    """Whether it is a module, a class or a function of Python's or of a well-known package."""
    if inspect.ismodule(value):
        return value.__name__.partition(".")[0] in _LIBRARIES
    if not callable(value) or not hasattr(value, "__name__"):
        return False
    home = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    return str(home).partition(".")[0] in _LIBRARIES
