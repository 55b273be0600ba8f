"""Compile the functions that only kernels call once, and not again for each caller.

Numba optimises every function together with all that it calls, and makes machine code of the whole.
For a kernel whose calls nest eight deep, that is most of the time that compiling takes.
"""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Put the code aside for callers to link, and let the optimiser drop this copy."""
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "internal"
        super()._optimize_final_module()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class CalleeCompiler(Compiler):  # type: ignore[misc]
    """A `pipeline_class` for `numba.njit`."""

    def define_pipelines(self) -> Any:
        if hasattr(JITCodeLibrary, "_get_module_for_linking"):
            self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), "callee")
        return super().define_pipelines()


def compile_once(dispatcher: Any) -> Any:
    """Let calls with constants and narrow integers share the code of those with plain ones."""
    resolve = dispatcher.get_call_template

    def plain(kind: Any) -> Any:
        kind = types.unliteral(kind)
        return types.int64 if kind in (types.int32, types.uint8) else kind

    dispatcher.get_call_template = lambda given, named: resolve(tuple(map(plain, given)), named)
    return dispatcher
