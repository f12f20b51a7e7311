"""The variance-stabilising transform and its algebraic inverse, on flat images.

`knots` has four rows: each knot's level, its stabilised level, sigma there, and the slope of the
variance after it. `found` is work space for the knots of a few pixels at a time.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.jit import entry_point, kernel

Numbers: TypeAlias = NDArray[np.uint64]

_LEVEL, _STABLE, _SIGMA, _SLOPE = range(4)


@kernel
def _find_knots(limits: Doubles, values: Doubles, found: Numbers) -> None:
    """For each value, the last of the limits that is not above it, or else the first."""
    for i in range(values.size):
        found[i] = 0
    count = np.uint64(limits.size)
    while count > 1:  # All values take each step together, so that no look-up waits for another.
        half = count >> np.uint64(1)
        for i in range(values.size):
            # LLVM would turn a comparison into a branch, which noise makes unpredictable.
            is_under = np.float64(values[i] - limits[found[i] + half]).view(np.int64) >> 63
            found[i] += half & np.uint64(~is_under)
        count -= half


@entry_point
def stabilise(image: Doubles, knots: Doubles, found: Numbers, work: Doubles, out: Doubles) -> None:
    """Integrate 1 / sigma up to each level. `work` has three rows as short as `found`."""
    rises, sigmas, slopes = work[0], work[1], work[2]
    for start in range(0, image.size, found.size):
        levels, stable = image[start : start + found.size], out[start : start + found.size]
        _find_knots(knots[_LEVEL], levels, found)
        # Only the look-ups need a pixel at a time. The slow root and division then run on vectors.
        for i in range(levels.size):
            k = found[i]
            rises[i], stable[i] = levels[i] - knots[_LEVEL, k], knots[_STABLE, k]
            sigmas[i], slopes[i] = knots[_SIGMA, k], knots[_SLOPE, k]
        for i in range(levels.size):
            end = math.sqrt(sigmas[i] * sigmas[i] + slopes[i] * rises[i])
            stable[i] += 2 * rises[i] / (sigmas[i] + end)


@entry_point
def invert(
    stable: Doubles, knots: Doubles, found: Numbers, levels: Doubles, sigmas: Doubles
) -> None:
    """The algebraic inverse of `stabilise`, and sigma there."""
    for start in range(0, stable.size, found.size):
        values = stable[start : start + found.size]
        _find_knots(knots[_STABLE], values, found)
        for i in range(values.size):
            k, at = found[i], np.uint64(start + i)
            rise, first = values[i] - knots[_STABLE, k], knots[_SIGMA, k]
            sigma = first + knots[_SLOPE, k] * max(rise, 0.0) / 2
            levels[at], sigmas[at] = knots[_LEVEL, k] + rise * (first + sigma) / 2, sigma
