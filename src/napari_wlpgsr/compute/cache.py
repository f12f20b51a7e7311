"""numba's disk cache, made safe to share, quick to load and unable to fail a run."""

import contextlib
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KeyedFiles:
    """Stores each compiled function in one file, together with its signature and its CPU.

    numba numbers its files, and lists them in an index that it writes without a lock. Processes
    that compile at once can so leave an entry that points at another signature's or CPU's code.
    """

    def __init__(self, stem: Path, source_stamp: Any) -> None:
        self._stem, self._source_stamp = stem, source_stamp

    def load(self, key: Any) -> Any:
        """What was saved for this key, or `None` if it is missing, damaged or out of date."""
        with contextlib.suppress(Exception):  # A cut-off pickle can fail in any way.
            saved_for, code = pickle.loads(self._path(key).read_bytes())
            if saved_for == (key, self._source_stamp):
                return code
        return None

    def save(self, key: Any, code: Any) -> None:
        """Write the file in one step."""
        draft = self._stem.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(dumps(((key, self._source_stamp), code)))
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """numba empties its index here, and there is none."""

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:8]}.nbc")


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Whatever cannot be read is compiled, and whatever cannot be written stays in memory."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = KeyedFiles(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or `None` if it is missing or damaged."""
        # numba's own method first loads its whole compiler and scipy.linalg, which takes longer
        # than denoising an image. Compiled kernels need neither, nor its memory allocator.
        with contextlib.suppress(Exception):
            return self._load_overload(sig, target_context)
        with contextlib.suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a compiled function, unless the disk is full or over its quota."""
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache a compiled function on disk, if any folder can be written."""
    if numba.config.DISABLE_JIT:
        return
    # These parts of numba are private. If they change, each process compiles anew.
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        dispatcher._cache = KernelCache(function)
