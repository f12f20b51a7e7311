"""The parts of a channel that are denoised, four times over, to assess it."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.plan import Plan
from napari_wlpgsr.pipeline.regions import around, changed, moved
from napari_wlpgsr.pipeline.sampling import spread_windows, window_region
from napari_wlpgsr.pipeline.tiles import Region, as_stack, region_shape

_SIDE, _MOST_WINDOWS, _MOST_PLANES = 256, 16, 128
_MOST_IN_TIME_AND_DEPTH = (24, 12)
# A few seconds' work. A short stack is slower for its size than a recording, whose long groups need
# room, and the paper's algorithm is slower still.
_VALUES, _VALUES_IF_SHORT, _VALUES_FOR_PAPER, _SHORT = 2**19, 2**17, 2**14, 64
_PLANES_TO_CHOOSE, _APART = 8, 4


def crops_to_assess(image: Any, plan: Plan, origin: Sequence[int], region: Region) -> list[Region]:
    """Windows spread over the region, or for slow work one typical window and its run of planes."""
    layout, axes, is_tuned = plan.layout, plan.together, isinstance(plan.options.preset, str)
    most = _MOST_IN_TIME_AND_DEPTH if len(axes) > 1 else (_MOST_PLANES,)
    counts = [min(plan.grid.tile_shape[axis], n) for axis, n in zip(axes, most, strict=False)]
    planes = math.prod(counts)
    whole = {axis: slice(0, layout.shape[axis]) for axis in layout.whole_axes}
    if is_tuned and planes == 1:
        bands = 1 if layout.bands is None else layout.shape[layout.bands]
        return [
            changed(w, whole) for w in _windows(layout, origin, region, _SIDE, _VALUES // bands)
        ]
    values = _VALUES_FOR_PAPER if not is_tuned else _VALUES if planes > _SHORT else _VALUES_IF_SHORT
    side = math.isqrt(values // planes)

    def grown(window: Region, counts: Sequence[int]) -> Region:
        lengths = dict.fromkeys(layout.plane, side) | dict(zip(axes, counts, strict=False))
        parts = {a: around(window[a], n, layout.shape[a]) for a, n in lengths.items()}
        return changed(window, parts | whole)

    # Any one window might be empty. The one with just over the mean contrast stands for all.
    offered = _windows(layout, origin, region, side, _MOST_WINDOWS * side**2)
    blocks = (image[grown(window, [_PLANES_TO_CHOOSE])] for window in offered)
    contrasts = np.array([_contrast(as_stack(block, layout, axes, np.float64)) for block in blocks])
    typical = np.argmin(np.where(contrasts < contrasts.mean(), np.inf, contrasts))
    return [grown(offered[typical], counts)]


def _windows(
    layout: Layout, origin: Sequence[int], region: Region, side: int, pixels: int
) -> list[Region]:
    part = dataclasses.replace(layout, shape=region_shape(region))
    corner = [0 if axis in layout.channel_axes else span.start for axis, span in enumerate(region)]
    spread = spread_windows(part, side, pixels, _MOST_WINDOWS)
    return [moved(window_region(part, origin, place, plane), corner) for plane, place in spread]


def _contrast(stack: Doubles) -> float:
    """The covariance of pixels a few apart, which share their specimen but not their noise."""
    plane = np.ma.masked_invalid(stack).mean(axis=(0, 1))
    with np.errstate(all="ignore"):
        plane = (plane - plane.mean()).filled(0)
        return float(np.sum(plane[:, _APART:] * plane[:, :-_APART]) / plane.size)
