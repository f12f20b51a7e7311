"""Pictures of one place in a channel: before, after, and what was removed."""

import itertools
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.batch.job import Job
from napari_wlpgsr.batch.outputs import read_back
from napari_wlpgsr.pipeline.axes import Layout
from napari_wlpgsr.pipeline.contents import RESULT
from napari_wlpgsr.pipeline.regions import central
from napari_wlpgsr.pipeline.tiles import Region, as_planes

_SIDE = 192
_SEARCHED_SIDE = 4 * _SIDE


class Crop(NamedTuple):
    """Three PNG files, and where they were taken."""

    before: bytes
    after: bytes
    residual: bytes
    place: str
    black: float
    white: float
    """The grey scale of before and after."""
    residual_limit: float


def crop_of(job: Job, image: Any, stored: Any, channel: int) -> Crop:
    """From the middle plane, where the result has most contrast. `stored` is the output's array."""
    layout = job.layout
    region = _middle_of(layout, channel)
    after = as_planes(read_back(stored, job.outputs[RESULT], region), layout)[0]
    window = _busiest_window(after)
    before, after = as_planes(image[region], layout)[0][window], after[window]
    # An empty field's result spans almost nothing, so the input's noise widens the scale.
    ends = [*_quantiles(after, 0.001), *_quantiles(before, 0.02)]
    black, white = min(ends), max(ends)
    with np.errstate(invalid="ignore"):
        residual = before - after
    limit = max(map(abs, _quantiles(residual, 0.005)))
    place = [f"{layout.axes[axis]} {region[axis].start}" for axis in layout.stack_axes]
    for axis, part, length in zip(layout.plane, window, after.shape, strict=True):
        start = region[axis].start + part.start
        place.append(f"{layout.axes[axis]} {start} to {start + length - 1}")
    pictures = _png(before, black, white), _png(after, black, white), _png(residual, -limit, limit)
    return Crop(*pictures, ", ".join(place), black, white, limit)


def _middle_of(layout: Layout, channel: int) -> Region:
    region = [
        central(slice(0, length), _SEARCHED_SIDE if axis in layout.plane else 1)
        for axis, length in enumerate(layout.shape)
    ]
    indices = np.unravel_index(channel, [layout.shape[axis] for axis in layout.channel_axes])
    for axis, index in zip(layout.channel_axes, map(int, indices), strict=True):
        region[axis] = slice(index, index + 1)
    return tuple(region)


def _busiest_window(plane: NDArray[Any]) -> Region:
    starts = [range(0, max(length - _SIDE, 0) + 1, _SIDE // 3) for length in plane.shape]
    windows = [tuple(slice(i, i + _SIDE) for i in corner) for corner in itertools.product(*starts)]
    return max(windows, key=lambda window: float(np.ptp(_quantiles(plane[window][::4, ::4], 0.02))))


def _quantiles(values: NDArray[Any], tail: float) -> list[float]:
    """The least and the most of the finite values, without this share at either end."""
    finite = values[np.isfinite(values)]
    return np.quantile(finite, [tail, 1 - tail]).tolist() if finite.size else [0.0, 0.0]


def _png(values: NDArray[Any], black: float, white: float) -> bytes:
    shares = (values - black) / (white - black) if white > black else np.full_like(values, 0.5)
    grey = np.rint(255 * np.nan_to_num(shares).clip(0, 1)).astype(np.uint8, order="C")
    return bytes(imagecodecs.png_encode(grey))
