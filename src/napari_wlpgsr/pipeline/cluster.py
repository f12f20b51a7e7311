"""Finds the dask.distributed client that a run should use, and runs tiles on it."""

import contextlib
import math
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from napari_wlpgsr import version
from napari_wlpgsr.diagnostics import Diagnostic, Notify
from napari_wlpgsr.errors import InputError

from .contents import Results
from .plan import Plan
from .progress import Monitor
from .tiles import Index
from .work import Denoised, TileWork, in_task

if TYPE_CHECKING:
    from .graph import TileTasks

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.05
_WATCH_SECONDS = 2.0
# How long a scheduler may be silent, and a cluster without workers may ask for none.
_PATIENCE_SECONDS = 60.0
# Tiles in one graph, and in flight for each thread: as many as fit in these bytes, within bounds.
_BYTES_PER_THREAD = 2**29
_TILES_PER_THREAD = (2, 8)
# Work that is larger, with a camera's maps or a long list of files, is not sent with every tile.
_SHARED_BYTES = 2**18

_LOST = (
    "The dask cluster was closed, or does not answer. Restart it, and run the same command again."
)
_NO_WORKERS = "The dask cluster has no workers. Start some, and run the same command again."


class ClusterWork(TileWork):
    """Refuses to run on a worker whose results would differ from the caller's."""

    def __init__(self, plan: Plan, image: Any, contents: tuple[str, ...]) -> None:
        super().__init__(plan, image, contents)
        self._revision = version.REVISION

    def finish_tile(self, index: Index, own: Denoised, earlier: Results | None = None) -> Any:
        """The tile's `Results`, and its diagnostics."""
        if self._revision != version.REVISION:
            raise InputError(
                "A worker has another release of napari-wlpgsr, whose results differ. Install "
                "the same one on all computers."
            )
        return super().finish_tile(index, own, earlier)


def default_threads() -> int:
    """The cores that this process may use. A task of a dask cluster has been given one."""
    if in_task():
        return 1
    from dask.system import CPU_COUNT

    return CPU_COUNT


@contextlib.contextmanager
def connected(address: str | None, notify: Notify) -> Iterator[Any]:
    """A client of the scheduler at `address`; without one, the active client, or `None`.

    A task of a cluster computes by itself: it would wait for the very thread that it holds.
    """
    with contextlib.ExitStack() as stack:
        if address is None:
            client = None if in_task() else _active_client(notify)
        else:
            client = _client_of(address)
            stack.callback(_close, client)
            if in_task():
                sys.modules["distributed"].secede()
                stack.callback(sys.modules["distributed"].rejoin)
        if client is not None:
            stack.enter_context(_watching_workers(client, notify))
        yield client


