"""From an array's sample to the noise model of each channel."""

import dataclasses
import warnings

from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.noise.colour import with_colour_correlation
from napari_wlpgsr.noise.drift import measure_drifting_noise
from napari_wlpgsr.noise.estimate import Measurement, measure_noise, planes_disagree
from napari_wlpgsr.noise.model import NoiseModel, NoiseWarning
from napari_wlpgsr.options import Options

from .axes import UNNAMED
from .repairs import prepare_repairs
from .sampling import Sample

_DISAGREE = (
    "the planes along an unnamed axis differ in their noise, but share one model; "
    "if they are channels, say so with axes"
)


@one_blas_thread()
def measure_channels(sample: Sample, options: Options | None = None) -> list[Measurement]:
    """Find every channel's defects, and the noise that they leave. Alpha gets a model without any.

    Of the options, only the camera and its origin count.
    """
    layout = sample.layout
    defects = prepare_repairs(sample, options or Options()).defects
    found: dict[int, Measurement] = {}
    unnamed_stack = any(layout.axes[axis] == UNNAMED for axis in layout.stack_axes)
    measure = measure_drifting_noise if layout.plane_count > 2 else measure_noise
    for channels, samples in sample:
        if layout.has_alpha:
            found[channels.pop()] = Measurement(NoiseModel.gaussian(0))
            samples.pop()
        measurements = []
        for windows in samples:
            sample.checkpoint()
            measurements.append(measure(windows))
        models = [each.model for each in measurements]
        if layout.is_colour:
            models = with_colour_correlation(models, samples)
        for channel, windows, measured, model in zip(
            channels, samples, measurements, models, strict=True
        ):
            doubts = (_DISAGREE,) if unnamed_stack and planes_disagree(windows, model) else ()
            # Without noise to measure them against, the lines and dots of a drawing are no defects.
            named = Defects() if model.noiseless else defects[channel]
            noted = dataclasses.replace(
                model, doubts=model.doubts + doubts, defects=named, estimated=True
            )
            found[channel] = measured._replace(model=noted)
    return [found[channel] for channel in range(layout.channel_count)]


def estimated_models(sample: Sample, options: Options | None = None) -> list[NoiseModel]:
    """Estimate each channel's noise, and warn of each doubt."""
    models = [measurement.model for measurement in measure_channels(sample, options)]
    for number, model in enumerate(models):
        for doubt in model.doubts:
            where = f" in channel {number}" if len(models) > 1 else ""
            outcome = "It is left unchanged" if model.noiseless else "Denoising may be too weak"
            message = f"Doubtful noise estimate{where}: {doubt}. {outcome}; "
            message += "you can give the noise yourself."
            warnings.warn(message, NoiseWarning, stacklevel=4)
    return models
