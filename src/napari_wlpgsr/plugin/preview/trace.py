"""One pixel along a recording, raw and denoised."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.pipeline.axes import automatic_axis
from napari_wlpgsr.pipeline.regions import around, changed
from napari_wlpgsr.pipeline.tiles import Region, region_shape, within
from napari_wlpgsr.plugin.background import Task

from .picture import PreviewRegion, quick_piece, squares

# A file may have to decode whole planes to give one pixel, so large planes get a shorter trace.
_PLANES, _MOST_READ = (64, 256), 2**28
_SQUARE_SIDE = 16


class Trace(NamedTuple):
    """`denoised` is `None` while it is being computed."""

    letter: str
    places: range
    raw: NDArray[Any]
    denoised: NDArray[Any] | None = None
    exact: bool = False


def trace(part: PreviewRegion, result: Any, task: Task) -> Trace | None:
    """The trace at the pixel `part.view`: from a finished result, or else as the preview has it."""
    run, pixel, layout = part.run, part.view, part.run.layout
    named = run.options.across in ("T", "Z")
    axis = layout.axes.index(str(run.options.across)) if named else automatic_axis(layout)
    if axis is None:
        return None
    area = math.prod(layout.shape[dimension] for dimension in layout.plane)
    planes = around(pixel[axis], int(np.clip(_MOST_READ // area, *_PLANES)), layout.shape[axis])
    piece = part.cache.find(pixel, exact=True)
    if piece and region_shape(piece.region)[axis] >= min(_PLANES[0], layout.shape[axis]):
        planes = piece.region[axis]
    else:
        piece = None
    line = changed(pixel, {axis: planes})

    def values(array: Any, region: Region) -> NDArray[Any]:
        block = np.moveaxis(np.asarray(array[region], float), axis, 0)
        return block.reshape(len(block), -1)[:, :3].mean(axis=1)  # The mean of the colours.

    raw = Trace(layout.axes[axis], range(planes.start, planes.stop), values(run.scene.data, line))
    if result is not None:
        return raw._replace(denoised=values(result, line), exact=True)
    if piece is None:
        task.messages.put(raw)
        plan = part.analysis.plan(run, task, preset="fast")
        (square,) = squares(plan, line, _SQUARE_SIDE)
        piece = quick_piece(run.scene.data, plan, square, part.analysis.giving_way(task))
    return raw._replace(
        denoised=values(piece.values, within(line, piece.region)), exact=piece.exact
    )
