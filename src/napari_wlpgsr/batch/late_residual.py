"""Writes the residual of a result that is already finished, by subtracting that very result.

Denoising again would take longer, and a later revision would give another result.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.residual import residual_of
from napari_wlpgsr.pipeline.tiles import Region, region_shape, tile_grid

from .outputs import RESIDUAL, Output
from .streaming import SceneTask, heartbeat, open_writer, output_record
from .workspace import Workspace


def add_residual(
    task: SceneTask, result: Output, made_by: dict[str, Any], overwrite: bool, report: Report
) -> None:
    """Write `task`'s residual. `made_by` is the provenance record of the finished `result`."""
    output, image = task.outputs[RESIDUAL], task.scene.data
    layout = Layout(task.scene.axes, image.shape)
    grid, record = tile_grid(layout, Tiling(halo=0)), output_record(task, RESIDUAL, made_by)
    with Workspace(output.path, overwrite) as space, Source(result.path) as stored:
        space.resume(task.request)
        space.clear()
        writer = open_writer(output, space, record, grid.tile_shape)
        for done, index in enumerate(grid):
            report(done, len(grid))
            tile = grid.tile(index)
            denoised = _read_back(stored.scenes[0].data, result, tile)
            writer.write(*output.placement.block(tile, residual_of(image[tile], denoised, layout)))
        writer.finish(heartbeat(report, 1))
        space.mark_finished(record)
        space.publish()


def _read_back(stored: Any, result: Output, region: Region) -> NDArray[Any]:
    """A region of the result. Readers drop or add axes that are one long."""
    placement = result.placement
    lengths, parts = placement.pick(result.scene.data.shape), placement.pick(region)
    if [n for n in lengths if n > 1] != [n for n in stored.shape if n > 1]:
        raise InputError(
            f"{result.path} has shape {stored.shape}, not {lengths}, so its residual cannot be "
            "made from it. To make both again, use --overwrite (overwrite=True)."
        )
    long = (part for part, n in zip(parts, lengths, strict=True) if n > 1)
    block = np.asarray(stored[tuple(next(long) if n > 1 else slice(0, 1) for n in stored.shape)])
    return placement.restored(block.reshape(region_shape(parts)), len(region))
