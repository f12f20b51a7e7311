"""One noise model from the samples of several images, and whether an image fits a model."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.blas import one_blas_thread
from napari_wlpgsr.detector.defects import Defects
from napari_wlpgsr.diagnostics import Diagnostic, NoiseWarning
from napari_wlpgsr.noise.agreement import agrees, variance_ratio
from napari_wlpgsr.noise.colour import with_colour_correlation
from napari_wlpgsr.noise.estimate import Measurement, measure_noise
from napari_wlpgsr.noise.model import NoiseModel

from .axes import Layout
from .estimation import measure_channels
from .sampling import Sample, spread_over

# All channels together keep about so many windows, and each from so few to so many.
_WINDOWS, _WINDOWS_OF_A_CHANNEL = 256, (16, 48)


class _Image(NamedTuple):
    """By channel: its own noise, and its share of the windows."""

    measurements: list[Measurement]
    windows: dict[int, list[Doubles]]


class Pool:
    """Takes the samples of `count` images with the same channels, and keeps a bounded part."""

    def __init__(self, count: int, correlated: bool | None) -> None:
        self._count, self._correlated = count, correlated
        self._images: list[_Image] = []

    def __bool__(self) -> bool:
        return bool(self._images)

    def add(self, sample: Sample) -> list[Measurement]:
        """Measure one more image, and give its own noise."""
        self._layout: Layout = sample.layout
        most = np.clip(_WINDOWS // sample.layout.channel_count, *_WINDOWS_OF_A_CHANNEL)
        image = _Image(measure_channels(sample, self._correlated), {})
        for channels, samples in sample if self._count > 1 else ():
            share = min(math.ceil(most / self._count), len(samples[0]))
            for channel, windows in zip(channels, samples, strict=True):
                image.windows[channel] = [windows[n] for n in spread_over(len(windows), share)]
        self._images.append(image)
        return image.measurements

    @one_blas_thread()
    def measure(self) -> list[Measurement]:
        """Each channel's noise in the images that agree. An odd one would bend everyone's curve."""
        layout, found = self._layout, list(self._images[0].measurements)
        for origin in layout.channel_origins() if len(self._images) > 1 else ():
            channels = layout.pixel_channels(origin)[: -1 if layout.has_alpha else None]
            images = _majority(self._images, channels)
            windows = [[w for image in images for w in image.windows[c]] for c in channels]
            pooled = [measure_noise(own, self._correlated) for own in windows]
            models = [measurement.model for measurement in pooled]
            models = with_colour_correlation(models, windows) if layout.is_colour else models
            for channel, measurement, model in zip(channels, pooled, models, strict=True):
                usual = _usual_defects([image.measurements[channel].model for image in images])
                model = dataclasses.replace(model, defects=usual, estimated=True)
                found[channel] = measurement._replace(model=model)
        return found


def _majority(images: list[_Image], channels: list[int]) -> list[_Image]:
    """Those that do not contradict the image that most agree with, where both have pixels."""

    def verdicts(one: _Image, other: _Image, *, beyond: bool = False) -> list[bool | None]:
        return [agrees(one.measurements[c], other.measurements[c], beyond=beyond) for c in channels]

    def support(image: _Image) -> tuple[int, float]:
        span = sum(np.ptp(image.measurements[c].model.levels) for c in channels)
        return sum(all(verdicts(other, image)) for other in images), float(span)

    typical = max(images, key=support)
    return [
        image
        for image in images
        if image is typical or False not in verdicts(image, typical, beyond=True)
    ]


def _usual_defects(models: list[NoiseModel]) -> Defects:
    """Those of an image with the commonest kinds. Their places are sought in each image anew."""
    kinds = [
        (bool(d.rows), bool(d.columns), bool(d.pickup), bool(d.pixels))
        for d in (model.defects for model in models)
    ]
    counts = collections.Counter(kinds)
    commonest = max(counts, key=lambda kind: (counts[kind], -sum(kind)))
    return models[kinds.index(commonest)].defects


def misfits(measured: Sequence[Measurement], models: Sequence[NoiseModel]) -> list[Diagnostic]:
    """A warning for each channel whose own noise is not that of its shared model."""
    diagnostics = []
    for channel, own in enumerate(measured):
        if (ratio := variance_ratio(own, models[channel]) or 1) != 1:
            where = f" in channel {channel}" * (len(models) > 1)
            message = (
                f"The shared noise model does not fit{where}: the noise is {ratio**0.5:.2g} times "
                "what the model expects at the same intensity, which suggests a different gain or "
                "offset. Denoise this image separately."
            )
            diagnostics.append(Diagnostic(message, NoiseWarning, channel))
    return diagnostics
