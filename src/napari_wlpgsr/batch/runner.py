"""From what was asked of a batch to its plans, which are then run."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_wlpgsr.errors import InputError
from napari_wlpgsr.io.output import stored_record
from napari_wlpgsr.io.protocol import WritableFormat
from napari_wlpgsr.io.registry import format_of_file, named_format, split_name
from napari_wlpgsr.options import OptionError, Options
from napari_wlpgsr.pipeline.axes import parse_axes
from napari_wlpgsr.pipeline.cluster import connected
from napari_wlpgsr.pipeline.progress import Checkpoint, Progress, reporter
from napari_wlpgsr.pipeline.running import check_running

from .execution import BatchRun, Callbacks
from .finished import FinishedOutputs
from .inputs import Input, find_inputs, paths_of, warn_of_passed_over
from .outputs import as_target, is_folder
from .planning import BatchOptions, plan_batch, plan_stack
from .protection import real_path
from .report import FileReport
from .streaming import RunOptions


def run_batch(
    sources: Sequence[Path],
    output: str | os.PathLike[str],
    on_report: Callable[[FileReport], None],
    checkpoint: Checkpoint = lambda: None,
    on_similar_planes: Callable[[Path], None] | None = None,
    /,
    *,
    residual: bool = False,
    overwrite: bool = False,
    stack: str | None = None,
    axes: str | None = None,
    format: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **keywords: Any,
) -> None:
    """Denoise every input, and report how each ended, in order. A bad file does not raise.

    `on_similar_planes` is told the first input whose planes are denoised alone although they have
    something in common. All callbacks run in the calling thread; warnings come from others.
    """
    check_running(workers, progress)
    check_axes(axes)
    options, stack = Options.from_keywords(keywords), checked_stack(stack)
    target = as_target(output)
    to_folder = is_folder(target)
    chosen = _checked_format(format, None if to_folder else target)
    if chosen and not chosen.holds_floats and options.dtype is None:
        options = options.replace(dtype="same")
    batch = BatchOptions(target, to_folder, chosen, residual, axes, options)
    inputs, passed_over = find_inputs(sources)
    if len(inputs) > 1 and not (to_folder or stack):
        raise InputError(
            f"With several inputs the output must be a folder, not {target}. If they are the "
            "planes of one recording, use --stack T or Z (stack=)."
        )
    inputs = [each for each in inputs if not _is_earlier_output(each, batch)] or inputs
    folder = target if to_folder else target.parent
    with contextlib.ExitStack() as opened:
        if stack and inputs:
            from .stack.files import FileStack

            files = FileStack(paths_of(inputs), stack, axes, checkpoint)
            plans = [plan_stack(opened.enter_context(files), batch)]
        else:
            plans = plan_batch(inputs, batch, checkpoint)
        warn_of_passed_over(passed_over, {real_path(folder), *(f for p in plans for f in p.files)})
        finished = FinishedOutputs(plans, folder, overwrite)
        client = opened.enter_context(connected(scheduler))
        report = opened.enter_context(reporter(progress))
        finished.begin()
        callbacks = Callbacks(on_report, report, checkpoint, on_similar_planes)
        BatchRun(plans, finished, RunOptions(overwrite, workers, client), callbacks).run()
    # After a full disk, say, the run is still to be repeated.
    if not any(isinstance(plan.problem, OSError) and plan.problem.errno for plan in plans):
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


def _is_earlier_output(found: Input, batch: BatchOptions) -> bool:
    """A folder or a pattern such as "**" also finds what an earlier run wrote."""
    if batch.is_folder:
        near = not found.named and real_path(batch.target) in real_path(found.path).parents
    else:  # The shell's "*.tif" names a stack's output beside its frames.
        stem = split_name(batch.target)[0]
        near = split_name(found.path)[0] in (stem, f"{stem}_residual")
        near = near and real_path(found.path).parent == real_path(batch.target).parent
    return near and bool(stored_record(found.path))
