"""Runs a plan's graph on threads or on a cluster, a bounded number of tiles at a time."""

import itertools
import numbers
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import dask.array as da
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from napari_wlpgsr.options import OptionError

from .graph import Key, TileTasks, TileWork
from .plan import Plan
from .progress import Monitor, Progress
from .residual import residual_dtype, residual_of
from .tiles import Grid, Index, Region, region_shape, within

Results: TypeAlias = tuple[NDArray[Any], ...]
"""A tile's result, and its residual if that was asked for."""
Deliver: TypeAlias = Callable[[Region, Results], None]

# Tiles in one graph, for each thread. Threads idle at the end of each, and a graph takes memory.
_LOCAL_BATCH = 256
_CLUSTER_BATCH = 8
_POLL_SECONDS = 0.05


class _Work(TileWork):
    def __init__(self, plan: Plan, image: Any, residual: bool) -> None:
        super().__init__(plan, image)
        self._residual = residual

    def results(self, block: Any, index: Index, advance: Callable[[float], None]) -> Results:
        denoised, grid = self.denoise(block, index, advance), self.plan.grid
        if not self._residual:
            return (denoised,)
        original = np.asarray(block[within(grid.tile(index), grid.with_halo(index))])
        return denoised, residual_of(original, denoised, self.plan.layout)

    def __call__(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Any:
        return self.results(self.read(index, regions, chunks), index, lambda _: None)


class _LocalWork(_Work):
    """Reports and delivers from the worker's thread, so that no result waits in memory."""

    monitor: Monitor
    deliver: Deliver

    def __call__(self, index: Index, regions: Sequence[Region], *chunks: Any) -> None:
        with self.monitor.tile() as advance:
            results = self.results(self.read(index, regions, chunks), index, advance)
            with self.monitor.unless_cancelled():
                self.deliver(self.plan.grid.tile(index), results)


def check_running(workers: object, progress: object) -> None:
    """Check the options that say how a plan runs, not what it computes."""
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 1):
        raise OptionError(f"workers must be a whole number of 1 or more, not {workers!r}.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True or a function of (done, total), not {progress!r}.")


def compute(
    image: Any,
    plan: Plan,
    workers: int | None,
    progress: Progress,
    *,
    residual: bool = False,
    region: Region | None = None,
) -> Results:
    """Denoise the array, or a region of it, into memory on threads."""
    wanted = region or tuple(slice(0, length) for length in plan.layout.shape)
    types = [plan.dtype, residual_dtype(image.dtype, plan.dtype)][: 1 + residual]
    arrays = tuple(np.empty(region_shape(wanted), dtype) for dtype in types)

    def deliver(tile: Region, results: Results) -> None:
        for array, result in zip(arrays, results, strict=True):
            array[within(tile, wanted)] = result[within(wanted, tile)]

    tiles = list(plan.grid.touching(wanted))
    stream(image, plan, tiles, deliver, residual=residual, workers=workers, progress=progress)
    return arrays


def stream(
    image: Any,
    plan: Plan,
    tiles: Grid | list[Index],
    deliver: Deliver,
    *,
    residual: bool,
    workers: int | None,
    progress: Progress,
    client: Any = None,
) -> None:
    """Denoise tiles, and hand each to `deliver`: in this process, and never after returning."""
    monitor = Monitor(len(tiles))
    # Runs that share a cluster must not share keys: their files may differ under one name.
    name = f"wlpgsr-{uuid.uuid4().hex}"
    if client is not None:
        tasks = TileTasks(name, image, _Work(plan, image, residual))

        def deliver_tile(key: Key, results: Results) -> None:
            with monitor.tile(), monitor.unless_cancelled():
                deliver(plan.grid.tile(key[1:]), results)

        monitor.run(lambda: _on_cluster(client, tasks, tiles, deliver_tile, monitor), progress)
        return
    work = _LocalWork(plan, image, residual)
    work.monitor, work.deliver = monitor, deliver
    threads = int(workers or CPU_COUNT)
    monitor.run(lambda: _on_threads(image, TileTasks(name, image, work), tiles, threads), progress)


def _on_threads(image: Any, tasks: TileTasks, tiles: Iterable[Index], threads: int) -> None:
    # dask's own pools outlive a run, one for each thread that ever called it.
    pool = ThreadPoolExecutor(threads, "wlpgsr-tile")
    try:
        for keys in _batches(tasks, tiles, _LOCAL_BATCH * threads):
            graph = {key: tasks[key] for key in keys}
            if isinstance(image, da.Array):
                chunks = {chunk for task in graph.values() for chunk in task.dependencies}
                graph |= image.dask.cull(chunks)
            dask.threaded.get(graph, keys, pool=pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_cluster(
    client: Any,
    tasks: TileTasks,
    tiles: Iterable[Index],
    deliver: Callable[[Key, Results], None],
    monitor: Monitor,
) -> None:
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    batches, running = _batches(tasks, tiles, _CLUSTER_BATCH), as_completed(loop=client.loop)
    try:
        while True:
            # Asked each time round, since a queueing system starts workers late.
            threads = max(sum(client.nthreads().values()), 1)
            while running.count() < _CLUSTER_BATCH * threads and (keys := next(batches, None)):
                running.update(client.get({key: tasks[key] for key in keys}, keys, sync=False))
            if running.is_empty():
                return
            while not running.has_ready():
                monitor.pause(_POLL_SECONDS)
            for future in running.next_batch():
                deliver(future.key, future.result())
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


def _batches(tasks: TileTasks, tiles: Iterable[Index], size: int) -> Iterator[list[Key]]:
    keys = ((tasks.name, *index) for index in tiles)
    while batch := list(itertools.islice(keys, size)):
        yield batch
