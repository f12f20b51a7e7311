"""numba's disk cache, made quick to load and unable to fail a run."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Whatever cannot be read is compiled, and whatever cannot be written stays in memory."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or `None` if it is missing or damaged."""
        # numba's own method first loads its whole compiler and scipy.linalg, which takes longer
        # than denoising an image. Compiled kernels need neither, nor its memory allocator.
        with contextlib.suppress(Exception):
            return self._load_overload(sig, target_context)
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A cut-off pickle can fail in any way.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a compiled function, unless the disk is full or over its quota."""
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache a compiled function on disk, if any folder can be written."""
    if numba.config.DISABLE_JIT:
        return
    with contextlib.suppress(RuntimeError, OSError):
        if hasattr(dispatcher, "_cache"):
            dispatcher._cache = KernelCache(function)
        else:  # The attribute is private, so a later numba may do without it.
            dispatcher.enable_caching()
