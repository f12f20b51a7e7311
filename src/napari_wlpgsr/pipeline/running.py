"""Runs a plan's graph on threads or on a cluster, a bounded number of tiles at a time."""

import math
import numbers
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputTypeError
from napari_wlpgsr.options import OptionError

from .cluster import ClusterWork, default_threads, run_on_cluster
from .contents import RESULT, Results
from .crops import empty_results
from .guesswork import Contrast
from .plan import Plan
from .progress import Monitor, Progress
from .recording.window import Recording
from .reruns import runs_for
from .tiles import Grid, Index, Region, region_shape, within
from .work import Denoised, TileWork, is_dask_array

if TYPE_CHECKING:
    from .graph import TileTasks

Deliver: TypeAlias = Callable[[Region, Results], None]

# Tiles in one graph, for each thread. Threads idle at the end of each, and a graph takes memory.
_LOCAL_BATCH = 256
_WAITING_VALUES = 2**25  # In overlaps that wait for the next window, for each thread.
# What a tile takes at its peak, with a margin, and what any machine is assumed to have.
_BYTES_PER_VALUE, _ALWAYS_FREE_BYTES = 32, 2**29
# The passes hold a volume, or all bands, of up to so many values at once, at so many bytes each.
_MOST_HELD_WHOLE, _BYTES_HELD_WHOLE = 9_000_000, 120


class _LocalWork(TileWork):
    """Reports and delivers from the worker's thread, so that no result waits in memory."""

    monitor: Monitor
    hand_over: Callable[[Index, Results, list[Diagnostic]], None]

    def denoise_tile(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Denoised:
        with self.monitor.tile() as advance:
            return self._denoise_block(index, self._read(index, regions, chunks), advance)

    def finish_tile(self, index: Index, own: Denoised, earlier: Results | None = None) -> None:
        self.hand_over(index, *super().finish_tile(index, own, earlier))


def check_running(workers: object, progress: object) -> None:
    """Check the options that say how a plan runs, not what it computes."""
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 1):
        raise OptionError(f"workers must be a whole number of 1 or more, not {workers!r}.")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputTypeError(
            f"progress must be True or a function of (done, total), not {progress!r}."
        )


def compute(
    image: Any,
    plan: Plan,
    workers: int | None,
    progress: Progress,
    *,
    contents: tuple[str, ...] = (RESULT,),
    region: Region | None = None,
) -> tuple[Results, list[Diagnostic]]:
    """Denoise the array, or a region of it, into memory on threads."""
    wanted = region or tuple(slice(0, length) for length in plan.layout.shape)
    arrays = empty_results(wanted, image.dtype, plan, contents)

    def deliver(tile: Region, results: Results) -> None:
        for content, result in results.items():
            arrays[content][within(tile, wanted)] = result[within(wanted, tile)]

    tiles = list(plan.grid.touching(wanted))
    return arrays, stream(
        image, plan, tiles, deliver, contents=contents, workers=workers, progress=progress
    )


def stream(
    image: Any,
    plan: Plan,
    tiles: Grid | list[Index],
    deliver: Deliver,
    *,
    contents: tuple[str, ...] = (RESULT,),
    workers: int | None,
    progress: Progress,
    client: Any = None,
) -> list[Diagnostic]:
    """Denoise tiles, and hand each to `deliver`: in this process, and never after returning.

    It returns the tiles' diagnostics, each once.
    """
    monitor = Monitor(len(tiles))
    diagnostics: set[Diagnostic] = set()
    contrast = Contrast(plan)

    def hand_over(index: Index, results: Results, found: list[Diagnostic]) -> None:
        with monitor.unless_cancelled():
            diagnostics.update(found)
            if RESULT in results and contrast.is_screened:
                contrast.add(plan.grid.tile(index), results[RESULT])
            deliver(plan.grid.tile(index), results)

    work = _LocalWork(plan, image, contents)
    work.monitor, work.hand_over = monitor, hand_over
    if client is not None:
        tasks = _tasks(image, ClusterWork(plan, image, contents))
        monitor.run(lambda: run_on_cluster(client, tasks, tiles, hand_over, monitor), progress)
    elif len(tiles) == 1 and not (is_dask_array(image) or plan.grid.overlap):
        # One tile needs no scheduler, and loading dask would take longer than denoising it.
        monitor.run(lambda: work(next(iter(tiles)), ()), progress)
    else:
        threads = int(workers or _threads_that_fit(plan, contents))
        monitor.run(lambda: _on_threads(image, _tasks(image, work), tiles, threads), progress)
    return sorted(diagnostics, key=repr) + contrast.diagnostics()


def _threads_that_fit(plan: Plan, contents: tuple[str, ...] = (RESULT,)) -> int:
    """One for each core, but no more than the free memory holds: a recording's tiles are large."""
    cores, grid = default_threads(), plan.grid
    values = math.prod(region_shape(grid.with_halo([0] * len(grid.shape))))
    in_depth = isinstance(plan.method, Recording) and plan.method.slices > 1
    held = min(values, _MOST_HELD_WHOLE) if in_depth or plan.layout.bands is not None else 0
    needed = max(_BYTES_PER_VALUE * values * min(runs_for(contents), 2), _BYTES_HELD_WHOLE * held)
    if needed * cores < _ALWAYS_FREE_BYTES:
        return cores
    import psutil

    return int(np.clip(psutil.virtual_memory().available // needed, 1, cores))


def _tasks(image: Any, work: TileWork) -> "TileTasks":
    from .graph import TileTasks

    # Runs that share a cluster must not share keys: their files may differ under one name.
    return TileTasks(f"wlpgsr-{uuid.uuid4().hex}", image, work)


def _batch_size(grid: Grid, threads: int) -> int:
    """Within a graph, dask may start every place's first window before it goes on with any."""
    most = _LOCAL_BATCH * threads
    if not grid.overlap:
        return most
    waiting = math.prod(grid.tile_shape) // grid.tile_shape[grid.across] * grid.overlap
    # A cut within one place's windows would make the next graph repeat a tile.
    windows = grid.counts[grid.across]
    return min(windows * max(threads * max(_WAITING_VALUES // waiting, 2) // windows, 1), most)


def _on_threads(image: Any, tasks: "TileTasks", tiles: Iterable[Index], threads: int) -> None:
    import dask.threaded

    # dask's own pools outlive a run, one for each thread that ever called it.
    pool = ThreadPoolExecutor(threads, "wlpgsr-tile")
    try:
        for keys in tasks.batches(tiles, _batch_size(tasks.grid, threads)):
            graph = tasks.graph(keys)
            if is_dask_array(image):
                needed = {key for task in graph.values() for key in task.dependencies}
                graph |= image.dask.cull(needed - graph.keys())
            dask.threaded.get(graph, keys, pool=pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
