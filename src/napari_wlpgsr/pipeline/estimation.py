"""From an array's sample to the noise model of each channel."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.errors import InputError
from napari_wlpgsr.noise.colour import with_colour_correlation
from napari_wlpgsr.noise.doubts import DISAGREE, ROUNDING, doubt_in_words
from napari_wlpgsr.noise.drift import measure_drifting_noise, planes_disagree
from napari_wlpgsr.noise.estimate import Measurement, measure_noise
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.options import Options

from .axes import UNNAMED, Layout
from .repairs import repaired_sample
from .sampling import Reader, Sample

# In under about half this share of the pixels, photons no longer show as shot noise.
_FEWEST_LIT = 0.02
_MOST_NAMED_CHANNELS = 4


@one_blas_thread()
def draw_sample(
    image: Any, layout: Layout, options: Options, checkpoint: Checkpoint = lambda: None
) -> Sample:
    """The sample of an array from `open_array`. Unless noise is given, its defects are sought."""
    given = options.models
    strengths_by_channel(options.strength, layout)  # A wrong count should cost no time.
    named = None if given is None else repaired_defects(models_by_channel(given, layout), options)
    return repaired_sample(Reader(image, layout, checkpoint), options, named)


def repaired_defects(models: Sequence[NoiseModel], options: Options) -> list[Defects]:
    """What a run with these models repairs in each channel."""
    return [model.defects if options.defects == "remove" else Defects() for model in models]


def models_by_channel(given: Sequence[NoiseModel], layout: Layout) -> list[NoiseModel]:
    """The models that the user gave, as one for each channel."""
    models = list(given)
    if len(models) == 1:
        return models * layout.channel_count
    if _alpha_is_last(layout) and len(models) + 1 == layout.channel_count:
        models.append(NoiseModel.gaussian(0))
    if len(models) != layout.channel_count:
        raise InputError(_miscounted("noise", len(models), layout))
    return models


def strengths_by_channel(given: float | Sequence[float], layout: Layout) -> tuple[float, ...]:
    """The strength that the user gave, as one for each channel."""
    if not isinstance(given, Sequence):
        return (given,) * layout.channel_count
    if not len(given) <= layout.channel_count <= len(given) + _alpha_is_last(layout):
        raise InputError(_miscounted("strength", len(given), layout))
    return (*given, 0.0)[: layout.channel_count]


def _alpha_is_last(layout: Layout) -> bool:
    """Whether a list with an entry for each channel may leave alpha out."""
    return layout.has_alpha and layout.channel_axes == (layout.samples,)


def _miscounted(option: str, count: int, layout: Layout) -> str:
    return (
        f"{option} has {count} entries, but the image has {layout.channel_count} "
        f"channel(s): its axes are {layout.axes!r} and its shape is {layout.shape}."
    )


@one_blas_thread()
def measure_channels(sample: Sample, correlated: bool | None) -> list[Measurement]:
    """Every channel's noise, with its defects named. Alpha gets a model without either."""
    layout = sample.layout
    found = [Measurement(NoiseModel.gaussian(0))] * layout.channel_count
    unnamed_stack = any(layout.axes[axis] == UNNAMED for axis in layout.stack_axes)
    measure = measure_drifting_noise if layout.plane_count > 2 else measure_noise
    sparse = []
    is_integer = sample.reader.image.dtype.kind in "iu"
    for channels, samples in sample:
        colours, measurements = samples[: len(samples) - layout.has_alpha], []
        for windows in colours:
            sample.reader.checkpoint()
            measurements.append(measure(windows, correlated))
        models = [measurement.model for measurement in measurements]
        if layout.is_colour:
            models = with_colour_correlation(models, colours)
        for channel, windows, measured, model in zip(
            channels, colours, measurements, models, strict=False
        ):
            doubts: tuple[str, ...] = (
                (DISAGREE,) if unnamed_stack and planes_disagree(windows, model) else ()
            )
            if correlated is None and is_integer and _is_only_rounding(model):
                doubts += (ROUNDING,)
            # Without noise to measure them against, the lines and dots of a drawing are no defects.
            named = Defects() if model.noiseless else sample.defects[channel]
            noted = dataclasses.replace(
                model, doubts=model.doubts + doubts, defects=named, estimated=True
            )
            found[channel] = measured._replace(model=noted)
            sparse += [channel] * _is_nearly_empty(windows, layout)
    return _with_borrowed_models(found, sparse, layout)


def _is_nearly_empty(windows: list[Doubles], layout: Layout) -> bool:
    """Whether a spectral band or a lifetime bin has too few photons to show its own noise."""
    if layout.bands is None or layout.axes[layout.bands] == "C":
        return False
    values = np.concatenate([window[0].ravel() for window in windows])
    return bool(np.mean(values > np.fmin.reduce(values)) < _FEWEST_LIT)


def _with_borrowed_models(
    found: list[Measurement], sparse: list[int], layout: Layout
) -> list[Measurement]:
    """Such a band takes the model of the nearest other one, which the same detector recorded."""
    step = math.prod(layout.shape[a] for a in layout.channel_axes if a > (layout.bands or 0))
    for channel in sparse:
        others = [n for n in range(channel % step, len(found), step) if n not in sparse]
        if others:
            nearest = found[others[np.argmin(np.abs(np.subtract(others, channel)))]]
            own = dataclasses.replace(nearest.model, defects=Defects())
            found[channel] = nearest._replace(model=own)
    return found


def estimate_models(
    sample: Sample, correlated: bool | None
) -> tuple[list[NoiseModel], list[Diagnostic]]:
    """Each channel's model, and a diagnostic for each of its doubts."""
    models = [measurement.model for measurement in measure_channels(sample, correlated)]
    return models, doubts_of(models)


def _is_only_rounding(model: NoiseModel) -> bool:
    """Whether integers have noise under half a step, and over more levels than single photons."""
    is_white = not (model.correlated or model.doubts or model.noiseless)
    return is_white and max(model.variances) < 0.25 and model.levels[-1] - model.levels[0] > 5


def doubts_of(models: Sequence[NoiseModel]) -> list[Diagnostic]:
    """One for each doubt of each channel. Those that many channels share read alike."""
    channels = collections.defaultdict(list)
    for channel, model in enumerate(models):
        for doubt in model.doubts:
            channels[doubt_in_words(doubt, noiseless=model.noiseless)].append(channel)
    diagnostics = []
    for told, numbers in channels.items():
        for channel in numbers:
            where = f" in channel {channel}" * (len(models) > 1)
            if len(numbers) > _MOST_NAMED_CHANNELS:
                where = f" in channel {numbers[0]} and {len(numbers) - 1:,} more"
            message = f"Doubtful noise estimate{where}: {told}"
            diagnostics.append(Diagnostic(message, NoiseWarning, channel))
    return diagnostics
