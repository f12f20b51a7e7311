"""Runs tasks side by side within a number of threads, and keeps callbacks in the calling thread."""

import contextvars
import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")

# A task of more pixels has enough tiles to keep all threads busy by itself.
_LARGE_PIXELS_PER_THREAD = 2**21
# About one tile, which only one thread can work on.
TILE_PIXELS = 512**2
# Waits are cut into steps, so that a cancel is noticed, and Ctrl-C on Windows.
_POLL_SECONDS = 0.05


def thread_shares(pixels: list[int], threads: int) -> list[int]:
    """The threads for each task: all for a large one, and for a small one its share.

    The share is of the work that is left, so that the last tasks do not leave threads idle.
    """
    large = _LARGE_PIXELS_PER_THREAD * threads
    left, shares = sum(size for size in pixels if size < large), []
    for size in pixels:
        if size >= large:
            shares.append(threads)
        else:
            shares.append(max(min(threads * size // left, size // TILE_PIXELS), 1))
            left -= size
    return shares


class Scheduler:
    """Starts tasks in the order given. On leaving, it cancels those that run, and waits."""

    def __init__(self, threads: int) -> None:
        self._threads = self._free = threads
        self._pool = ThreadPoolExecutor(threads, "wlpgsr-file")
        self._calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._cancelled = False

    def __enter__(self) -> "Scheduler":
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled = True
        self._pool.shutdown()

    def start(
        self, work: Callable[[], _Result], threads: int, on_end: Callable[[Future[_Result]], None]
    ) -> None:
        """Start once that many threads are free. `on_end` runs in the calling thread."""
        self.wait(threads)

        def ended() -> None:
            self._free += threads
            on_end(future)

        self._free -= threads
        future = self._pool.submit(contextvars.copy_context().run, work)
        future.add_done_callback(lambda _: self._calls.put(ended))

    def wait(self, threads: int | None = None) -> None:
        """Serve the tasks' calls until that many threads are free, or all of them."""
        while self._free < (threads or self._threads):
            try:
                call = self._calls.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            call()

    def in_calling_thread(self, function: Callable[..., object], *arguments: Any) -> None:
        """From a task, have a function called, and wait for it.

        What the function raises is raised in the calling thread, which cancels the task.
        """
        returned = threading.Event()

        def call() -> None:
            function(*arguments)
            returned.set()

        self._calls.put(call)
        while not returned.wait(_POLL_SECONDS):
            self.checkpoint()

    def checkpoint(self) -> None:
        """In a task, raise if it has been cancelled."""
        if self._cancelled:
            raise CancelledError
