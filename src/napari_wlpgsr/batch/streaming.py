"""Denoises one scene into its outputs, tile by tile."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from napari_wlpgsr.io.scene import Scene
from napari_wlpgsr.io.writer import OutputSpec, Writer
from napari_wlpgsr.noise.storage import from_record
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.plan import Plan, plan_from_sample
from napari_wlpgsr.pipeline.progress import Checkpoint, Report
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.sampling import Sample
from napari_wlpgsr.pipeline.tiles import Index, Region
from napari_wlpgsr.pipeline.work import Results

from .outputs import RESIDUAL, Output
from .request import Request
from .workspace import Workspace

_REPORT_SECONDS = 0.2
_STEPS = 10_000


class SceneTask(NamedTuple):
    """One scene, and the outputs to make of it."""

    scene: Scene
    options: Options
    outputs: dict[int, Output]
    """What is still to write, at `RESULT` and `RESIDUAL`."""
    source_name: str
    request: Request | None = None
    """Without one, nothing is kept to resume from."""


class RunOptions(NamedTuple):
    """How the work is done, which does not change the result."""

    overwrite: bool = False
    workers: int | None = None
    client: Any = None
    on_plan: Callable[[Plan, Sample], None] = lambda plan, sample: None
    """Called before the first tile, with the sample that the plan was made from."""


def denoise_scene(task: SceneTask, run: RunOptions, report: Report) -> Plan:
    """Write the outputs, going on from whatever an earlier run of the same request left."""
    with contextlib.ExitStack() as stack:
        # Made before computing, so that an unwritable folder costs no time.
        spaces = {
            part: stack.enter_context(Workspace(output.path, run.overwrite))
            for part, output in task.outputs.items()
        }
        for space in spaces.values():
            space.resume(task.request)
        earlier = next((space.record for space in spaces.values() if space.record), None)
        options = task.options
        if earlier:
            models = from_record(earlier["noise"], "The resume state")
            options = options.replace(noise=models, across=earlier["across"])
        layout = Layout(task.scene.axes, task.scene.data.shape)
        sample = Sample(task.scene.data, layout, heartbeat(report, 0))
        plan = plan_from_sample(sample, options)
        if unfinished := {part: space for part, space in spaces.items() if not space.finished}:
            run.on_plan(plan, sample)
            del sample  # Its memory is better spent on tiles.
            _write(task, plan, unfinished, run, report)
        for space in reversed(spaces.values()):
            space.publish()
    report(_STEPS, _STEPS)
    return plan


def _write(
    task: SceneTask, plan: Plan, spaces: dict[int, Workspace], run: RunOptions, report: Report
) -> None:
    resumed = all(space.record for space in spaces.values())
    records = {part: output_record(task, part, provenance(plan)) for part in spaces}
    writers = {}
    for part, space in spaces.items():
        writers[part] = open_writer(task.outputs[part], space, records[part], plan.grid.tile_shape)
        if task.outputs[part].format.resumes and task.request:
            space.remember(records[part])

    def deliver(region: Region, results: Results) -> None:
        for part, writer in writers.items():
            writer.write(*task.outputs[part].placement.block(region, results[part]))

    tiles = _missing(task, writers, plan, heartbeat(report, 0)) if resumed else plan.grid
    share = len(tiles) / len(plan.grid)
    stream(
        task.scene.data,
        plan,
        tiles,
        deliver,
        residual=RESIDUAL in writers,
        workers=run.workers,
        progress=lambda done, total: report(_steps(1 - share + share * done / total), _STEPS),
        client=run.client,
    )
    for part, writer in writers.items():
        writer.finish(heartbeat(report, 1))
        spaces[part].mark_finished(records[part])


def output_record(task: SceneTask, part: int, made_by: dict[str, Any]) -> dict[str, Any]:
    """A provenance record, with the keys that only files have."""
    placement, known = task.outputs[part].placement, task.scene.metadata
    source = {
        "name": task.source_name,
        "scene": known.name,
        "shape": list(task.scene.data.shape),
        "steps": {axis: list(step) for axis, step in known.steps.items()},
        "channel_names": list(known.channel_names),
        "info": known.info,
    }
    return {
        **made_by,
        "content": ("result", "residual")[part],
        "stored_axes": placement.axes,
        "stored_order": list(placement.sources),
        "source": source,
        "request": task.request and task.request.digest,
    }


def open_writer(
    output: Output, space: Workspace, record: dict[str, Any], tile_shape: tuple[int, ...]
) -> Writer:
    """Begin an output in its workspace, or reopen the one that is there."""
    placement = output.placement
    scene = placement.scene(output.scene)
    spec = OutputSpec(space.path, scene, json.dumps(record), placement.pick(tile_shape))
    return output.format.create(spec)


def _missing(
    task: SceneTask, writers: dict[int, Writer], plan: Plan, checkpoint: Checkpoint
) -> list[Index]:
    missing = []
    for index in plan.grid:
        checkpoint()
        tile = plan.grid.tile(index)
        found = [
            each.has(task.outputs[part].placement.pick(tile)) for part, each in writers.items()
        ]
        if not all(found):
            missing.append(index)
    return missing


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
