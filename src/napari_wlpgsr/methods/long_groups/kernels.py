"""The loops over time courses behind `courses.py`."""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import entry_point, kernel

_HALF = np.float32(0.5)
_MEDIAN_SQUARE = np.float32(0.455)  # Of unit Gaussian noise.


@entry_point
def haar_shrink(courses: Floats, threshold: float, data: Floats, pilot: Floats) -> None:
    """Denoise each row in place, in the undecimated Haar transform of a periodic course.

    `data` and `pilot` are work space, with a row for each level and two more. A first estimate
    by thresholding gives the gains of a Wiener filter, which approach 1 for what is strong.
    """
    levels, length = data.shape[0] - 2, courses.shape[1]
    limit, one = np.float32(threshold**2), np.float32(1)
    for k in range(courses.shape[0]):
        _analyse(courses[k], data)
        for t in range(length):
            pilot[levels, t] = data[levels, t]
        for level in range(levels):
            scale, small = np.float32(2 << level), 1
            for t in range(length):
                small += data[level, t] * data[level, t] * scale < _MEDIAN_SQUARE
            # A level that is busy throughout keeps its small coefficients too.
            busy = (length / 2 / small) ** 2 / (1 + 4 * math.sqrt(scale / length))
            steady = np.float32(1 - 1 / busy)
            for t in range(length):
                share = limit / max(data[level, t] * data[level, t] * scale, limit)
                pilot[level, t] = data[level, t] * max(one - share * share, steady)
        _synthesise(pilot, courses[k])
        _analyse(courses[k], pilot)
        for level in range(levels):
            scale = np.float32(2 << level)
            for t in range(length):
                power = pilot[level, t] * pilot[level, t] * scale
                data[level, t] *= power / (power + limit / max(power, limit))
        _synthesise(data, courses[k])


@kernel
def _analyse(course: Floats, out: Floats) -> None:
    """Row k gets the details of level k, with 2 ** -(k + 1) of the noise's variance."""
    levels, length = out.shape[0] - 2, course.size
    smooth = out[levels]
    for t in range(length):
        smooth[t] = course[t]
    for level in range(levels):
        gap, detail = 1 << level, out[level]
        for t in range(gap):
            detail[t] = (smooth[t] - smooth[length - gap + t]) * _HALF
        later, rest = smooth[gap:], detail[gap:]
        for t in range(length - gap):
            rest[t] = (later[t] - smooth[t]) * _HALF
        for t in range(length):
            smooth[t] -= detail[t]


@kernel
def _synthesise(parts: Floats, course: Floats) -> None:
    levels, length = parts.shape[0] - 2, course.size
    spare = parts[levels + 1]
    for t in range(length):
        course[t] = parts[levels, t]
    for level in range(levels - 1, -1, -1):
        gap, detail = 1 << level, parts[level]
        for t in range(length):
            spare[t] = course[t] - detail[t]
        for t in range(gap):
            at = length - gap + t
            course[at] = (course[at] + detail[at] + spare[t]) * _HALF
        later = spare[gap:]
        for t in range(length - gap):
            course[t] = (course[t] + detail[t] + later[t]) * _HALF
