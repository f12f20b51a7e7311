"""The variance-stabilising transform and its inverse, on flat images.

`knots` has a row for each knot: its level, its stabilised level, sigma there, and the slope of the
variance after it.
"""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices, Mask
from napari_wlpgsr.compute.jit import entry_point

LEVEL, STABLE, SIGMA, SLOPE = range(4)


@entry_point
def stabilise(image: Doubles, knots: Doubles, guide: Indices, out: Doubles) -> None:
    """Integrate 1 / sigma up to each level.

    `guide` has the knot before each of many even steps from the first level to the last. A search
    from there seldom needs a step, so noise does not make it unpredictable.
    """
    low, last, one = knots[0, LEVEL], np.uint64(len(knots) - 1), np.uint64(1)
    steps = guide.size - 1.0
    scale = steps / (knots[last, LEVEL] - low)
    for i in range(image.size):
        level = image[i]
        step = (level - low) * scale
        k = np.uint64(guide[np.uint32(min(step, steps) if step > 0 else 0.0)])
        while k < last and level >= knots[k + one, LEVEL]:
            k += one
        rise, first = level - knots[k, LEVEL], knots[k, SIGMA]
        sigma = math.sqrt(first * first + knots[k, SLOPE] * rise)
        out[i] = knots[k, STABLE] + 2 * rise / (first + sigma)


@entry_point
def invert(
    image: Doubles,
    stable: Doubles,
    removed: Floats,
    holes: Mask,
    knots: Doubles,
    per_unit: float,
    binning: tuple[float, float],
    totals: Doubles,
    out: Floats,
) -> None:
    """Compare an image with the algebraic inverse of its `stable` form less what was `removed`.

    The rows of `out` get the difference and the variance there, with the image's units multiplied
    `per_unit`, and the level's place among the bins: the root of a line that `binning` gives.
    By bin, `totals` gets the sum of the gaps that curvature leaves outside holes, and their count.
    """
    k, last, last_place = 0, len(knots) - 1, np.float32(len(totals) - 2)
    start = end = base = first = growth = 0.0
    for i in range(image.size):
        level = stable[i] - removed[i]
        if not start <= level < end:  # An estimate changes slowly, so mostly the knot stays.
            while k < last and level >= knots[k + 1, STABLE]:
                k += 1
            while k > 0 and level < knots[k, STABLE]:
                k -= 1
            start, end = knots[k, STABLE], knots[k + 1, STABLE] if k < last else math.inf
            base, first = knots[k, LEVEL], knots[k, SIGMA] * per_unit
            growth = knots[k, SLOPE] * per_unit / 2
        sigma = first + growth * max(level - start, 0.0)
        residual = (image[i] - base) * per_unit - (level - start) * (first + sigma) / 2
        place = np.sqrt(np.float32(binning[0] + binning[1] * (level if level > 0 else 0.0)))
        place = min(place, last_place)
        out[0, i], out[1, i], out[2, i] = residual, sigma * sigma, place
        if not holes[i]:
            nearest = np.uint32(place + np.float32(0.5))
            totals[nearest, 0] += residual - removed[i] * sigma
            totals[nearest, 1] += 1


@entry_point
def remove_bias(
    image: Doubles,
    limits: tuple[float, float],
    per_unit: float,
    places: Floats,
    bias: Floats,
    residual: Floats,
) -> None:
    """Take the interpolated bias out of `invert`'s residual, and hold the result within limits."""
    for i in range(image.size):
        below = np.uint32(places[i])
        share = places[i] - np.float32(below)
        residual[i] -= bias[below] + share * (bias[below + np.uint32(1)] - bias[below])
    for i in range(image.size):
        least, most = (image[i] - limits[1]) * per_unit, (image[i] - limits[0]) * per_unit
        residual[i] = min(max(residual[i], np.float32(least)), np.float32(most))
