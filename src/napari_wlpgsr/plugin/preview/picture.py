"""Computes a preview: first a quick look, then the very pixels that a run would give."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from napari_wlpgsr.compute.progress import Advance
from napari_wlpgsr.pipeline.contents import Results
from napari_wlpgsr.pipeline.crops import denoise_crop, empty_results
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.regions import around, changed
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.plugin.analysis import Analysis
from napari_wlpgsr.plugin.background import POLL_SECONDS, Task
from napari_wlpgsr.plugin.layers import LayerRun
from napari_wlpgsr.plugin.regions import overlap

from .cache import Piece, TileCache

# A quick look is made of squares, each read with a margin. A recording's are small and short,
# since the first must be ready within three seconds.
_PLANE_SIDE, _MARGIN = 512, 8
_RECORDING_SQUARES = {1: (64, 32), 2: (32, 8, 8)}  # By the axes used: a side, and their lengths.
# The squares of a recording stop at this share of the work of the exact tiles, which they delay.
_QUICK_SHARE = 0.15


class PreviewRegion(NamedTuple):
    """The part of a layer to preview, and what is remembered about that layer."""

    run: LayerRun
    view: Region
    analysis: Analysis
    cache: TileCache

    def plan(self, task: Task) -> Plan:
        """The plan of the cache's pieces, which is made only once."""
        self.cache.plan = self.cache.plan or self.analysis.plan(self.run, task)
        return self.cache.plan


