"""Into the kernels' padded layout, and out of it."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def pad_planes(image: Floats, largest: float, padded: Floats) -> bool:
    """Copy planes, with zeros after their rows and columns. Is every value under `largest`?"""
    planes, rows, columns = image.shape
    limit, within = np.float32(largest), np.int32(0)
    for z in range(planes):
        for y in range(padded.shape[1]):
            end = columns if y < rows else 0
            for x in range(end):
                padded[z, y, x] = image[z, y, x]
                within += abs(image[z, y, x]) < limit
            for x in range(end, padded.shape[2]):
                padded[z, y, x] = 0
    return bool(within == image.size)


@entry_point
def divide_totals(totals: Floats, weights: Floats, unchanged: Floats, out: Floats) -> None:
    """The weighted average from padded sums, or `unchanged` where there is no weight."""
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                weight, kept = weights[z, y, x], unchanged[z, y, x]
                average = totals[z, y, x] / weight
                out[z, y, x] = average if weight > 0 else kept
