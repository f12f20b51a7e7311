"""Writes the residual of a result that is already finished, by subtracting that very result.

Denoising again would take longer, and a later revision would give another result.
"""

from typing import Any

from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.methods.protocol import Tiling
from napari_wlpgsr.pipeline.contents import RESIDUAL, RESULT, residual_of
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.tiles import tile_grid

from .job import Job
from .outputs import read_back
from .streaming import Drafts, heartbeat
from .workspace import Workspace


def add_residual(job: Job, image: Any, stored: Any, report: Report, notify: Notify) -> None:
    """Write the residual of a job whose result is finished. `stored` is that one's array."""
    result, residual, layout = job.outputs[RESULT], job.outputs[RESIDUAL], job.layout
    grid = tile_grid(layout, Tiling(halo=0))
    with Workspace(residual.path, job.overwrite) as space:
        space.resume(job.has_made, notify)
        space.clear()
        drafts = Drafts(job, {RESIDUAL: space}, job.finished[RESULT], grid, notify)
        for done, index in enumerate(grid):
            report(done, len(grid))
            tile = grid.tile(index)
            denoised = read_back(stored, result, tile)
            drafts.write(tile, {RESIDUAL: residual_of(image[tile], denoised, layout)})
        drafts.finish(heartbeat(report, 1))
        space.publish()
