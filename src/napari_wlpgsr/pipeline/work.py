"""What the tasks of a run do. Nothing here knows dask."""

import contextlib
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.diagnostics import Diagnostic

from . import tile
from .plan import Plan
from .residual import residual_of
from .tiles import Index, Region, region_shape, within

Results: TypeAlias = tuple[NDArray[Any], ...]
"""A tile's result, and its residual if that was asked for."""


class Denoised(NamedTuple):
    """A tile before it gets the result's type."""

    original: Any
    """The input, if it has a mask or a residual is wanted."""
    values: NDArray[Any]
    overlap: NDArray[Any]
    """What it made of the next tile's first planes."""
    diagnostics: list[Diagnostic]


def is_dask_array(image: object) -> bool:
    """Whether this is a dask array, without importing dask."""
    # Another thread may be halfway through importing it.
    return isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ()))


def in_task() -> bool:
    """Whether this thread runs a task of a dask cluster."""
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


class TileWork:
    """Denoises tiles. It reads from `source`, or else is handed the chunks that it needs."""

    def __init__(self, plan: Plan, image: Any, *, residual: bool = False) -> None:
        self.plan, self._residual = plan, residual
        self._source = None if is_dask_array(image) else image

    def __call__(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Any:
        """Both steps, for a tile that overlaps no other."""
        return self.finish_tile(index, self.denoise_tile(index, regions, *chunks))

    def denoise_tile(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Denoised:
        """The first step: read a tile with its halo, and denoise it."""
        return self._denoise_block(index, self._read(index, regions, chunks), lambda _: None)

    def finish_tile(self, index: Index, own: Denoised, earlier: NDArray[Any] | None = None) -> Any:
        """The second step: fade in, and convert. Here it gives `Results` and diagnostics."""
        result = tile.convert_tile(own.original, own.values, earlier, self.plan)
        if not self._residual:
            return (result,), own.diagnostics
        residual = residual_of(np.asarray(own.original), result, self.plan.layout)
        return (result, residual), own.diagnostics

    def _denoise_block(self, index: Index, block: Any, advance: Advance) -> Denoised:
        grid = self.plan.grid
        values, diagnostics = tile.denoise_tile(block, index, self.plan, advance)
        core, overlap = (
            within(part, grid.with_halo(index)) for part in (grid.tile(index), grid.beyond(index))
        )
        needed = self._residual or np.ma.isMaskedArray(block)
        # Copies, so that the halo's memory is freed while this waits for its neighbour.
        original = block[core].copy() if needed else np.broadcast_to(0, block[core].shape)
        return Denoised(original, values[core].copy(), values[overlap].copy(), diagnostics)

    def _read(self, index: Index, regions: Sequence[Region], chunks: Sequence[Any]) -> Any:
        wanted = self.plan.grid.with_halo(index)
        if self._source is not None:
            return np.asanyarray(self._source[wanted])
        masked = any(map(np.ma.isMaskedArray, chunks))
        block = (np.ma.empty if masked else np.empty)(region_shape(wanted), chunks[0].dtype)
        for region, chunk in zip(regions, chunks, strict=True):
            block[within(region, wanted)] = chunk[within(wanted, region)]
        return block
