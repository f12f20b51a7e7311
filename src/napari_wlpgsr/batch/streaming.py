"""Runs one job: denoises its scene into its outputs, tile by tile."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Notify
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.pipeline.contents import RESULT, Results
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.sampling import Sample
from napari_wlpgsr.pipeline.tiles import Grid, Index, Region

from .job import Job
from .workspace import Workspace

REPORT_SECONDS = 0.2
_STEPS = 10_000


class Drafts:
    """A job's unfinished outputs, each in its workspace. It reopens those that are there."""

    def __init__(
        self,
        job: Job,
        spaces: dict[str, Workspace],
        made_by: dict[str, Any],
        grid: Grid,
        notify: Notify,
    ) -> None:
        self._job, self._spaces, self._grid = job, spaces, grid
        self._records = {content: job.record_of(content, made_by) for content in spaces}
        self._writers: dict[str, Writer] = {}
        for content, space in spaces.items():
            _, format, scene, placement, container, _ = job.outputs[content]
            text, tile_shape = json.dumps(self._records[content]), placement.pick(grid.tile_shape)
            placed, name = placement.scene(scene), (container or space.target).name
            spec = OutputSpec(space.path, placed, text, tile_shape, notify, name, bool(container))
            self._writers[content] = format.create(spec)

    def keep_for_resuming(self) -> None:
        """From now on, an interrupted run leaves those whose format can be resumed."""
        for content, space in self._spaces.items():
            if self._job.outputs[content].format.resumes:
                space.remember(self._records[content])

    def missing_tiles(self, checkpoint: Checkpoint) -> list[Index]:
        """Those that an earlier run has not written into every output."""
        missing = []
        for index in self._grid:
            checkpoint()
            tile, outputs = self._grid.tile(index), self._job.outputs
            found = [w.has(outputs[name].placement.pick(tile)) for name, w in self._writers.items()]
            if not all(found):
                missing.append(index)
        return missing

    def write(self, region: Region, results: Results) -> None:
        """Write one tile."""
        for content, writer in self._writers.items():
            writer.write(*self._job.outputs[content].placement.block(region, results[content]))

    def finish(self, checkpoint: Checkpoint) -> None:
        """Complete the outputs, which then lack only their names."""
        for content, writer in self._writers.items():
            writer.finish(checkpoint)
            self._spaces[content].mark_finished(self._records[content])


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
            content: stack.enter_context(Workspace(output.path, job.overwrite))
            for content, output in job.pending.items()
        }
        for space in spaces.values():
            space.resume(job.has_made, notify)
        records = [job.finished.get(RESULT), *(space.record for space in spaces.values())]
        plan, sample = job.plan(image, next(filter(None, records), None), heartbeat(report, 0))
        notify(*plan.diagnostics)
        if unfinished := {name: space for name, space in spaces.items() if not space.finished}:
            on_plan(plan, sample)
            del sample  # Its memory is better spent on tiles.
            resumed = all(space.record for space in unfinished.values())
            drafts = Drafts(job, unfinished, provenance(plan, job.options), plan.grid, notify)
            if job.digest:
                drafts.keep_for_resuming()
            tiles = drafts.missing_tiles(heartbeat(report, 0)) if resumed else plan.grid
            left = len(tiles) / len(plan.grid)
            diagnostics = stream(
                image,
                plan,
                tiles,
                drafts.write,
                contents=tuple(unfinished),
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
        if time.monotonic() - last > REPORT_SECONDS:
            last = time.monotonic()
            report(_steps(share), _STEPS)

    return beat
