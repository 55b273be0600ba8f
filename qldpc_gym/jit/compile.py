"""Decorators that compile Python with numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba import extending
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array in Python and a bare pointer in compiled code: see `pointers.view`."""

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, which would dominate a node update.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}


COMPILED_SOURCES = [
    path
    for pattern in ("jit/*.py", "kernels/**/*.py", "problems/frames.py")
    for path in sorted(Path(__file__).parent.parent.glob(pattern))
]
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, COMPILED_SOURCES))).hexdigest()[:10]


def kernel(function: F) -> F:
    """Compile an entry point for Python: it releases the GIL and is cached on disk."""
    # Numba names its cache files after the function and misses edits to callees in other files.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a function that only kernels call, into its callers."""
    return cast(F, numba.njit(**_INLINE)(function))


def outline(function: F) -> F:
    """Compile a function that only kernels call, and that is too rare or large to inline."""
    return cast(F, numba.njit(**_INLINE | {"forceinline": False})(function))


def variant(generic: Callable[..., Any], first: type | None) -> Callable[[F], F]:
    """Implement `generic` for a first argument that is this named tuple, or is None.

    The choice is made at compile time. `first=object` stands for anything but None.
    """

    def matches(numba_type: Any) -> bool:
        absent = isinstance(numba_type, numba.types.NoneType)
        if first is None or first is object:
            return absent == (first is None)
        return getattr(numba_type, "instance_class", None) is first

    def register(function: F) -> F:
        def choose(*arguments: Any) -> F | None:
            return function if matches(arguments[0]) else None

        extending.overload(generic, jit_options=_INLINE, strict=False)(choose)
        return function

    return register


def primitive(typing_rule: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, typed: a function that emits LLVM code."""
    return cast(Callable[..., Any], extending.intrinsic(typing_rule))


@primitive
def rarely_runs(_: Any) -> Any:
    """Keep the `outline` function that calls this out of its callers' hot loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("cold")

    return numba.types.void(), generate


def compiled_for(function: F, *arguments: Any) -> F:
    """A kernel's machine code for arguments of exactly these types, without numba's dispatch.

    It checks no types. Use it where a call is too short to pay for the dispatch.
    """
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(numba.typeof(value) for value in arguments)))
