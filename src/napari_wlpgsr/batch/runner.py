"""From what was asked of a batch to its jobs, which are then run."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import format_of_file, named_format
from napari_wlpgsr.options import OptionError, Options
from napari_wlpgsr.pipeline.ahead import compile_ahead
from napari_wlpgsr.pipeline.cluster import connected
from napari_wlpgsr.pipeline.contents import contents_of
from napari_wlpgsr.pipeline.progress import Progress, reporter
from napari_wlpgsr.pipeline.running import check_running

from .execution import BatchRun
from .finished import FinishedOutputs
from .input_file import InputFile
from .inputs import find_inputs, passed_over
from .listing import list_files
from .outputs import as_target, is_folder
from .parts import Request
from .planning import Planner
from .protection import real_path
from .report import Listener
from .selection import Select


def run_batch(
    sources: Sequence[Location],
    output: str | os.PathLike[str],
    listener: Listener,
    /,
    *,
    residual: bool = False,
    uncertainty: bool = False,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    stack: str | None = None,
    scenes: str | None = None,
    select: Select = None,
    shared_noise: bool = False,
    axes: str | None = None,
    format: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **keywords: Any,
) -> None:
    """Denoise every input, and report how each ended, in order. A bad file does not raise."""
    check_running(workers, progress)
    request = Request.checked(Options.from_keywords(keywords), axes, stack, select)
    together = _are_together(scenes)
    if shared_noise:
        check_nothing_given(request.options)
    report_file = None
    if report is not None:
        from .reporting.report_file import ReportFile

        report_file = ReportFile(report)
    target = as_target(output)
    to_folder = is_folder(target)
    chosen = _checked_format(format, None if to_folder else target)
    if chosen and not chosen.holds_floats and request.options.dtype is None:
        request = request._replace(options=request.options.replace(dtype="same"))
    contents = contents_of(residual=residual, uncertainty=uncertainty)
    planner = Planner(target, to_folder, chosen, contents, overwrite, together, shared_noise)
    inputs, no_images = find_inputs(sources)
    if len(inputs) > 1 and not (to_folder or stack):
        raise InputError(
            f"With several inputs the output must be a folder, not {target}. If they form one "
            "time-lapse or z-stack, use --stack T or Z (stack=)."
        )
    inputs = [found for found in inputs if not planner.is_earlier_output(found)] or inputs
    folder = target if to_folder else target.parent
    with contextlib.ExitStack() as opened:
        files = list_files(inputs, request, opened, listener.notify, listener.checkpoint)
        planner.plan(files)
        used = {real_path(folder), *(path for file in files for path in file.files)}
        if report_file:
            used.add(real_path(report_file.path))
            opened.enter_context(report_file.covering(files))
        listener.notify(*passed_over(no_images, used))
        finished = FinishedOutputs(files, folder, overwrite)
        client = opened.enter_context(connected(scheduler, listener.notify))
        advance = opened.enter_context(reporter(progress))
        finished.begin(listener)
        if scenes is None:
            _offer_together(files, listener)
        if client is None and any(file.pending for file in files):
            compile_ahead(workers)
        if shared_noise:
            from .shared_noise import share_noise

            share_noise(files, listener)
        BatchRun(files, listener, advance, workers, client, report_file).run()
    # After a full disk, say, the run is still to be repeated.
    if not any(isinstance(file.problem, OSError) and file.problem.errno for file in files):
        finished.end()


def check_nothing_given(options: Options) -> None:
    """For a run that is to measure one noise model for all its inputs."""
    if options.noise is not None:
        raise OptionError(
            "--shared-noise (shared_noise=True) estimates the noise, so it cannot be combined "
            "with --sigma or --noise (noise=). Noise that you give already applies to all inputs."
        )


def _are_together(scenes: object) -> bool:
    if not (scenes is None or str(scenes).lower() in ("separate", "together")):
        raise OptionError(f"scenes must be 'separate' or 'together', not {scenes!r}.")
    return str(scenes).lower() == "together"


def _offer_together(files: list[InputFile], listener: Listener) -> None:
    """Once for a batch. Only a plate loses something, so only a plate gets a warning."""
    split = [file for file in files if len(file.jobs) > 1 and file.pending]
    if plate := next((file for file in split if file.parts[0].scene.metadata.well), None):
        message = (
            f"{plate.path} is a plate, and each of its {len(plate.jobs):,} fields gets an output "
            "of its own. To keep the plate, use --scenes together (scenes='together')."
        )
        listener.notify(Diagnostic(message, file=plate.path))
    elif split:
        listener.advise(
            f"each of the {len(split[0].jobs):,} scenes of {split[0].path} gets an output of its "
            "own. --scenes together writes them to one output."
        )


def _checked_format(name: str | None, file: Path | None) -> WritableFormat | None:
    try:
        named = None if name is None else named_format(name)
        return named if file is None else format_of_file(file, named)
    except InputError as error:
        raise OptionError(str(error)) from None
