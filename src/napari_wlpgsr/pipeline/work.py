"""What the tasks of a run do. Nothing here knows dask."""

import contextlib
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.diagnostics import Diagnostic

from . import tile
from .contents import RESULT, Results
from .plan import Plan
from .reruns import runs_for, with_reruns
from .tiles import Index, Region, region_shape, within


class Denoised(NamedTuple):
    """A tile before its contents get their types."""

    original: Any
    """The input, if it has a mask or more than the result is wanted."""
    values: Results
    overlap: Results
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

    def __init__(self, plan: Plan, image: Any, contents: tuple[str, ...]) -> None:
        self.plan, self.contents = plan, contents
        self._source = None if is_dask_array(image) else image

    def __call__(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Any:
        """Both steps, for a tile that overlaps no other."""
        return self.finish_tile(index, self.denoise_tile(index, regions, *chunks))

    def denoise_tile(self, index: Index, regions: Sequence[Region], *chunks: Any) -> Denoised:
        """The first step: read a tile with its halo, and denoise it."""
        return self._denoise_block(index, self._read(index, regions, chunks), lambda _: None)

    def finish_tile(self, index: Index, own: Denoised, earlier: Results | None = None) -> Any:
        """The second step: fade in, and convert. Here it gives `Results` and diagnostics."""
        results = tile.convert_tile(own.original, own.values, earlier, self.plan, self.contents)
        return results, own.diagnostics

    def _denoise_block(self, index: Index, block: Any, advance: Advance) -> Denoised:
        plan, share = self.plan, 1 / runs_for(self.contents)
        read = plan.grid.with_halo(index)
        denoised, diagnostics = tile.denoise_tile(block, index, plan, part_of(advance, share))
        rest = part_of(advance, 1 - share)
        values = with_reruns(block, denoised, read, plan, self.contents, rest)
        core, beyond = (within(part(index), read) for part in (plan.grid.tile, plan.grid.beyond))
        # Copies, so that the halo's memory is freed while this waits for its neighbour.
        own, overlap = ({c: a[part].copy() for c, a in values.items()} for part in (core, beyond))
        if self.contents != (RESULT,) or np.ma.isMaskedArray(block):
            return Denoised(block[core].copy(), own, overlap, diagnostics)
        return Denoised(np.empty(0, block.dtype), own, overlap, diagnostics)

    def _read(self, index: Index, regions: Sequence[Region], chunks: Sequence[Any]) -> Any:
        wanted = self.plan.grid.with_halo(index)
        if self._source is not None:
            return np.asanyarray(self._source[wanted])
        masked = any(map(np.ma.isMaskedArray, chunks))
        block = (np.ma.empty if masked else np.empty)(region_shape(wanted), chunks[0].dtype)
        for region, chunk in zip(regions, chunks, strict=True):
            block[within(region, wanted)] = chunk[within(wanted, region)]
        return block
