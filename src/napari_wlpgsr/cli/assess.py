"""`wlpgsr assess`: a line for each channel of each scene of each input."""

import contextlib
from collections.abc import Sequence

from napari_wlpgsr.batch.input_file import InputFile
from napari_wlpgsr.batch.inputs import find_inputs, passed_over
from napari_wlpgsr.batch.listing import list_files
from napari_wlpgsr.batch.parts import Part, Request
from napari_wlpgsr.batch.runner import check_nothing_given
from napari_wlpgsr.batch.shared_noise import groups_of, measure_group
from napari_wlpgsr.batch.wording import channel_labels
from napari_wlpgsr.diagnostics import Diagnostic
from napari_wlpgsr.io.location import Location
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.plan import plan_and_sample
from napari_wlpgsr.quality.assessing import assess_plan

from .inputs import for_each_part
from .messages import say, say_warnings

_IS_RESULT = (
    "It is a result of denoising, so these figures do not say how far it can be trusted. Assess "
    "the raw image instead, with the same options."
)


def assess_all(given: Sequence[Location], request: Request, *, shared_noise: bool) -> bool:
    """Assess each input, go on after a bad one, and return whether all succeeded."""
    if shared_noise:
        check_nothing_given(request.options)
    inputs, no_images = find_inputs(given)
    with contextlib.ExitStack() as opened:
        files = list_files(inputs, request, opened, say_warnings)
        shared: dict[Part, list[NoiseModel]] = {}
        for group in groups_of(files) if shared_noise else ():
            models = [measurement.model for measurement in measure_group(group, say_warnings)]
            shared |= {member.part: models for member in group}
        succeeded = for_each_part(files, lambda file, part: _assess(file, part, shared.get(part)))
    say_warnings(*passed_over(no_images, {path for file in files for path in file.files}))
    return succeeded


def _assess(file: InputFile, part: Part, shared: list[NoiseModel] | None) -> None:
    image, layout, known = file.pixels_of(part, say_warnings), part.layout, part.scene.metadata
    plan, _ = plan_and_sample(image, layout, part.options, shared)
    found = assess_plan(image, plan, pixel_size=part.scene.pixel_size)
    if known.record:
        say_warnings(Diagnostic(_IS_RESULT, file=file.path))
    say(f"{file.path}" + f", {part.label}" * bool(part.label))
    for channel, label in channel_labels(layout.axes, len(found), known.channel_names).items():
        for line in str(found[channel]).splitlines():
            say(f"  {label}: {line}" if label and not line.startswith(" ") else f"  {line}")
