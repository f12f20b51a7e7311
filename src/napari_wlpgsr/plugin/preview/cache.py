"""The denoised pieces of one layer, so that panning and sliding reuse them."""

import math
import threading
from typing import Any, NamedTuple

from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.pipeline.contents import RESULT, Results
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.regions import around, changed
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.plugin.background import Task
from napari_wlpgsr.plugin.regions import holds, overlap

KEPT_BYTES = 2**29
"""For all the layers in the preview together."""


class Piece(NamedTuple):
    """Part of a result: the very pixels of a run, or a quick look."""

    region: Region
    values: NDArray[Any]
    exact: bool


class TileCache:
    """The pieces of one plan. The oldest are dropped when they exceed `most_bytes`."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.pieces: tuple[Piece, ...] = ()
        self._lock = threading.Lock()
        self._filling: tuple[Task, list[Region]] | None = None

    def add(self, piece: Piece) -> None:
        """Keep a piece, in place of those that it covers."""
        with self._lock:
            kept = [
                p for p in self.pieces if p.exact > piece.exact or not holds(piece.region, p.region)
            ]
            while kept and sum(p.values.nbytes for p in (*kept, piece)) > self.most_bytes:
                del kept[0]
            self.pieces = (*kept, piece)

    def find(self, region: Region, *, exact: bool) -> Piece | None:
        """A piece that holds all of the region."""
        return next((p for p in self.pieces if p.exact >= exact and holds(p.region, region)), None)

    def missing(self, plan: Plan, view: Region) -> list[Region]:
        """The parts of the view, one for each tile, that are not yet known exactly."""
        parts = (overlap(plan.grid.tile(index), view) for index in plan.grid.touching(view))
        return [part for part in parts if not self.find(part, exact=True)]

    def stop(self, unless_for: list[Region] | None = None) -> None:
        """Stop computing tiles, unless they will give these parts. A tile can take minutes."""
        with self._lock:
            if self._filling is not None:
                task, coming = self._filling
                useful = unless_for and all(any(holds(c, p) for c in coming) for p in unless_for)
                if not useful or task.outcome.done():
                    task.cancelled.set()
                    self._filling = None

    def fill(self, array: Any, plan: Plan, view: Region, parts: list[Region], asker: Task) -> Task:
        """The task that computes the tiles of these parts. It outlives the one that asks."""
        grid = plan.grid
        tiles = [next(grid.touching(part)) for part in parts]
        wanted = [grid.tile(index) for index in tiles]
        if (axis := plan.across) is not None:  # Of long tiles, only the nearest planes fit.
            size = sum(math.prod(region_shape(grid.tile(i))) for i in grid.touching(view))
            length = region_shape(wanted[0])[axis]
            fit = max(self.most_bytes * length // (2 * size * plan.dtype.itemsize), 1)
            near = {axis: around(view[axis], fit, grid.shape[axis])}
            wanted = [t if fit >= length else overlap(t, changed(t, near)) for t in wanted]

        def keep(tile: Region, results: Results) -> None:
            region = next(part for part in wanted if holds(tile, part))
            self.add(Piece(region, results[RESULT][within(region, tile)].copy(), True))

        def work(task: Task) -> list[Diagnostic]:
            return stream(array, plan, tiles, keep, workers=None, progress=task.report)

        with self._lock:
            asker.checkpoint()
            self._filling = self._filling or (Task(work), wanted)
            return self._filling[0]
