"""From what was asked of a batch to its jobs, which are then run."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import format_of_file, named_format
from napari_wlpgsr.options import OptionError, Options
from napari_wlpgsr.pipeline.axes import parse_axes
from napari_wlpgsr.pipeline.cluster import connected
from napari_wlpgsr.pipeline.contents import contents_of
from napari_wlpgsr.pipeline.progress import Progress, reporter
from napari_wlpgsr.pipeline.running import check_running

from .execution import BatchRun
from .finished import FinishedOutputs
from .inputs import find_inputs, passed_over
from .outputs import as_target, is_folder
from .planning import Planner
from .protection import real_path
from .report import Listener


def run_batch(
    sources: Sequence[Path],
    output: str | os.PathLike[str],
    listener: Listener,
    /,
    *,
    residual: bool = False,
    uncertainty: bool = False,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    stack: str | None = None,
    axes: str | None = None,
    format: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **keywords: Any,
) -> None:
    """Denoise every input, and report how each ended, in order. A bad file does not raise."""
    check_running(workers, progress)
    check_axes(axes)
    options, stack = Options.from_keywords(keywords), checked_stack(stack)
    report_file = None
    if report is not None:
        from .reporting.report_file import ReportFile

        report_file = ReportFile(report)
    target = as_target(output)
    to_folder = is_folder(target)
    chosen = _checked_format(format, None if to_folder else target)
    if chosen and not chosen.holds_floats and options.dtype is None:
        options = options.replace(dtype="same")
    contents = contents_of(residual=residual, uncertainty=uncertainty)
    planner = Planner(target, to_folder, chosen, contents, overwrite, axes, options, listener)
    inputs, no_images = find_inputs(sources)
    if len(inputs) > 1 and not (to_folder or stack):
        raise InputError(
            f"With several inputs the output must be a folder, not {target}. If they are the "
            "planes of one recording, use --stack T or Z (stack=)."
        )
    inputs = [found for found in inputs if not planner.is_earlier_output(found)] or inputs
    folder = target if to_folder else target.parent
    with contextlib.ExitStack() as opened:
        if stack and inputs:
            files = [planner.plan_stack(inputs, stack, opened)]
        else:
            files = planner.plan_files(inputs)
        used = {real_path(folder), *(path for file in files for path in file.files)}
        if report_file:
            used.add(real_path(report_file.path))
            opened.enter_context(report_file.covering(files))
        listener.notify(*passed_over(no_images, used))
        finished = FinishedOutputs(files, folder, overwrite)
        client = opened.enter_context(connected(scheduler, listener.notify))
        advance = opened.enter_context(reporter(progress))
        finished.begin(listener)
        BatchRun(files, listener, advance, workers, client, report_file).run()
    # After a full disk, say, the run is still to be repeated.
    if not any(isinstance(file.problem, OSError) and file.problem.errno for file in files):
        finished.end()


def check_axes(axes: str | None) -> None:
    """Refuse axes that would fit no image."""
    if isinstance(axes, str):
        any_shape = (2,) * len(axes)
        try:
            parse_axes(axes, any_shape)
        except InputError as error:
            raise OptionError(str(error).replace(f"shape {any_shape}", "any image")) from None


def checked_stack(stack: object) -> str | None:
    """The letter of the axis along which files are stacked, if they are."""
    if stack is not None and not (isinstance(stack, str) and stack.upper() in ("T", "Z")):
        raise OptionError(f"stack must be 'T', 'Z' or None, not {stack!r}.")
    return stack and stack.upper()


def _checked_format(name: str | None, file: Path | None) -> WritableFormat | None:
    try:
        named = None if name is None else named_format(name)
        return named if file is None else format_of_file(file, named)
    except InputError as error:
        raise OptionError(str(error)) from None
