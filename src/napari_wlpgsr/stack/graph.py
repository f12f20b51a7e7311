"""The dask graph of a job, and running it on this machine's threads."""

import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from .job import Job, denoise_tile
from .progress import Monitor, Progress
from .tiles import HALO, tile_grid, with_halo


class _TileTask:
    """What each block of the graph runs. Without a block it reads its own from `source`."""

    def __init__(self, job: Job, source: Any, monitor: Monitor | None) -> None:
        self.job, self.source, self.monitor = job, source, monitor
        self.grid = tile_grid(job.layout)

    def __call__(self, block: Any = None, *, block_id: tuple[int, ...] = ()) -> NDArray[Any]:
        tile = tuple(parts[i] for parts, i in zip(self.grid, block_id, strict=True))
        if block is None:
            block = self.source[with_halo(tile, self.job.layout)]
        if self.monitor is None:
            return denoise_tile(block, tile, self.job, lambda _: None)
        with self.monitor.tile() as advance:
            return denoise_tile(block, tile, self.job, advance)

    def __dask_tokenize__(self) -> object:
        # A graph with a monitor is run once, so hashing the pixels would be wasted.
        return tokenize(self.job), id(self.monitor) if self.monitor else None


def lazy_result(image: Any, job: Job, monitor: Monitor | None = None) -> da.Array:
    """The denoised array, with one chunk for each tile."""
    chunks = tuple(
        tuple(part.stop - part.start for part in parts) for parts in tile_grid(job.layout)
    )
    meta = np.empty((0,) * len(chunks), job.dtype)
    map_blocks: Callable[..., da.Array] = da.map_blocks
    options = {"chunks": chunks, "dtype": job.dtype, "meta": meta, "token": "wlpgsr"}
    if not isinstance(image, da.Array):
        return map_blocks(_TileTask(job, image, monitor), **options)
    # Every tile of an axis that is cut is longer than the halo, so dask keeps these chunks.
    depth = {axis: HALO * (len(chunks[axis]) > 1) for axis in job.layout.plane}
    blocks = da.overlap.overlap(image.rechunk(chunks), depth, "none", allow_rechunk=False)
    return map_blocks(_TileTask(job, None, monitor), blocks, **options)


def compute(image: Any, job: Job, workers: int | None, progress: Progress) -> NDArray[Any]:
    """Denoise into memory, on threads."""
    monitor = Monitor(math.prod(map(len, tile_grid(job.layout))))
    lazy = lazy_result(image, job, monitor)
    result = np.empty(job.layout.shape, job.dtype)
    threads = {"scheduler": "threads", "num_workers": workers or CPU_COUNT}
    monitor.run(lambda: da.store(lazy, result, lock=False, **threads), progress)  # type: ignore[arg-type]
    return result
