"""The one look at every pixel that finding outliers takes."""

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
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
