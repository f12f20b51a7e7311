"""Values along a line, raw and denoised: through a recording, or across a plane.

Each is a generator that yields twice: what is known at once, and then all of it.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.axes import automatic_axis
from napari_wlpgsr.pipeline.contents import RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.regions import around, changed
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.plugin.background import Task

from .cache import Piece
from .picture import PreviewRegion, quick_pieces, squares

# A file may have to decode whole planes to give one pixel, so large planes get a shorter trace.
_PLANES, _MOST_READ = (64, 256), 2**28
_SQUARE_SIDE = 16
_PLANE_NAMES = {"T": "frame", "Z": "slice"}


class Trace(NamedTuple):
    """`denoised` and its standard `error` are `None` until they are known."""

    title: str
    places: NDArray[Any]
    raw: NDArray[Any]
    denoised: NDArray[Any] | None = None
    exact: bool = True
    error: NDArray[Any] | None = None


class _Stretch(NamedTuple):
    """Pixels that are read together: their indices along some axes, and the box around them."""

    indices: dict[int, NDArray[Any]]
    box: Region

    @classmethod
    def of(cls, region: Region, indices: dict[int, NDArray[Any]]) -> "_Stretch":
        spans = {axis: slice(int(i.min()), int(i.max()) + 1) for axis, i in indices.items()}
        return cls(indices, changed(region, spans))

    def pick(self, block: Any) -> NDArray[Any]:
        """The mean of the colours at each pixel, from the values in the box."""
        moved = np.moveaxis(np.asarray(block), list(self.indices), range(len(self.indices)))
        picked = moved[tuple(i - i.min() for i in self.indices.values())]
        return picked.reshape(len(picked), -1)[:, :3].mean(axis=1, dtype=float)

    def read(self, piece: Piece) -> NDArray[Any]:
        return self.pick(piece.values[within(self.box, piece.region)])


def trace(part: PreviewRegion, task: Task) -> Iterator[Trace]:
    """The pixel `part.view` in the planes around it, if the layer is a recording."""
    run, pixel, layout = part.run, part.view, part.run.layout
    named = run.options.across in ("T", "Z")
    axis = layout.axes.index(str(run.options.across)) if named else automatic_axis(layout)
    if axis is None:
        return
    area = math.prod(layout.shape[dimension] for dimension in layout.plane)
    planes = around(pixel[axis], int(np.clip(_MOST_READ // area, *_PLANES)), layout.shape[axis])
    piece = part.cache.find(pixel)
    if not piece or region_shape(piece.region)[axis] < min(_PLANES[0], layout.shape[axis]):
        piece = None
    elif not part.cache.finished:  # A whole result may be far too long to read.
        planes = piece.region[axis]
    if part.cache.finished and not piece:
        return
    places = np.arange(planes.start, planes.stop)
    line = _Stretch.of(pixel, {axis: places})
    row, column = (pixel[dimension].start for dimension in layout.plane)
    title = f"{_PLANE_NAMES.get(layout.axes[axis], 'plane')} at ({row}, {column})"
    found = Trace(title, places, line.pick(run.scene.data[line.box]))
    yield found
    if piece is None:
        plan = part.analysis.plan(run, task, preset="fast")
        (square,) = squares(plan, line.box, _SQUARE_SIDE)
        advance = part.analysis.giving_way(task)
        (piece,) = quick_pieces(run.scene.data, plan, square, (RESULT,), advance)
    yield found._replace(denoised=line.read(piece), exact=piece.exact)


def profile(
    part: PreviewRegion, pixels: NDArray[Any], distances: NDArray[Any], compute: bool, task: Task
) -> Iterator[Trace]:
    """These rows and columns of the plane `part.view`. With `compute`, tiles that lack are made."""
    array, cache, plan = part.run.scene.data, part.cache, part.plan(task)
    axes = plan.layout.plane
    tiles = pixels // [plan.grid.tile_shape[axis] for axis in axes]
    cuts = 1 + np.flatnonzero(np.diff(tiles, axis=0).any(axis=1))
    line = [
        _Stretch.of(part.view, dict(zip(axes, own.T, strict=True)))
        for own in np.split(pixels, cuts)
    ]

    def known(content: str) -> NDArray[Any] | None:
        pieces = [piece for stretch in line if (piece := cache.find(stretch.box, content))]
        whole = len(pieces) == len(line)
        return np.concatenate(list(map(_Stretch.read, line, pieces))) if whole else None

    raw = np.concatenate([stretch.pick(array[stretch.box]) for stretch in line])
    title = f"distance ({part.run.state['units'][axes[1]]:~})"
    found = Trace(title, distances, raw, known(RESULT), error=known(UNCERTAINTY))
    yield found
    contents = (RESULT, UNCERTAINTY)
    lacking = [s.box for s in line if not all(cache.find(s.box, content) for content in contents)]
    if lacking and compute:
        box = _Stretch.of(part.view, dict(zip(axes, pixels.T, strict=True))).box
        cache.compute(array, plan, cache.kept_regions(plan, box, lacking, contents), contents, task)
        found = found._replace(denoised=known(RESULT), error=known(UNCERTAINTY))
    yield found


def in_step(lines: Sequence[Callable[[Task], Iterator[Trace]]], task: Task) -> None:
    """Send the traces of all the layers together, whenever they have improved."""
    stages = zip(*(line(task) for line in lines), strict=True)
    for traces in itertools.chain([next(stages, ())], stages):
        task.messages.put(traces)
