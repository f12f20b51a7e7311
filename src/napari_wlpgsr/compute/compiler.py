"""numba's compiler, less the work that kernels do not need.

numba optimises each function three times and turns it into machine code, and does both again in
each of its callers. Here that happens once, when an entry point has all its functions.

This builds on private parts of numba. If they change, kernels compile in the ordinary way.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, event, types
from numba.core.compiler import Compiler

# These are for array expressions, closures, `with` blocks and the like, which kernels do not have.
_IDLE_PASSES = ("NopythonRewrites", "InlineClosureLikes", "WithLifting", "InlineOverloads")
_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")


class _Library(getattr(codegen, "JITCodeLibrary", object)):  # type: ignore[misc]
    """One function's code. Unless Python calls it, it is only kept for its callers."""

    _is_internal = False
    _for_callers = None

    def get_pointer_to_function(self, name: str) -> Any:
        """numba asks here for the wrapper that Python calls, and that finishes the library."""
        if not self._finalized:
            wrappers = [found for found in self._final_module.functions if found.name == name]
            self._is_internal = not wrappers
            for wrapper in wrappers:  # It is long, and takes no time to run.
                wrapper.add_function_attribute("noinline")
                wrapper.add_function_attribute("optnone")
        return super().get_pointer_to_function(name)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        if self._is_internal:
            # Marked as shared, the functions are dropped wherever nothing calls them: also here.
            for function in module.functions:
                if function.linkage == llvm.Linkage.external and not function.is_declaration:
                    function.linkage = llvm.Linkage.linkonce_odr
            self._for_callers = module.clone()
            passes, builder = llvm.create_new_module_pass_manager(), self._codegen._pass_builder()
            passes.add_global_dead_code_eliminate_pass()
        else:
            # Without this first round, some loops come out a fifth slower.
            for function in module.functions:
                if not function.is_declaration:
                    passes, builder = self._codegen._function_pass_manager()
                    passes.run(function, builder)
            passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(module, builder)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers if self._is_internal else super()._get_module_for_linking()


class KernelCompiler(Compiler):  # type: ignore[misc]
    """The `pipeline_class` of kernels. numba runs it under its global lock."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._ordinary = functools.partial(Compiler, *arguments, **keywords)

    def define_pipelines(self) -> Any:
        """The ordinary passes, but for the idle ones."""
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _IDLE_PASSES]
        return pipelines

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile a function. A mistake in it is reported by the ordinary compiler."""
        with contextlib.suppress(Exception), _sparing(self.state.targetctx.codegen()):
            return super().compile_extra(function)
        return self._ordinary().compile_extra(function)


@contextlib.contextmanager
def _sparing(generator: Any) -> Iterator[None]:
    """Use `_Library`, also for numba's own `min` and the like, and collect no garbage meanwhile.

    numba also works out the type of each `a + b` many times over. Here it remembers the answers.
    """
    library, collects = generator._library_class, gc.isenabled()
    functions: Any = types.BaseFunction
    call_type, known = functions.get_call_type, {}

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return call_type(function, context, arguments, keywords)
        if (key := (function, context, *arguments)) not in known:
            known[key] = call_type(function, context, arguments, keywords)
        return known[key]

    try:
        functions.get_call_type = remembered
        if all(hasattr(library, name) for name in _OVERRIDDEN):
            generator._library_class = _Library
        gc.disable()
        yield
    finally:
        generator._library_class, functions.get_call_type = library, call_type
        if collects:
            gc.enable()


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], object]) -> None:
        self._announce = announce

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("napari_wlpgsr."):
            self._announce()

    def on_end(self, _: Any) -> None:
        pass


def announcing(announce: Callable[[], object]) -> contextlib.AbstractContextManager[Any]:
    """Within this, `announce` is called whenever any thread begins to compile a kernel."""
    listening: contextlib.AbstractContextManager[Any]
    listening = event.install_listener("numba:compile", _Announcer(announce))
    return listening


def hold_llvm() -> None:
    """Wait until no other thread is inside LLVM, and keep them all out for good."""
    with contextlib.suppress(AttributeError):
        llvm.ffi.lib._lock.__enter__()
