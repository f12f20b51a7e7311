"""The denoised pieces of one layer, so that panning and sliding reuse them."""

import math
import threading
from functools import partial
from typing import Any, NamedTuple

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline.contents import RESULT, Results
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.regions import around, changed
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.plugin.background import Task
from napari_wlpgsr.plugin.bands import Band
from napari_wlpgsr.plugin.regions import holds, overlap

KEPT_BYTES = 2**29
"""For all the layers in the preview together."""


class Piece(NamedTuple):
    """Part of one content: the very pixels of a run, or a quick look."""

    region: Region
    values: Any
    content: str
    exact: bool = True

    def serves(self, region: Region, content: str, exact: bool) -> bool:
        """Whether it holds all of this, and is good enough."""
        return self.content == content and self.exact >= exact and holds(self.region, region)


class TileCache:
    """The pieces of one plan. The oldest are dropped when they exceed `most_bytes`.

    Those that are `finished` belong to layers, so they take no room here, and always stay. The
    pieces of a `band` come from all the layers that are denoised together with it.
    """

    def __init__(
        self,
        most_bytes: int,
        plan: Plan | None = None,
        finished: tuple[Piece, ...] = (),
        band: Band | None = None,
    ) -> None:
        self.most_bytes, self.plan, self.finished = most_bytes, plan, finished
        self.band = band
        self.pieces: tuple[Piece, ...] = ()
        self._lock = threading.Lock()
        self._filling: tuple[Task, list[Region]] | None = None

    def add(self, piece: Piece) -> None:
        """Keep a piece, in place of those that it covers."""
        with self._lock:
            kept = [p for p in self.pieces if not piece.serves(p.region, p.content, p.exact)]
            while kept and sum(p.values.nbytes for p in (*kept, piece)) > self.most_bytes:
                del kept[0]
            self.pieces = (*kept, piece)

    def find(self, region: Region, content: str = RESULT, *, exact: bool = True) -> Piece | None:
        """A piece that holds all of the region."""
        pieces = (*self.finished, *self.pieces)
        return next((piece for piece in pieces if piece.serves(region, content, exact)), None)

    def missing(self, plan: Plan, view: Region, contents: tuple[str, ...]) -> list[Region]:
        """The parts of the view, one for each tile, that are not yet known exactly."""
        parts = (overlap(plan.grid.tile(index), view) for index in plan.grid.touching(view))
        return [part for part in parts if not all(self.find(part, name) for name in contents)]

    def stop(self, unless_for: list[Region] | None = None) -> None:
        """Stop computing tiles, unless they will give these parts. A tile can take minutes."""
        with self._lock:
            if self._filling is not None:
                task, coming = self._filling
                useful = unless_for and all(any(holds(c, p) for c in coming) for p in unless_for)
                if not useful or task.outcome.done():
                    task.cancelled.set()
                    self._filling = None

    def kept_regions(
        self, plan: Plan, view: Region, parts: list[Region], contents: tuple[str, ...]
    ) -> list[Region]:
        """What to keep of the tiles of these parts of a view."""
        grid = plan.grid
        tiles = [grid.tile(i) for i in dict.fromkeys(next(grid.touching(part)) for part in parts)]
        if not plan.together:
            return tiles
        axis = plan.together[0]
        # Of long tiles, only the nearest planes fit.
        values = sum(math.prod(region_shape(grid.tile(i))) for i in grid.touching(view))
        size = len(contents) * values * plan.dtype.itemsize
        length = region_shape(tiles[0])[axis]
        fit = max(self.most_bytes * length // (2 * size), 1)
        near = {axis: around(view[axis], fit, grid.shape[axis])}
        return [t if fit >= length else overlap(t, changed(t, near)) for t in tiles]

    def compute(
        self, array: Any, plan: Plan, regions: list[Region], contents: tuple[str, ...], task: Task
    ) -> list[Diagnostic]:
        """Denoise the tile of each region, and keep that region."""

        def keep(tile: Region, results: Results) -> None:
            region = next(region for region in regions if holds(tile, region))
            for content, values in results.items():
                self.add(Piece(region, values[within(region, tile)].copy(), content))

        if self.band:
            made = self.band.bands.results(regions, contents, task.report, task.checkpoint)
            for region, (results, _) in zip(regions, made, strict=True):
                for content, values in results.items():
                    self.add(Piece(region, values[self.band.number].copy(), content))
            return [diagnostic for _, found in made for diagnostic in found]
        tiles = [next(plan.grid.touching(region)) for region in regions]
        return stream(
            array, plan, tiles, keep, contents=contents, workers=None, progress=task.report
        )

    def fill(
        self, array: Any, plan: Plan, regions: list[Region], contents: tuple[str, ...], asker: Task
    ) -> Task:
        """The task that does what `compute` does. It outlives the one that asks."""
        with self._lock:
            asker.checkpoint()
            if self._filling is None:
                self._filling = Task(partial(self.compute, array, plan, regions, contents)), regions
            return self._filling[0]
