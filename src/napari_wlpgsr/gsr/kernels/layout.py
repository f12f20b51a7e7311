"""Into the kernels' padded layout, and out of it."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def pad_planes(start: Floats, end: Floats, share: float, largest: float, padded: Floats) -> bool:
    """Write planes `share` of the way to others, with zeros after their rows and columns.

    It returns whether every value is under `largest`.
    """
    planes, rows, columns = start.shape
    part, limit, within = np.float32(share), np.float32(largest), np.int32(0)
    for z in range(planes):
        for y in range(padded.shape[1]):
            width = columns if y < rows else 0
            for x in range(width):
                value = start[z, y, x] + part * (end[z, y, x] - start[z, y, x])
                padded[z, y, x] = value
                within += abs(value) < limit
            for x in range(width, padded.shape[2]):
                padded[z, y, x] = 0
    return bool(within == start.size)


@entry_point
def divide_totals(
    totals: Floats, weights: Floats, unchanged: Floats, start: Floats, shares: Floats, out: Floats
) -> None:
    """The weighted average from padded sums, or `unchanged` where there is no weight.

    Unless `shares` is empty, each pixel goes only its share of the way there from `start`.
    """
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                weight, kept = weights[z, y, x], unchanged[z, y, x]
                average = totals[z, y, x] / weight
                out[z, y, x] = average if weight > 0 else kept
            for x in range(out.shape[2] if shares.size else 0):
                out[z, y, x] = start[z, y, x] + shares[z, y, x] * (out[z, y, x] - start[z, y, x])
