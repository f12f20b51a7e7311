"""Work in a thread, whose progress and outcome the viewer's thread polls.

A thread holds no reference to a layer, widget or viewer, so any of them may close meanwhile.
napari's own workers stay busy for ever after a RuntimeError, and cancel only between yields.
"""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

_POLL_MS = 30


class Task:
    """What the work sees: it can report, send what is ready, and notice being cancelled."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.outcome: Future[Any] = Future()
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.cancelled = threading.Event()

    def checkpoint(self) -> None:
        """Raise if the work is no longer wanted."""
        if self.cancelled.is_set():
            raise CancelledError

    def report(self, done: float, total: float) -> None:
        """A progress callback, and a checkpoint."""
        self.checkpoint()
        self.fraction = done / total

    def run(self, work: Callable[["Task"], Any]) -> None:
        """End `outcome` with a result or an exception, whatever happens."""
        try:
            self.outcome.set_result(work(self))
        except BaseException as error:
            self.outcome.set_exception(error)


def _ignore(_: Any) -> None:
    pass


class Runner(QObject):
    """Runs one task at a time. A new one cancels the last, whose outcome is never heard of."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._tasks: list[Task] = []
        self._listeners: dict[str, Callable[[Any], None]] = {}
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        # Not a method: by then this object is gone.
        self.destroyed.connect(partial(_cancel_all, self._tasks))

    @property
    def busy(self) -> bool:
        """Whether an outcome is awaited."""
        return bool(self._tasks)

    def start(
        self,
        work: Callable[[Task], Any],
        *,
        done: Callable[[Any], None],
        failed: Callable[[BaseException], None],
        message: Callable[[Any], None] = _ignore,
        progress: Callable[[float], None] = _ignore,
    ) -> None:
        """Start `work`. The other functions are called in the viewer's thread."""
        self.cancel()
        self._tasks.append(task := Task())
        self._listeners = {"done": done, "failed": failed, "message": message, "progress": progress}
        threading.Thread(target=task.run, args=(work,), name="wlpgsr-widget", daemon=True).start()
        self._timer.start(_POLL_MS)

    def cancel(self) -> None:
        """Stop the work at its next checkpoint."""
        _cancel_all(self._tasks)
        self._listeners = {}
        self._timer.stop()

    def _poll(self) -> None:
        (task,), listeners = self._tasks, self._listeners
        finished = task.outcome.done()
        try:
            while not (task.messages.empty() or task.cancelled.is_set()):
                listeners["message"](task.messages.get())
            if task.cancelled.is_set():
                return
            if not finished:
                listeners["progress"](task.fraction)
                return
            self.cancel()
            listeners["done"](task.outcome.result())
        except Exception as error:
            if task in self._tasks:
                self.cancel()
            listeners["failed"](error)


def _cancel_all(tasks: list[Task], *_: object) -> None:
    while tasks:
        tasks.pop().cancelled.set()
