"""Progress and cancelling: workers report here, and the calling thread tells the user."""

import collections
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], object]
Progress: TypeAlias = Report | bool | None

_STEPS_PER_TILE = 100
# Seconds between reports while no tile ends, so that a bar moves and a callback can cancel.
_HEARTBEAT = 0.1


class Monitor:
    """Follows one run over a known number of tiles."""

    def __init__(self, tiles: int) -> None:
        self._total = max(tiles, 1) * _STEPS_PER_TILE
        self._shares: collections.deque[float] = collections.deque()
        # Waking the calling thread takes the GIL from the workers, so only a tile's end does.
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._cancelled = threading.Event()
        self._delivering = threading.Lock()
        self._watched = True

    @contextlib.contextmanager
    def tile(self) -> Iterator[Callable[[float], None]]:
        """In a worker, give a function that reports shares of one tile, and raises on cancel."""
        left = 1.0

        def advance(share: float) -> None:
            nonlocal left
            if self._cancelled.is_set():
                raise CancelledError
            if share and self._watched:
                left -= share
                self._shares.append(share)

        advance(0.0)
        yield advance
        advance(left)
        if self._watched:
            self._wakes.put(None)

    @contextlib.contextmanager
    def unless_cancelled(self) -> Iterator[None]:
        """Guard a step that only one thread may take at a time, and none once `run` has ended."""
        with self._delivering:
            self.pause(0)
            yield

    def pause(self, seconds: float) -> None:
        """Wait, but raise as soon as the run is cancelled."""
        if self._cancelled.wait(seconds):
            raise CancelledError

    def run(self, work: Callable[[], object], progress: Progress) -> None:
        """Run `work` in another thread, and report from this one. Any exception stops both."""
        pool = ThreadPoolExecutor(1, "wlpgsr")
        self._watched = progress is not None and progress is not False
        try:
            with reporter(progress) as report:
                report(0, self._total)
                future = pool.submit(work)
                future.add_done_callback(lambda _: self._wakes.put(None))
                tiles = 0.0
                for share in self._shares_until(future):
                    tiles += share
                    report(min(round(tiles * _STEPS_PER_TILE), self._total - 1), self._total)
                future.result()
                report(self._total, self._total)
        finally:
            # Workers stop within a moment; a compile is not waited for, but a write is.
            self._cancelled.set()
            with self._delivering:
                pool.shutdown(wait=False)

    def _shares_until(self, future: Future[object]) -> Iterator[float]:
        while not future.done() or self._shares:
            if not self._shares:
                with contextlib.suppress(queue.Empty):
                    self._wakes.get(timeout=_HEARTBEAT)
            yield self._shares.popleft() if self._shares else 0.0


@contextlib.contextmanager
def reporter(progress: Progress) -> Iterator[Report]:
    """A function to report to, which draws a bar if `progress` is `True`."""
    if progress is not True:
        yield progress or (lambda done, total: None)
        return
    from tqdm.auto import tqdm

    with tqdm(desc="Denoising", bar_format="{l_bar}{bar}| {elapsed}, {remaining} left") as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
