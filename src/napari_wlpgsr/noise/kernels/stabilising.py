"""The variance-stabilising transform and its unbiased inverse, on flat images.

`knots` has four rows: each knot's level, its stabilised level, sigma there, and the slope of the
variance after it.
"""

import math

import numpy as np

from napari_wlpgsr.compute.jit import entry_point, inline
from napari_wlpgsr.compute.memory import Doubles, Floats, Mask

_LEVEL, _STABLE, _SIGMA, _SLOPE = range(4)


@inline
def _knot_under(knots: Doubles, row: int, value: float) -> np.uint64:
    """The last knot that is not above `value`, or else the first."""
    knot, count = np.uint64(0), np.uint64(knots.shape[1])
    while count > 1:
        half = count >> np.uint64(1)
        # LLVM would turn a comparison into a branch, which noise makes unpredictable.
        is_under = np.float64(value - knots[row, knot + half]).view(np.int64) >> 63
        knot += half & np.uint64(~is_under)
        count -= half
    return knot


@entry_point
def stabilise(image: Doubles, knots: Doubles, work: Doubles, out: Doubles) -> None:
    """Integrate 1 / sigma up to each level. `work` has three short rows."""
    rises, sigmas, slopes = work[0], work[1], work[2]
    for start in range(0, image.size, rises.size):
        levels, stable = image[start : start + rises.size], out[start : start + rises.size]
        # Only the look-ups need a pixel at a time. The slow root and division then run on vectors.
        for i in range(levels.size):
            k = _knot_under(knots, _LEVEL, levels[i])
            rises[i], stable[i] = levels[i] - knots[_LEVEL, k], knots[_STABLE, k]
            sigmas[i], slopes[i] = knots[_SIGMA, k], knots[_SLOPE, k]
        for i in range(levels.size):
            end = math.sqrt(sigmas[i] * sigmas[i] + slopes[i] * rises[i])
            stable[i] += 2 * rises[i] / (sigmas[i] + end)


@entry_point
def invert(stable: Doubles, knots: Doubles, levels: Doubles, sigmas: Doubles) -> None:
    """The algebraic inverse of `stabilise`, and sigma there."""
    for i in range(stable.size):
        k = _knot_under(knots, _STABLE, stable[i])
        rise, start = stable[i] - knots[_STABLE, k], knots[_SIGMA, k]
        sigma = start + knots[_SLOPE, k] * max(rise, 0.0) / 2
        levels[i], sigmas[i] = knots[_LEVEL, k] + rise * (start + sigma) / 2, sigma


@entry_point
def sum_gaps(
    image: Doubles,
    result: Doubles,
    removed: Doubles,
    sigma: Doubles,
    counted: Mask,
    places: Floats,
    totals: Doubles,
) -> None:
    """Sum and count, in the bin at each pixel's place, what the transform's curvature hides.

    That is the residual, less the stabilised residual `removed` in the image's units.
    """
    for i in range(image.size):
        if counted[i]:
            nearest = np.uint64(np.int64(places[i] + np.float32(0.5)))
            totals[nearest, 0] += image[i] - result[i] - removed[i] * sigma[i]
            totals[nearest, 1] += 1


@entry_point
def add_interpolated(table: Doubles, places: Floats, out: Doubles) -> None:
    """Add the table's value at each place, which must lie before its last entry."""
    for i in range(out.size):
        below = np.int64(places[i])
        low, high = table[np.uint64(below)], table[np.uint64(below + 1)]
        out[i] += low + (places[i] - below) * (high - low)
