"""`wlpgsr assess`: a line for each channel of each scene of each input."""

from collections.abc import Sequence
from pathlib import Path

from napari_wlpgsr.batch.inputs import find_inputs, passed_over, paths_of
from napari_wlpgsr.batch.planning import options_by_scene
from napari_wlpgsr.batch.protection import real_path
from napari_wlpgsr.batch.report import FileReport
from napari_wlpgsr.batch.runner import check_axes, checked_stack
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.batch.wording import channel_labels
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.io.errors import EXPECTED_ERRORS
from napari_wlpgsr.io.source import Source
from napari_wlpgsr.options import Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.plan import make_plan
from napari_wlpgsr.quality.assessing import assess_plan

from .messages import say, say_warnings

_IS_RESULT = (
    "It is a result of denoising, so these figures do not say how far it can be trusted. "
    "Assess the raw image, with the options that made this one."
)


def assess_all(
    given: Sequence[Path], options: Options, axes: str | None, stack: str | None
) -> bool:
    """Assess each input, go on after a bad one, and return whether all succeeded."""
    check_axes(axes)
    stack = checked_stack(stack)
    inputs, no_images = find_inputs(given)
    succeeded, covered = True, set[Path]()
    for group in [inputs] if stack else ([found] for found in inputs):
        # One file of a set gives the images of all.
        if real_path(group[0].path) in covered:
            continue
        try:
            paths = paths_of(group)
            with FileStack(paths, stack, axes) if stack else Source(paths[0]) as source:
                covered.update([real_path(paths[0]), *source.files])
                say_warnings(*source.diagnostics(axes_given=axes is not None))
                # A stack's scene already has the axes that were asked for.
                _assess_scenes(source, options, None if stack else axes)
        except EXPECTED_ERRORS as error:
            say(f"Error: {FileReport(group[0].path, [], error=error, files=len(group))}", err=True)
            succeeded = False
    say_warnings(*passed_over(no_images, covered))
    return succeeded


def _assess_scenes(source: Source | FileStack, asked: Options, axes: str | None) -> None:
    for number, options in enumerate(options_by_scene(source, axes, asked, say_warnings)):
        scene = source.scenes[number]
        image, layout = open_array(scene.data, axes or scene.axes, options.across)
        plan, known = make_plan(image, layout, options), scene.metadata
        found = assess_plan(image, plan, pixel_size=scene.with_axes(layout.axes).pixel_size)
        if known.record:
            say_warnings(Diagnostic(_IS_RESULT, file=source.path))
        which = f", scene {number}" + f" ({known.name})" * bool(known.name)
        say(f"{source.path}{which * (len(source.scenes) > 1)}")
        for channel, label in channel_labels(layout.axes, len(found), known.channel_names).items():
            for line in str(found[channel]).splitlines():
                say(f"  {label}: {line}" if label and not line.startswith(" ") else f"  {line}")
