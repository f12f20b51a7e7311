"""`wlpgsr noise`: print, save and plot the noise models of a file, or of a whole experiment."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from napari_wlpgsr.batch.input_file import InputFile
from napari_wlpgsr.batch.inputs import find_inputs, passed_over
from napari_wlpgsr.batch.listing import list_files
from napari_wlpgsr.batch.parts import Part, Request
from napari_wlpgsr.batch.protection import check_not_input, check_replaceable, real_path
from napari_wlpgsr.batch.shared_noise import MOST_SAMPLED, Member, groups_of, measure_group
from napari_wlpgsr.batch.wording import listed
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.noise.estimate import Measurement
from napari_wlpgsr.noise.storage import save_noise
from napari_wlpgsr.options import OptionError
from napari_wlpgsr.pipeline.estimation import draw_sample, measure_channels
from napari_wlpgsr.pipeline.pooling import misfits
from napari_wlpgsr.pipeline.sampling import Sample

from .inputs import for_each_part
from .messages import plain, say, say_warnings

_MOST_PLOTTED_CHANNELS = 16


def report_noise(
    given: Sequence[Location],
    request: Request,
    *,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
) -> bool:
    """Report the models that `--shared-noise` would use. Return whether all inputs were good."""
    if plot:
        from .figures import check_picture_name

        check_picture_name(plot)
        if output and real_path(output) == real_path(plot):
            raise OptionError("The model and the plot need different names.")
    inputs, no_images = find_inputs(given)
    with contextlib.ExitStack() as opened:
        files = list_files(inputs, request, opened, say_warnings)
        read = {path for file in files for path in file.files}
        for path in filter(None, (output, plot)):
            check_not_input(path, read)
            check_replaceable(path, overwrite)
        say_warnings(*passed_over(no_images, read))
        group, *others = groups_of(files) or [[]]
        for other in others:
            message = f"Left out, as their channels differ from the rest: {listed(other, 3)}."
            say_warnings(Diagnostic(message))
        measurements = _measured(files, group)
    if measurements:
        _show(measurements, group, output, plot)
    return not any(file.problem for file in files)


def _measured(files: list[InputFile], group: list[Member]) -> list[Measurement]:
    """Every image of the group is then held against the models, as it is when it is denoised."""
    parts = {member.part for member in group}
    without_defects: dict[Part, tuple[Sequence[Diagnostic], list[Measurement]]] = {}

    def keep(part: Part, sample: Sample, own: list[Measurement]) -> None:
        if not any(sample.defects):
            without_defects[part] = sample.diagnostics, own

    found = measure_group(group, say_warnings, on_image=keep) if len(group) > 1 else []
    models = [measurement.model for measurement in found]
    if any(model.defects for model in models):
        without_defects.clear()  # The shared defects are repaired in every image.

    def check(file: InputFile, part: Part) -> None:
        if part not in parts:
            return
        pixels = file.pixels_of(part, say_warnings)
        if part in without_defects:
            diagnostics, own = without_defects[part]
        else:
            options = part.options.replace(noise=models or None)
            sample = draw_sample(pixels, part.layout, options)
            diagnostics, own = sample.diagnostics, measure_channels(sample, options.correlated)
        odd, where = misfits(own, models) if models else [], str(Member(file, part))
        say_warnings(*(told._replace(file=where) for told in (*diagnostics, *odd)))
        if not found:
            found.extend(own)

    for_each_part(files, check)
    return found


def _show(
    measurements: list[Measurement], group: list[Member], output: Path | None, plot: Path | None
) -> None:
    if len(group) > 1:
        sampled = f", estimated from {MOST_SAMPLED} of them" * (len(group) > MOST_SAMPLED)
        say(f"One noise model per channel for {len(group):,} images{sampled}.")
    names = [f"Channel {number}" for number in range(len(measurements))]
    if len(given := group[0].part.scene.metadata.channel_names) == len(names):
        names = [f"{name} ({own})" for name, own in zip(names, given, strict=True)]
    for name, measurement in zip(names, measurements, strict=True):
        for line in f"{plain(name)}: {measurement.model}".splitlines():
            say(line)
    if output:
        save_noise([measurement.model for measurement in measurements], output)
        say(f"Saved the noise model to {output}")
    if plot:
        from .figures import noise_figure

        shown = slice(_MOST_PLOTTED_CHANNELS)
        noise_figure(measurements[shown], list(map(plain, names[shown]))).savefig(plot)
        cut = f" of the first {shown.stop} channels" * (len(names) > shown.stop)
        say(f"Saved the plot{cut} to {plot}")