def squares(plan: Plan, view: Region, side: int) -> list[Region]:
    """The squares of a fixed grid that the view touches, from its middle outwards."""
    cuts = [
        [slice(i, min(i + side, n)) for i in range(part.start // side * side, part.stop, side)]
        if axis in plan.layout.plane
        else [part]
        for axis, (part, n) in enumerate(zip(view, plan.layout.shape, strict=True))
    ]
    middle = [part.start + part.stop for part in view]
    found = itertools.product(*cuts)
    return sorted(found, key=lambda at: math.dist([p.start + p.stop for p in at], middle))


def quick_pieces(
    array: Any, plan: Plan, region: Region, contents: tuple[str, ...], advance: Advance
) -> list[Piece]:
    """A region, denoised with no more of its surroundings than a narrow margin."""
    advance(0.0)
    shape, size = plan.layout.shape, region_shape(region)
    margins = {a: around(region[a], size[a] + 2 * _MARGIN, shape[a]) for a in plan.layout.plane}
    read = changed(region, margins)
    made = denoise_crop(array[read], read, plan, advance, contents)
    return [Piece(region, made[name][within(region, read)], name, exact=False) for name in contents]


def preview(
    parts: Sequence[PreviewRegion], contents: tuple[str, ...], with_raw: bool, task: Task
) -> list[list[NDArray[Any]]]:
    """Send each layer's pictures whenever they have improved, and return the exact ones.

    A layer has one for each content, after its raw pixels if those are wanted.
    """
    pairs = [(part, part.plan(task)) for part in parts]
    raws = [[np.asarray(part.run.scene.data[part.view])] if with_raw else [] for part in parts]
    pictures = [empty_results(p.view, p.run.scene.data.dtype, plan, contents) for p, plan in pairs]

    # The cache may drop a piece of this very view to make room for the next.
    seen: list[dict[int, Piece]] = [{} for _ in parts]

    def painted() -> list[list[NDArray[Any]]]:
        for part, own, pieces in zip(parts, pictures, seen, strict=True):
            known = part.cache.finished or part.cache.pieces
            pieces |= {
                id(p): p for p in known if p.content in own and _touches(p.region, part.view)
            }
            for piece in sorted(pieces.values(), key=lambda piece: piece.exact):
                _paint(own, part.view, piece)
        return [
            [*raw, *map(np.copy, own.values())] for raw, own in zip(raws, pictures, strict=True)
        ]

    task.checkpoint()
    already = painted()
    if parts[0].cache.finished:  # Nothing is missing, and the run has told of any doubts.
        return already
    task.notify(*(diagnostic for _, plan in pairs for diagnostic in plan.diagnostics))
    missing = [part.cache.missing(plan, part.view, contents) for part, plan in pairs]
    for part, wanted in zip(parts, missing, strict=True):
        part.cache.stop(unless_for=wanted)
    if any(_worth_a_quick_look(p, part, m) for (part, p), m in zip(pairs, missing, strict=True)):
        for _ in _quick_looks(parts, pictures, contents, task):
            task.messages.put(painted())
    for number, (part, plan) in enumerate(pairs):
        if wanted := part.cache.missing(plan, part.view, contents):
            regions = part.cache.kept_regions(plan, part.view, wanted, contents)
            filling = part.cache.fill(part.run.scene.data, plan, regions, contents, task)
            shown = part.cache.pieces
            while not wait([filling.outcome], POLL_SECONDS).done:
                if shown is not part.cache.pieces and plan.together:
                    shown = part.cache.pieces
                    task.messages.put(painted())
                task.report(number + filling.fraction, len(parts))
            task.notify(*filling.outcome.result())
    return painted()


def _touches(region: Region, view: Region) -> bool:
    return min(region_shape(overlap(region, view))) > 0


def _paint(pictures: Results, view: Region, piece: Piece) -> None:
    pictures[piece.content][within(piece.region, view)] = piece.values[within(view, piece.region)]


def _values_read(plan: Plan, parts: list[Region]) -> int:
    """By the tiles of these parts."""
    grid = plan.grid
    return sum(math.prod(region_shape(grid.with_halo(next(grid.touching(p))))) for p in parts)


def _worth_a_quick_look(plan: Plan, part: PreviewRegion, missing: list[Region]) -> bool:
    allowed = 1.5 * math.prod(region_shape(part.view)) if plan.options.preset == "fast" else 0
    return _values_read(plan, missing) > allowed


def _quick_looks(
    parts: Sequence[PreviewRegion], pictures: list[Results], contents: tuple[str, ...], task: Task
) -> Iterator[None]:
    """Paint the planes alone, then a recording's squares over them. Yields when worth showing."""
    pool = ThreadPoolExecutor(CPU_COUNT, "wlpgsr-preview")
    look = partial(quick_pieces, contents=contents, advance=task.checkpoint)
    try:
        planes, recordings = {}, []
        for part, picture in zip(parts, pictures, strict=True):
            part.analysis.quick_looks.add(task)
            array, view = part.run.scene.data, part.view
            alone = part.analysis.plan(part.run, task, preset="fast", across=None)
            for square in squares(alone, view, _PLANE_SIDE):
                planes[pool.submit(look, array, alone, overlap(square, view))] = picture, view
            plan = part.analysis.plan(part.run, task, preset="fast")
            if plan.together:
                side, *lengths = _RECORDING_SQUARES[len(plan.together)]
                pairs = zip(plan.together, lengths, strict=True)
                near = {a: around(view[a], count, plan.layout.shape[a]) for a, count in pairs}
                tile_pixels = math.prod(lengths) * (side + 2 * _MARGIN) ** 2
                missing = part.cache.missing(plan, view, contents)
                count = _QUICK_SHARE * _values_read(plan, missing) / tile_pixels
                wanted = squares(plan, view, side)[: max(round(count), CPU_COUNT)]
                for rank, square in enumerate(wanted):
                    if not part.cache.find(overlap(square, view), contents[0], exact=False):
                        recordings.append((rank, part.cache, (array, plan, changed(square, near))))
        recordings.sort(key=lambda entry: entry[0])  # Every layer's middle comes first.
        caches = {pool.submit(look, *what): cache for _, cache, what in recordings}
        for started, (picture, view) in planes.items():
            for piece in started.result():
                _paint(picture, view, piece)
        yield
        for started in as_completed(caches):
            for piece in started.result():
                caches[started].add(piece)
            for part in parts:  # The first square is there.
                part.analysis.quick_looks.discard(task)
            yield
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for part in parts:
            part.analysis.quick_looks.discard(task)
