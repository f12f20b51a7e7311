"""Holds BLAS to one thread, since dask supplies the threads and results must not depend on them.

One product above a size that differs between CPUs wakes BLAS's threads, and they then spin on
every core for about as long as a small image takes.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy  # noqa: F401  Loads the BLAS that is to be found.
from threadpoolctl import ThreadpoolController

_libraries = functools.cache(ThreadpoolController)  # Finding them takes milliseconds.


def _limited() -> Any:
    return _libraries().limit(limits=1, user_api="blas")


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """While a thread that set the process's limit lives, threadpoolctl lets no other lift it."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


class _SharedLimit:
    """The limit may be the whole process's, so the first tile sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._lift = _in_passing_thread(_limited).restore_original_limits
            self._holders += 1
        try:
            with _limited():  # MKL and OpenMP builds keep a limit for each thread.
                yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    _in_passing_thread(self._lift)


one_blas_thread = _SharedLimit()
