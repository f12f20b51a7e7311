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
from napari_wlpgsr.pipeline.plan import Plan, make_plan
from napari_wlpgsr.pipeline.progress import Report
from napari_wlpgsr.pipeline.provenance import provenance
from napari_wlpgsr.pipeline.running import stream
from napari_wlpgsr.pipeline.tiles import Index, Region
from napari_wlpgsr.pipeline.work import Results

from .outputs import Output
from .workspace import Workspace

_REPORT_SECONDS = 0.2
_STEPS = 10_000


class Order(NamedTuple):
    """One scene's work."""

    scene: Scene
    settings: Options
    outputs: dict[int, Output]
    """What is still to write: the result at 0, the residual at 1."""
    source_name: str
    request: str | None = None
    """A digest of the input and the settings. Without one, nothing is kept to resume from."""


class Running(NamedTuple):
    """How the work is done, which does not change the result."""

    overwrite: bool = False
    workers: int | None = None
    client: Any = None


def save_scene(order: Order, running: Running, report: Report) -> Plan:
    """Write the outputs, going on from whatever an earlier run of the same request left."""
    scene = order.scene
    with contextlib.ExitStack() as stack:
        # Made before computing, so that an unwritable folder costs no time.
        spaces = {
            part: stack.enter_context(Workspace(output.path, running.overwrite))
            for part, output in order.outputs.items()
        }
        earlier = [r for space in spaces.values() if (r := space.resumed_record(order.request))]
        settings = order.settings
        if earlier:
            settings = settings.replace(noise=from_record(earlier[0]["noise"], "The resume state"))
        job = make_plan(
            scene.data, Layout(scene.axes, scene.data.shape), settings, _heartbeat(report, 0)
        )
        writers = {part: _writer(order, part, spaces[part], job) for part in spaces}

        def deliver(region: Region, results: Results) -> None:
            for part, writer in writers.items():
                writer.write(*order.outputs[part].placement.block(region, results[part]))

        tiles = _missing(order, writers, job, _heartbeat(report, 0)) if earlier else job.grid
        share = len(tiles) / len(job.grid)
        stream(
            scene.data,
            job,
            tiles,
            deliver,
            residual=1 in writers,
            workers=running.workers,
            progress=lambda done, total: report(_steps(1 - share + share * done / total), _STEPS),
            client=running.client,
        )
        for writer in writers.values():
            writer.finish(_heartbeat(report, _steps(1)))
        for space in reversed(spaces.values()):
            space.publish()
    report(_STEPS, _STEPS)
    return job


def _writer(order: Order, part: int, space: Workspace, job: Plan) -> Writer:
    output, scene = order.outputs[part], order.scene
    source = {
        "name": order.source_name,
        "scene": scene.metadata.name,
        "shape": list(scene.data.shape),
        "steps": {axis: list(step) for axis, step in scene.metadata.steps.items()},
        "channel_names": list(scene.metadata.channel_names),
        "info": scene.metadata.info,
    }
    record = {
        **provenance(job),
        "content": ("result", "residual")[part],
        "stored_axes": output.placement.axes,
        "stored_order": list(output.placement.sources),
        "source": source,
        "request": order.request,
    }
    spec = OutputSpec(
        space.path,
        output.placement.scene(output.scene),
        json.dumps(record),
        output.placement.pick(job.grid.tile_shape),
    )
    writer = output.format.create(spec)
    if output.format.resumes and order.request:
        space.remember(record)
    return writer


def _missing(
    order: Order, writers: dict[int, Writer], job: Plan, checkpoint: Callable[[], None]
) -> list[Index]:
    missing = []
    for index in job.grid:
        checkpoint()
        tile = job.grid.tile(index)
        found = [
            each.has(order.outputs[part].placement.pick(tile)) for part, each in writers.items()
        ]
        if not all(found):
            missing.append(index)
    return missing


def _steps(share: float) -> int:
    return min(int(share * _STEPS), _STEPS - 1)


def _heartbeat(report: Report, done: int) -> Callable[[], None]:
    """Reports no progress, a few times a second, so that the callback can cancel."""
    last = time.monotonic()

    def beat() -> None:
        nonlocal last
        if time.monotonic() - last > _REPORT_SECONDS:
            last = time.monotonic()
            report(done, _STEPS)

    return beat
