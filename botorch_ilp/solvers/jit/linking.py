"""Compile an entry point and the functions below it as one whole.

Numba would optimise each function with all the code below it, and emit machine code that nothing
calls. That is over half of its time. It would also keep them callable from outside, so that each
call must pass every array in a tuple, used or not.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import codegen, compiler


class _PartLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As Numba does, but without setting up its passes for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WholeLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class Whole(compiler.Compiler):
    """For an entry point."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class LinkOnly(compiler.Compiler):
    """For a function below one."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Numba looks a function up by its machine code, and any built-in of its own will do.
        entry_point = object().__dir__
        state.targetctx.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)
