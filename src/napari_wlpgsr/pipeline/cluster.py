"""Finds the dask.distributed client that a run should use, and runs tiles on it."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from .progress import Monitor
from .tiles import Index
from .work import Results

if TYPE_CHECKING:
    from .graph import TileTasks

_CONNECT_SECONDS = 10
_CLUSTER_BATCH = 8  # Tiles in one graph, and in flight for each thread.
_POLL_SECONDS = 0.05


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`; without one, the active client, or `None`."""
    if address is None:
        yield _active_client()
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "A scheduler needs the 'cluster' extra. In the napari-wlpgsr folder, "
            'run: pip install ".[cluster]"'
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConnectionError(
            f"No dask scheduler answers at {address}. Check that it runs, and that the address "
            "has the form tcp://host:port."
        ) from error
    with contextlib.closing(client):
        if not client.nthreads():
            warnings.warn(
                f"The scheduler at {address} has no workers. Waiting for one.", stacklevel=2
            )
        yield client


def run_on_cluster(
    client: Any,
    tasks: "TileTasks",
    tiles: Iterable[Index],
    deliver: Callable[[Index, Results], None],
    monitor: Monitor,
) -> None:
    """Compute tiles on the cluster, a few for each of its threads at a time."""
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    batches, running = tasks.batches(tiles, _CLUSTER_BATCH), as_completed(loop=client.loop)
    try:
        while True:
            # Asked each time round, since a queueing system starts workers late.
            threads = max(sum(client.nthreads().values()), 1)
            while running.count() < _CLUSTER_BATCH * threads and (keys := next(batches, None)):
                running.update(client.get(tasks.graph(keys), keys, sync=False))
            if running.is_empty():
                return
            while not running.has_ready():
                monitor.pause(_POLL_SECONDS)
            for future in running.next_batch():
                deliver(future.key[1:], future.result())
                future.release()
    except KilledWorker as error:
        raise MemoryError(
            "A tile killed every worker that tried it. Give each at least 1 GB for each thread."
        ) from error
    except FutureCancelledError as error:
        raise ConnectionError("The cluster was lost. Run the same command again.") from error
    finally:
        for future in list(running.futures):
            future.release()
        running.clear()


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None
