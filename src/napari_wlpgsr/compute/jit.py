"""The options that every kernel is compiled with, and its disk cache."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.sigutils import normalize_signature

from .cache import enable_cache
from .compiler import KernelCompiler
from .vector import cpu_features

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: the kernels rely on infinities, and `vector` sets its own flags.
# Kernels allocate nothing, so they compile and load sooner without numba's reference counts (NRT).
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "pipeline_class": KernelCompiler,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call."""
    return cast("_Function", numba.njit(**_INTERNAL)(function))


def inline(function: _Function) -> _Function:
    """Compile a small function into its callers, so that vectors stay in registers."""
    return cast("_Function", numba.njit(forceinline=True, **_INTERNAL)(function))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # numba names cache files after the function, and watches only the function's own file.
    function.__qualname__ += f"_{_build_digest()}"
    compiled = numba.njit(**_OPTIONS)(function)
    enable_cache(compiled, function)
    return cast("_Function", compiled)


def compile_for(compiled: Any, argument_types: str) -> None:
    """Compile an entry point for the `repr` of a tuple of numba's types, without calling it."""
    compiled.compile(tuple(normalize_signature(argument_types)[0]))


def is_cached(compiled: Any) -> bool:
    """Whether an entry point has been compiled, in this process or an earlier one."""
    folder, name = compiled.stats.cache_path, compiled.py_func.__qualname__
    return bool(compiled.signatures or (folder and any(Path(folder).glob(f"*{name}*.nbc"))))


@functools.cache
def _build_digest() -> str:
    """Differs between builds that cannot share compiled code, such as those for two CPUs."""
    build = (numba.__version__, numba.config.BOUNDSCHECK, numba.config.CPU_NAME, cpu_features())
    digest = hashlib.sha256(repr(build).encode())
    for folder, subfolders, files in os.walk(Path(__file__).parents[1]):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        # Kernels live here, or in a folder or a file named "kernels".
        all_count = Path(folder).name in ("compute", "kernels")
        for name in sorted(files):
            if name == "kernels.py" or (all_count and name.endswith(".py")):
                digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()[:12]
