"""Runs one job: denoises its scene into its outputs, tile by tile."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.noise.storage import from_record
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.contents import Results, contents_of
from napari_wlpgsr.pipeline.estimation import draw_sample
from napari_wlpgsr.pipeline.plan import Plan, plan_from_sample
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.sampling import Sample
from napari_wlpgsr.pipeline.tiles import Grid, Index, Region

from .job import Job
from .outputs import RESIDUAL
from .workspace import Workspace

_REPORT_SECONDS = 0.2
_STEPS = 10_000


class Drafts:
    """A job's unfinished outputs, each in its workspace. It reopens those that are there."""

    def __init__(
        self,
        job: Job,
        spaces: dict[int, Workspace],
        made_by: dict[str, Any],
        grid: Grid,
        notify: Notify,
    ) -> None:
        self._job, self._spaces, self._grid = job, spaces, grid
        self._records = {part: job.record_of(part, made_by) for part in spaces}
        self._writers: dict[int, Writer] = {}
        for part, space in spaces.items():
            _, format, scene, placement = job.outputs[part]
            text, tile_shape = json.dumps(self._records[part]), placement.pick(grid.tile_shape)
            spec = OutputSpec(space.path, placement.scene(scene), text, tile_shape, notify)
            self._writers[part] = format.create(spec)

    def keep_for_resuming(self) -> None:
        """From now on, an interrupted run leaves those whose format can be resumed."""
        for part, space in self._spaces.items():
            if self._job.outputs[part].format.resumes:
                space.remember(self._records[part])

    def missing_tiles(self, checkpoint: Checkpoint) -> list[Index]:
        """Those that an earlier run has not written into every output."""
        missing = []
        for index in self._grid:
            checkpoint()
            tile, outputs = self._grid.tile(index), self._job.outputs
            found = [w.has(outputs[part].placement.pick(tile)) for part, w in self._writers.items()]
            if not all(found):
                missing.append(index)
        return missing

    def write(self, region: Region, results: Results) -> None:
        """Write one tile."""
        for part, writer in self._writers.items():
            writer.write(
                *self._job.outputs[part].placement.block(
                    region, results[contents_of(residual=True)[part]]
                )
            )

    def finish(self, checkpoint: Checkpoint) -> None:
        """Complete the outputs, which then lack only their names."""
        for part, writer in self._writers.items():
            writer.finish(checkpoint)
            self._spaces[part].mark_finished(self._records[part])


def run_job(
    job: Job,
    image: Any,
    report: Report,
    notify: Notify,
    workers: int | None,
    client: Any = None,
    on_plan: Callable[[Plan, Sample], None] = lambda plan, sample: None,
) -> Plan:
    """Write the outputs, going on from whatever an earlier run of the same job left.

    `on_plan` is called before the first tile, with the sample that the plan was made from.
    """
    with contextlib.ExitStack() as stack:
        # Made before computing, so that an unwritable folder costs no time.
        spaces = {
            part: stack.enter_context(Workspace(output.path, job.overwrite))
            for part, output in job.pending.items()
        }
        for space in spaces.values():
            space.resume(job, notify)
        options = job.options
        if earlier := next((space.record for space in spaces.values() if space.record), None):
            models = from_record(earlier["noise"], "The resume state")
            options = options.replace(noise=models, across=earlier["across"])
        layout = Layout(job.scene.axes, job.scene.data.shape)
        sample = draw_sample(image, layout, options, heartbeat(report, 0))
        plan = plan_from_sample(sample, options)
        notify(*plan.diagnostics)
        if unfinished := {part: space for part, space in spaces.items() if not space.finished}:
            on_plan(plan, sample)
            del sample  # Its memory is better spent on tiles.
            resumed = all(space.record for space in unfinished.values())
            drafts = Drafts(job, unfinished, provenance(plan), plan.grid, notify)
            if job.digest:
                drafts.keep_for_resuming()
            tiles = drafts.missing_tiles(heartbeat(report, 0)) if resumed else plan.grid
            left = len(tiles) / len(plan.grid)
            diagnostics = stream(
                image,
                plan,
                tiles,
                drafts.write,
                contents=contents_of(residual=RESIDUAL in unfinished),
                workers=workers,
                progress=lambda done, total: report(_steps(1 - left + left * done / total), _STEPS),
                client=client,
            )
            notify(*diagnostics)
            drafts.finish(heartbeat(report, 1))
        for space in reversed(spaces.values()):
            space.publish()
    report(_STEPS, _STEPS)
    return plan


def _steps(share: float) -> int:
    return min(int(share * _STEPS), _STEPS - 1)


def heartbeat(report: Report, share: float) -> Checkpoint:
    """Reports no progress, a few times a second, so that the callback can cancel."""
    last = time.monotonic()

    def beat() -> None:
        nonlocal last
        if time.monotonic() - last > _REPORT_SECONDS:
            last = time.monotonic()
            report(_steps(share), _STEPS)

    return beat
