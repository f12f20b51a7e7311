"""One denoising run in a thread, which the widget polls.

The thread holds no reference to a layer, widget or viewer, so any of them may close meanwhile.
"""

import threading
from concurrent.futures import CancelledError, Future
from typing import Any

from .layers import Outcome, Request, fulfil


class Run:
    """Starts at once. `outcome` ends with a result or an exception, whatever happens."""

    def __init__(self, request: Request, options: dict[str, Any]) -> None:
        self.request = request
        self.outcome: Future[Outcome] = Future()
        self.fraction = 0.0
        self._cancelled = threading.Event()
        threading.Thread(
            target=self._work, args=(options,), name="wlpgsr-widget", daemon=True
        ).start()

    def cancel(self, *_: object) -> None:
        """Stop the work at the end of the current pass."""
        self._cancelled.set()

    def _work(self, options: dict[str, Any]) -> None:
        try:
            self.outcome.set_result(fulfil(self.request, progress=self._report, **options))
        except Exception as error:
            self.outcome.set_exception(error)

    def _report(self, done: int, total: int) -> None:
        if self._cancelled.is_set():
            raise CancelledError
        self.fraction = done / total
