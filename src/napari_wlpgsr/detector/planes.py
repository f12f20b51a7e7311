"""Planes as the search and the repair see them.

They are float32, near zero and of about unit noise, with NaN where there is no noisy data.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Floats

FEWEST_PLANES = 4
"""Fewer planes do not tell what is fixed from what changes."""
PLANES_JUDGED = 8
"""More planes would add time, and little evidence."""
MEDIAN_SQUARE = 0.455
"""The median of the square of a unit normal variable."""

_SAMPLED_PIXELS = 2**14
_STAMPED = 5.0  # In mean differences between the next two rows.
# Squares of values up to this still fit in float32, with room for sums.
_LARGEST = 1e12


class Scale(NamedTuple):
    """Image units are `centre + unit * value`."""

    centre: float
    unit: float

    @classmethod
    def of(cls, planes: NDArray[Any]) -> Self:
        """A scale that suits these planes."""
        values = planes.ravel()[sample_places(planes.size)[::7]].astype(np.float64)
        values = np.sort(values[np.isfinite(values)])
        if values.size == 0:
            return cls(0.0, 1.0)
        low, centre, high = values[[values.size // 10, values.size // 2, -1 - values.size // 10]]
        return cls(float(centre), float(high / 8 - low / 8 or np.abs(values - centre).max() or 1))

    def apply(self, planes: NDArray[Any]) -> Floats:
        """A copy of planes in image units, on this scale."""
        with np.errstate(over="ignore"):
            scaled = planes - self.centre
            scaled /= self.unit
        return as_floats(scaled)


def as_floats(values: NDArray[Any]) -> Floats:
    """In float32, and small enough to be squared there."""
    return values.clip(-_LARGEST, _LARGEST).astype(np.float32, copy=False)


def hide_stamp(planes: Floats, corner: tuple[int, int]) -> Floats:
    """Put NaN, in place, where a camera has written a frame's number or time over its first pixels.

    That is a run from the sensor's first pixel, of which two or more, and half, are unlike the next
    rows. `corner` is where the planes start.
    """
    if any(corner) or planes.shape[1] < 3:
        return planes
    first, second, third = planes[:, :3].swapaxes(0, 1)
    usual = np.nan_to_num(np.abs(second - third)).mean(1, keepdims=True)
    odd = np.minimum(np.abs(first - second), np.abs(first - third)) > _STAMPED * usual
    count, length = odd.cumsum(1), np.arange(1, planes.shape[2] + 1)
    ends = length * (odd & (count > 1) & (2 * count >= length))
    planes[:, 0][length <= ends.max(1, keepdims=True)] = np.nan
    return planes


def sample_places(count: int) -> NDArray[np.intp]:
    """A bounded sample of the numbers under `count`, which no period can follow."""
    if count <= _SAMPLED_PIXELS:
        return np.arange(max(count, 0))
    return (_SCATTERED * count).astype(np.intp)


_SCATTERED = np.sort(np.random.default_rng(0).random(_SAMPLED_PIXELS))


def steady_plane(planes: Floats) -> Floats:
    """Each pixel's mean over `FEWEST_PLANES` or more, without its highest and lowest value."""
    known = np.isfinite(planes)
    count = known.sum(0, dtype=np.float32) - 2
    total = planes.sum(0, np.float64, where=True if known.all() else known)  # Several times sooner.
    total = total - np.fmax.reduce(planes) - np.fmin.reduce(planes)
    return (total / np.where(count >= len(planes) // 2, count, np.nan)).astype(np.float32)


def neighbour_mean(planes: Floats) -> Floats:
    """The mean of four neighbours, for all but the border of the last two axes."""
    mean = planes[..., 1:-1, :-2] + planes[..., 1:-1, 2:]
    mean += planes[..., :-2, 1:-1]
    mean += planes[..., 2:, 1:-1]
    mean *= 0.25
    return mean


def dilate(marks: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    """Spread marks this far each way along the last axis."""
    return ndimage.maximum_filter1d(marks, 2 * reach + 1, mode="constant")


def windows(values: NDArray[Any], reach: int, mode: Any) -> NDArray[Any]:
    """The values within `reach` of each along the last axis, on a new last axis."""
    margins = [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    return sliding_window_view(np.pad(values, margins, mode), 2 * reach + 1, -1)
