"""Assesses each channel of an array in a bounded sample."""

import math
from typing import Any

import numpy as np

from napari_wlpgsr.compute.progress import Checkpoint
from napari_wlpgsr.pipeline.contents import HALVES, RESULT, UNCERTAINTY
from napari_wlpgsr.pipeline.crops import denoise_crop
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.regions import central, changed
from napari_wlpgsr.pipeline.sampling import Reader
from napari_wlpgsr.pipeline.tiles import Region, as_planes

from .assessment import Assessment


def assess_plan(
    image: Any,
    plan: Plan,
    checkpoint: Checkpoint = lambda: None,
    pixel_size: tuple[float, str] | None = None,
    region: Region | None = None,
) -> list[Assessment]:
    """One for each channel, from a sample of the array or of a region of it."""
    layout, found = plan.layout, {}
    for origin in layout.channel_origins():
        place = [central(slice(0, layout.shape[axis]), 256) for axis in layout.plane]
        crop = changed(Reader(image, layout, checkpoint).region(origin, place, 0), {})
        if layout.samples is not None:
            crop = changed(crop, {layout.samples: slice(0, layout.shape[layout.samples])})
        contents = (RESULT, UNCERTAINTY, *HALVES)
        made = denoise_crop(image[crop], crop, plan, lambda _: checkpoint(), contents)
        for sample, channel in enumerate(layout.pixel_channels(origin)):
            result, error, one, other = (as_planes(made[c], layout)[sample] for c in contents)
            noise = float(np.sqrt(np.nanmean(plan.models[channel].sigma_at(result) ** 2)))
            left = float(np.sqrt(np.nanmean(error**2)))
            found[channel] = Assessment(
                noise=noise,
                error=left,
                gain_db=20 * math.log10(noise / left) if noise and left else 0.0,
                resolution=math.inf,
                repeatability=float(np.corrcoef(one.ravel(), other.ravel())[0, 1]) if noise else 1,
                pixel_size=pixel_size,
            )
    return [found[channel] for channel in sorted(found)]
