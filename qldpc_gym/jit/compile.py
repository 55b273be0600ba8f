"""Decorators that compile Python with numba."""

import contextlib
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba import extending

from qldpc_gym.jit.cache import KernelCache
from qldpc_gym.jit.callees import CalleeCompiler, compile_once

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, which would dominate a node update.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}


class JitDisabledError(RuntimeError):
    """Kernels emit machine code directly, so they cannot run as plain Python."""


def kernel(function: F) -> F:
    """Compile an entry point for Python: it releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no writable cache folder, or no source
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _refuse(*_: Any) -> NoReturn:
    raise JitDisabledError(
        "numba's JIT compiler is turned off, and qldpc-gym cannot sample or decode without it; "
        "unset NUMBA_DISABLE_JIT, or disable_jit in .numba_config.yaml"
    )


def inline(function: F) -> F:
    """Compile a function that only kernels call, into its callers."""
    return cast(F, _callee(function, _INLINE))


def outline(function: F) -> F:
    """Compile a function that only kernels call, and that is too rare or large to inline."""
    return cast(F, _callee(function, _INLINE | {"forceinline": False}))


def _callee(function: Any, options: dict[str, Any]) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    return compile_once(numba.njit(**options, pipeline_class=CalleeCompiler)(function))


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
    if function is _refuse:
        _refuse()
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(numba.typeof(value) for value in arguments)))
