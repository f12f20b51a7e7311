"""Assesses each channel of an array in a bounded sample of crops."""

import math
from typing import Any

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.diagnostics import Diagnostic, one_of_each
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.pipeline.contents import HALVES, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.crops import denoise_crop
from napari_wlpgsr.pipeline.guesswork import Contrast, guesswork
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.tile import plane_gains
from napari_wlpgsr.pipeline.tiles import Region, as_stack
from napari_wlpgsr.preprocess.masks import fill_holes

from .assessment import Assessment
from .crops import crops_to_assess
from .resolution import RingCorrelation

_CONTENTS = (RESULT, UNCERTAINTY, *HALVES)
# Frames that show a new anatomy each have up to 0.70, and real pairs 0.88 or more.
_GUESSWORK = 0.75


def assess_plan(
    image: Any,
    plan: Plan,
    checkpoint: Checkpoint = lambda: None,
    pixel_size: tuple[float, str] | None = None,
    region: Region | None = None,
) -> list[Assessment]:
    """One for each channel, from a sample of the array, or of a region's planes and pixels."""
    layout, contrast, diagnostics = plan.layout, Contrast(plan), list(plan.diagnostics)
    tallies = [_Tally(model) for model in plan.models]
    region = region or tuple(slice(0, length) for length in layout.shape)

    def notify(*found: Diagnostic) -> None:
        diagnostics.extend(found)

    for origin in layout.channel_origins():
        for crop in crops_to_assess(image, plan, origin, region):
            block = np.asanyarray(image[crop])
            made = denoise_crop(block, crop, plan, lambda _: checkpoint(), _CONTENTS, notify)
            contrast.add(crop, made[RESULT])
            stacks = [as_stack(made[name], layout, plan.across, np.float64) for name in _CONTENTS]
            gains = plane_gains(as_stack(block, layout, plan.across, np.float64), crop, plan)
            for channel, *own in zip(layout.pixel_channels(origin), gains, *stacks, strict=True):
                tallies[channel].add(*own)
    assessments = []
    for channel, tally in enumerate(tallies):
        own = [found for found in diagnostics if found.channel in (None, channel)]
        if tally.repeatability < _GUESSWORK and not contrast.stands_out(channel):
            own.append(guesswork(plan, channel))
        warnings = tuple(found.message for found in one_of_each(own))
        assessments.append(tally.assessment(warnings, pixel_size))
    return assessments


class _Tally:
    """Adds up one channel's crops, over the pixels that hold noisy data."""

    def __init__(self, model: NoiseModel) -> None:
        self._model, self._rings = model, RingCorrelation()
        self._count, self._unit = 0, 0.0
        self._noise = self._error = self._contrast = 0.0
        """Sums of squares, in `_unit`s."""

    def add(self, gains: Doubles, result: Doubles, error: Doubles, *halves: Doubles) -> None:
        """Count one more crop's planes."""
        data = np.isfinite(result) & (error > 0)
        levels = np.where(data, result, 0)
        sigma = (self._model.sigma_at(levels) * np.sqrt(gains)[:, None, None])[data]
        if not sigma.any():
            return
        self._unit = unit = self._unit or float(sigma.max())
        counts = np.maximum(data.sum(axis=(1, 2), keepdims=True), 1)
        means = levels.sum(axis=(1, 2), keepdims=True) / counts
        noise = float(np.sum(np.square(sigma / unit)))
        self._count += sigma.size
        self._noise += noise
        self._error += float(np.sum(np.square(error[data] / unit)))
        self._contrast += float(np.sum(np.square((levels - means)[data] / unit)))
        # The rim of a masked region would be detail that both halves share, so it is filled.
        rms = unit * math.sqrt(noise / sigma.size)
        self._rings.add(*(_filled(half - means, data) / rms for half in halves))

    @property
    def repeatability(self) -> float:
        """Two exposures share the specimen's contrast, and each has its own error."""
        return self._contrast / (self._contrast + self._error) if self._count else 1.0

    def assessment(
        self, warnings: tuple[str, ...], pixel_size: tuple[float, str] | None
    ) -> Assessment:
        """The figures. Without noise, nothing is removed, and every pixel stands."""
        count = max(self._count, 1)
        return Assessment(
            noise=self._unit * math.sqrt(self._noise / count),
            error=self._unit * math.sqrt(self._error / count),
            gain_db=10 * math.log10(self._noise / self._error) if self._count else 0.0,
            resolution=self._rings.finest_period() if self._count else 2.0,
            repeatability=self.repeatability,
            warnings=warnings,
            pixel_size=pixel_size,
        )


def _filled(planes: Doubles, data: Mask) -> Doubles:
    if data.all():
        return planes
    pairs = zip(planes, data, strict=True)
    return np.array(
        [fill_holes(p, ~known) if known.any() else np.zeros_like(p) for p, known in pairs]
    )
