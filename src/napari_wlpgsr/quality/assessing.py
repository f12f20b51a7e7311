"""Assesses each channel of an array in a bounded sample of crops."""

import dataclasses
import math
from typing import Any

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, one_of_each
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.contents import HALVES, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.crops import denoise_crop
from napari_wlpgsr.pipeline.guesswork import Contrast, guesswork
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.standard_error import conversion_error
from napari_wlpgsr.pipeline.tile import plane_gains
from napari_wlpgsr.pipeline.tiles import Region, as_stack

from .assessment import Assessment
from .crops import crops_to_assess
from .resolution import RingCorrelation

_CONTENTS = (RESULT, UNCERTAINTY, *HALVES)
# Frames that show a new anatomy each have up to about 0.7, and most real pairs over 0.9.
_GUESSWORK = 0.75
_CONVERTED = "Rounding and clipping to {} add more error than the raw noise. Use a float dtype."


def assess_plan(
    image: Any,
    plan: Plan,
    checkpoint: Checkpoint = lambda: None,
    pixel_size: tuple[float, str] | None = None,
    region: Region | None = None,
) -> list[Assessment]:
    """One for each channel, from a sample of the array, or of a region's planes and pixels."""
    layout, contrast, diagnostics = plan.layout, Contrast(plan), list(plan.diagnostics)
    tallies = [_Tally(model, plan.dtype) for model in plan.models]
    if plan.dtype.kind != "f":  # Integers would hide what was lost to them.
        plan = dataclasses.replace(plan, dtype=np.dtype(np.float64))
    region = region or tuple(slice(0, length) for length in layout.shape)

    def notify(*found: Diagnostic) -> None:
        diagnostics.extend(found)

    for origin in layout.channel_origins():
        if layout.bands is not None and origin[layout.bands]:
            continue  # The first band's crops hold them all.
        for crop in crops_to_assess(image, plan, origin, region):
            block = np.asanyarray(image[crop])
            made = denoise_crop(block, crop, plan, lambda _: checkpoint(), _CONTENTS, notify)
            contrast.add(crop, made[RESULT])
            arrays = block, *made.values()
            stacks = [as_stack(array, layout, plan.together, np.float64) for array in arrays]
            gains = plane_gains(stacks[0], crop, plan)
            for channel, *own in zip(layout.channels_in(crop), gains, *stacks, strict=True):
                tallies[channel].add(*own)
    assessments = []
    for channel, tally in enumerate(tallies):
        found = tally.assessment(pixel_size)
        own = [doubt for doubt in diagnostics if doubt.channel in (None, channel)]
        if found.repeatability < _GUESSWORK and not contrast.stands_out(channel):
            own.append(guesswork(plan, channel))
        warnings = (*(doubt.message for doubt in one_of_each(own)), *found.warnings)
        assessments.append(dataclasses.replace(found, warnings=warnings))
    return assessments


class _Tally:
    """Adds up one channel's crops, over the pixels that hold noisy data."""

    def __init__(self, model: NoiseModel, dtype: np.dtype[Any]) -> None:
        self._model, self._dtype, self._rings = model, dtype, RingCorrelation()
        self._count, self._unit = 0, 0.0
        self._squares = np.zeros(4)
        """In `_unit`s: of the noise, the error, the contrast, and the error of the output type."""

    def add(
        self, gains: Doubles, noisy: Doubles, result: Doubles, error: Doubles, *halves: Doubles
    ) -> None:
        """Count one more crop's planes."""
        data = np.isfinite(result) & (error > 0)
        levels = np.where(data, result, 0)
        counts = np.maximum(data.sum(axis=(1, 2), keepdims=True), 1)
        means = levels.sum(axis=(1, 2), keepdims=True) / counts
        counted = data & (noisy < noisy.max(where=data, initial=-np.inf))  # Not the saturated.
        sigma = (self._model.sigma_at(levels) * np.sqrt(gains)[:, None, None])[counted]
        if not sigma.any():
            return
        self._unit = unit = self._unit or float(sigma.max())
        converted = 0 if self._dtype.kind == "f" else conversion_error(result[counted], self._dtype)
        parts = sigma, error[counted], (levels - means)[counted], converted
        squares = [np.sum(np.square(part / unit)) for part in parts]
        self._count += sigma.size
        self._squares += squares
        rms = unit * math.sqrt(squares[0] / sigma.size)
        self._rings.add(data, *((half - means) / rms for half in halves))

    def assessment(self, pixel_size: tuple[float, str] | None) -> Assessment:
        """The figures. Without noise, nothing is removed, and every pixel stands."""
        if not self._count:
            figures = {"gain_db": 0.0, "resolution": 2.0, "repeatability": 1.0}
            return Assessment(noise=0.0, error=0.0, **figures, warnings=(), pixel_size=pixel_size)
        noise, error, contrast, converted = (self._squares / self._count).tolist()
        # An error over the noise shows that the model is too low, not that denoising does harm.
        noise = max(noise, error)
        return Assessment(
            noise=self._unit * math.sqrt(noise),
            error=self._unit * math.sqrt(error + converted),
            gain_db=10 * math.log10(noise / (error + converted)),
            resolution=self._rings.finest_period(),
            # Two exposures share the specimen's contrast, and each has its own error.
            repeatability=contrast / (contrast + error),
            warnings=(_CONVERTED.format(self._dtype),) * (converted > noise),
            pixel_size=pixel_size,
        )