def run_on_cluster(
    client: Any,
    tasks: "TileTasks",
    tiles: Iterable[Index],
    deliver: Callable[[Index, Results, list[Diagnostic]], None],
    monitor: Monitor,
) -> None:
    """Compute the tiles of a `ClusterWork`, a few for each of the cluster's threads at a time."""
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError
    from distributed.scheduler import NoValidWorkerError, NoWorkerError

    plan, (least, most) = tasks.work.plan, _TILES_PER_THREAD
    tile_bytes = math.prod(plan.grid.tile_shape) * plan.dtype.itemsize * len(tasks.work.contents)
    per_thread = min(max(_BYTES_PER_THREAD // tile_bytes, least), most)
    batches, running = tasks.batches(tiles, per_thread), as_completed(loop=client.loop)
    last_hope = time.monotonic()
    try:
        if len(pickled := pickle.dumps(tasks.work)) > _SHARED_BYTES:
            # Unlike scattered data, a task's result is made again when its workers are lost.
            tasks.shared_work = client.submit(pickle.loads, pickled, key=f"{tasks.name}-work")
        while True:
            # Asked each time round, since a queueing system starts workers late.
            if (threads := _count_threads(client)) or _expects_workers(client):
                last_hope = time.monotonic()
            elif time.monotonic() - last_hope > _PATIENCE_SECONDS:
                raise ConnectionError(_NO_WORKERS)
            while running.count() < per_thread * max(threads, 1) and (keys := next(batches, None)):
                running.update(client.get(tasks.graph(keys), keys, sync=False))
            if running.is_empty():
                return
            next_look = time.monotonic() + _WATCH_SECONDS
            while not running.has_ready() and time.monotonic() < next_look:
                monitor.pause(_POLL_SECONDS)
            for future in running.next_batch(block=False):
                with monitor.tile():
                    deliver(future.key[1:], *future.result())
                future.release()
    except KilledWorker as error:
        raise MemoryError(
            "A tile killed every worker that tried it. Give each at least 1 GB for each thread."
        ) from error
    except (NoWorkerError, NoValidWorkerError) as error:
        raise ConnectionError(_NO_WORKERS) from error
    except Exception as error:
        # A client that is closed meanwhile fails in many ways.
        if isinstance(error, FutureCancelledError) or client.status != "running":
            raise ConnectionError(_LOST) from error
        raise
    finally:
        for future in list(running.futures):
            future.release()
        running.clear()
        tasks.shared_work = None


def _client_of(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "A scheduler needs the 'cluster' extra. In the napari-wlpgsr folder, "
            'run: pip install ".[cluster]"'
        ) from error
    connecting: Future[Any] = Future()

    def connect() -> None:
        try:
            connecting.set_result(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            connecting.set_exception(error)

    def close_if_connected(late: Future[Any]) -> None:
        if not late.exception():
            _close(late.result())

    # dask's own timeout does not cover a server that accepts the connection and then says nothing.
    threading.Thread(target=connect, name="wlpgsr-connect", daemon=True).start()
    try:
        return connecting.result(2 * _CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        connecting.add_done_callback(close_if_connected)
        raise ConnectionError(
            f"No dask scheduler answers at {address}. Check that it runs, and that the address "
            "has the form tcp://host:port."
        ) from error


def _close(client: Any) -> None:
    with contextlib.suppress(OSError):  # It times out if the scheduler has hung.
        client.close()


@contextlib.contextmanager
def _watching_workers(client: Any, notify: Notify) -> Iterator[None]:
    """Say whenever the cluster is without workers. A queueing system may yet send new ones."""
    has_workers = bool(_count_threads(client))
    ended, scheduler = threading.Event(), f"The scheduler at {client.scheduler.address}"

    def watch(had_workers: bool) -> None:
        while not ended.wait(_WATCH_SECONDS):
            try:
                has_workers = bool(_count_threads(client))
            except ConnectionError:  # The run itself reports a lost scheduler.
                continue
            if had_workers and not has_workers and not ended.is_set():
                message = (
                    f"{scheduler} has lost its last worker. Waiting for another. If you stop "
                    "instead, the same command keeps finished files and resumes an OME-Zarr."
                )
                notify(Diagnostic(message))
            had_workers = has_workers

    if not has_workers:
        notify(Diagnostic(f"{scheduler} has no workers. Waiting for one."))
    threading.Thread(target=watch, args=[has_workers], name="wlpgsr-watch", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _count_threads(client: Any) -> int:
    try:
        return sum(client.nthreads(callback_timeout=_PATIENCE_SECONDS).values())
    except Exception as error:  # Each stage of closing has its own.
        raise ConnectionError(_LOST) from error


def _expects_workers(client: Any) -> bool:
    """Whether workers have been asked for. Of a cluster that does not say, we assume so."""
    return bool(getattr(client.cluster, "plan", True) or getattr(client.cluster, "_adaptive", None))


def _active_client(notify: Notify) -> Any:
    try:
        client = sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None
    if client.asynchronous:  # Its event loop is the one that this call blocks.
        message = (
            "The active dask client is asynchronous, so the work is done on this computer. To use "
            "its cluster, call: await asyncio.to_thread(denoise_file, ...)"
        )
        notify(Diagnostic(message))
        return None
    return client
