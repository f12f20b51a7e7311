"""A child process that compiles some kernels into the disk cache, while this one compiles others.

Threads cannot do that, since numba compiles under a global lock. Nothing depends on the child:
whatever it does not deliver is compiled here.
"""

import atexit
import contextlib
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .jit import is_cached

_POLL_SECONDS = 0.02
_PATIENCE_SECONDS = 60  # A child that takes longer is taken to be stuck.


class Child:
    """Runs a module that compiles kernels. It starts once at most."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._unused = threading.Lock()
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, kernels: Sequence[Any]) -> None:
        """Start, if there is a Python and a cache to fill. `kernels` are in the module's order."""
        # In a frozen or embedding application, the executable is that application.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if not is_python or hasattr(sys, "frozen") or not self._unused.acquire(blocking=False):
            return
        self._kernels = kernels
        with contextlib.suppress(Exception):
            if not all(kernel.stats.cache_path for kernel in kernels):
                return
            # numba calls this private method when it lacks a kernel, before it takes its lock.
            for kernel in kernels:
                kernel._compile_for_args = partial(self._obtain, kernel, kernel._compile_for_args)
            self._deadline = time.monotonic() + _PATIENCE_SECONDS
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", self._module],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(self.stop)

    def stop(self) -> None:
        """End the child, if it still runs."""
        if self.process:
            with contextlib.suppress(OSError), self.process:
                self.process.kill()

    def _obtain(self, kernel: Any, load_or_compile: Callable[..., Any], *arguments: Any) -> Any:
        """Wait for a kernel that the child is working on. One it has not begun is compiled here."""
        while self._is_running() and self._first_missing() is kernel:
            time.sleep(_POLL_SECONDS)
        compiled = load_or_compile(*arguments)
        if self._first_missing() is None:
            self.stop()
        return compiled

    def _is_running(self) -> bool:
        process = self.process
        return bool(process and process.poll() is None and time.monotonic() < self._deadline)

    def _first_missing(self) -> Any:
        return next((kernel for kernel in self._kernels if not is_cached(kernel)), None)


def serve_parent(work: Callable[[], object]) -> None:
    """In the child: do the work, but end with the parent, even if that is killed."""
    # After Ctrl-C, a thread of the parent may still wait for its kernel.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]  # numba would load it in vain.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    work()
    os._exit(0)


def _end_with_parent() -> None:
    # Writing fails once no one holds the pipe. Waiting to read one can block imports on Windows.
    with contextlib.suppress(OSError):
        while True:
            os.write(1, b".")
            time.sleep(0.2)
    os._exit(1)
