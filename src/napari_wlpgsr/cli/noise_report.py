"""`wlpgsr noise`: print, save and plot a file's noise models."""

from pathlib import Path

from napari_wlpgsr.batch.protection import check_not_input, check_replaceable, real_path
from napari_wlpgsr.batch.runner import check_axes, checked_stack
from napari_wlpgsr.batch.stack.files import FileStack
from napari_wlpgsr.diagnostics import warn
from napari_wlpgsr.noise.storage import save_noise
from napari_wlpgsr.options import OptionError, Options
from napari_wlpgsr.pipeline.arrays import open_array
from napari_wlpgsr.pipeline.estimation import draw_sample, measure_channels

from .inputs import open_input
from .messages import plain, say

_MOST_PLOTTED_CHANNELS = 16


def report_noise(
    source: Path,
    options: Options,
    *,
    output: Path | None,
    plot: Path | None,
    axes: str | None,
    stack: str | None,
    overwrite: bool,
) -> None:
    """Report on the file's first image."""
    check_axes(axes)
    if plot:
        from .figures import check_picture_name, noise_figure

        check_picture_name(plot)
        if output and real_path(output) == real_path(plot):
            raise OptionError("The model and the plot need different names.")
    with open_input(source, checked_stack(stack), axes) as opened:
        warn(*opened.diagnostics(axes_given=axes is not None))
        for path in filter(None, (output, plot)):
            check_not_input(path, opened.files)
            check_replaceable(path, overwrite)
        scenes, scene = opened.scenes, opened.scenes[0]
        has_its_axes = axes is None or isinstance(opened, FileStack)
        sample = draw_sample(*open_array(scene.data, scene.axes if has_its_axes else axes), options)
        warn(*sample.diagnostics)
        measurements = measure_channels(sample, options.correlated)
    if len(scenes) > 1:
        say(f"{source} holds {len(scenes)} images. This is the first one's noise.")
    names = [f"Channel {number}" for number in range(len(measurements))]
    if len(scene.metadata.channel_names) == len(names):
        names = [
            f"{name} ({given})"
            for name, given in zip(names, scene.metadata.channel_names, strict=True)
        ]
    for name, measurement in zip(names, measurements, strict=True):
        for line in f"{plain(name)}: {measurement.model}".splitlines():
            say(line)
    if output:
        save_noise([measurement.model for measurement in measurements], output)
        say(f"Saved the model to {output}")
    if plot:
        shown = slice(_MOST_PLOTTED_CHANNELS)
        noise_figure(measurements[shown], list(map(plain, names[shown]))).savefig(plot)
        cut = f" of the first {shown.stop} channels" * (len(names) > shown.stop)
        say(f"Saved the plot{cut} to {plot}")
