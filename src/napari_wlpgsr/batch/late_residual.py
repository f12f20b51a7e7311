"""Writes the residual of a result that is already finished, by subtracting that very result.

Denoising again would take longer, and a later revision would give another result.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT, residual_of
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.tiles import Region, region_shape, tile_grid

from .job import Job
from .outputs import Output
from .streaming import Drafts, heartbeat
from .workspace import Workspace


def add_residual(job: Job, image: Any, report: Report, notify: Notify) -> None:
    """Write the residual of a job whose result is finished."""
    result, residual, layout = job.outputs[RESULT], job.outputs[RESIDUAL], job.layout
    grid = tile_grid(layout, Tiling(halo=0))
    with Workspace(residual.path, job.overwrite) as space, Source(result.path) as stored:
        space.resume(job, notify)
        space.clear()
        drafts = Drafts(job, {RESIDUAL: space}, job.finished[RESULT], grid, notify)
        for done, index in enumerate(grid):
            report(done, len(grid))
            tile = grid.tile(index)
            denoised = _read_back(stored.scenes[0].data, result, tile)
            drafts.write(tile, {RESIDUAL: residual_of(image[tile], denoised, layout)})
        drafts.finish(heartbeat(report, 1))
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
