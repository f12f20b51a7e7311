"""The one look at every pixel that finding outliers takes, and the running means of stripes."""

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def find_departures(
    flat: Floats,
    start: np.float32,
    per_level: np.float32,
    limits: Floats,
    sizes: Floats,
    entries: NDArray[np.uint32],
    found: NDArray[np.int32],
) -> int:
    """List in `found` the pixels that are too far from their four neighbours' mean, and count them.

    `limits` has a pair for each step of that mean from `start` up: the most by which a pixel may
    lie above it, and the most by which it may lie below. `sizes` and `entries` are room for one
    row of `flat`, so that all but the look-up is done on vectors.
    """
    count, last, pitch = 0, np.float32(limits.size // 2 - 1), sizes.size
    for first in range(pitch, flat.size - 2 * pitch + 1, pitch):
        above, below = flat[first - pitch :], flat[first + pitch :]
        left, here, right = flat[first - 1 :], flat[first:], flat[first + 1 :]
        for x in range(pitch):
            level = (left[x] + right[x] + above[x] + below[x]) * np.float32(0.25)
            place, departure = (level - start) * per_level, here[x] - level
            step = np.int32(min(place, last) if place > 0 else np.float32(0))
            sizes[x], entries[x] = abs(departure), 2 * step + (departure < 0)
        for x in range(pitch):
            if sizes[x] > limits[entries[x]]:
                found[count] = first + x
                count += 1
    return count


@entry_point
def running_mean(values: Floats, rows: Indices, sums: Doubles, out: Floats) -> None:
    """Each plane's mean over some rows and three columns, in a time that their number leaves alone.

    `rows` says which one stands at each place of a plane and its two margins. `sums` is room for
    one more row than that, with a column more on each side, and its first row is zero.
    """
    count, length, width = values.shape
    span = rows.size - length + 1
    for plane in range(count):
        for y in range(rows.size):
            row, before, after = values[plane, rows[y]], sums[y, 1:], sums[y + 1, 1:]
            for x in range(width):
                after[x] = before[x] + row[x]
            sums[y + 1, 0], after[width] = after[0], after[width - 1]
        for y in range(length):
            first, last, mean = sums[y], sums[y + span], out[plane, y]
            for x in range(width):
                total = (last[x] - first[x]) + (last[x + 1] - first[x + 1])
                mean[x] = (total + (last[x + 2] - first[x + 2])) * (1 / (3 * span))
