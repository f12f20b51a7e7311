"""Work in a thread, whose progress and outcome the viewer's thread polls.

A thread holds no reference to a layer, widget or viewer, so any of them may close meanwhile.
napari's own workers stay busy for ever after a RuntimeError, and cancel only between yields.
"""

import queue
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_wlpgsr.diagnostics import Diagnostic, one_of_each
from napari_wlpgsr.io.errors import EXPECTED_ERRORS

POLL_SECONDS = 0.03


class Task:
    """Runs `work` in a thread. The work can report, send what is ready, and be cancelled."""

    def __init__(self, work: Callable[["Task"], Any]) -> None:
        self.fraction = 0.0
        self.outcome: Future[Any] = Future()
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.diagnostics: queue.SimpleQueue[Diagnostic] = queue.SimpleQueue()
        self.cancelled = threading.Event()
        threading.Thread(target=self._run, args=(work,), name="wlpgsr-widget", daemon=True).start()

    def checkpoint(self, _: float = 0.0) -> None:
        """Raise if the work is no longer wanted."""
        if self.cancelled.is_set():
            raise CancelledError

    def report(self, done: float, total: float) -> None:
        """A progress callback, and a checkpoint."""
        self.checkpoint()
        self.fraction = done / total

    def notify(self, *diagnostics: Diagnostic) -> None:
        """Have these shown to the user."""
        for diagnostic in one_of_each(diagnostics):
            self.diagnostics.put(diagnostic)

    def _run(self, work: Callable[["Task"], Any]) -> None:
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
        self._listeners: tuple[Callable[[Any], None], ...] = ()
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
        done: Callable[[Any], None] = _ignore,
        failed: Callable[[Exception], None] = _ignore,
        message: Callable[[Any], None] = _ignore,
        warned: Callable[[Diagnostic], None] = _ignore,
        progress: Callable[[float], None] = _ignore,
    ) -> None:
        """Start `work`. The other functions are called in the viewer's thread."""
        self.cancel()
        self._tasks.append(Task(work))
        self._listeners = done, failed, message, warned, progress
        self._timer.start(round(1000 * POLL_SECONDS))

    def cancel(self) -> None:
        """Stop the work at its next checkpoint."""
        _cancel_all(self._tasks)
        self._listeners = ()
        self._timer.stop()

    def _poll(self) -> None:
        (task,), (done, failed, message, warned, progress) = self._tasks, self._listeners
        finished = task.outcome.done()
        try:
            for waiting, listener in ((task.diagnostics, warned), (task.messages, message)):
                while not (waiting.empty() or task.cancelled.is_set()):
                    listener(waiting.get())
            if task.cancelled.is_set():
                return
            if not finished:
                progress(task.fraction)
                return
            self.cancel()
            done(task.outcome.result())
        except Exception as error:
            if task in self._tasks:
                self.cancel()
            if not isinstance(error, EXPECTED_ERRORS):  # Our own bug, which a report must locate.
                traceback.print_exception(error)
            failed(error)


def _cancel_all(tasks: list[Task], *_: object) -> None:
    while tasks:
        tasks.pop().cancelled.set()
