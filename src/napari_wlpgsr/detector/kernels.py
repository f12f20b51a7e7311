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
    levels: Floats,
    found: NDArray[np.int32],
) -> int:
    """List in `found` the pixels that are too far from their four neighbours' mean, and count them.

    `limits` has a row for each step of that mean from `start` up: the most by which a pixel may
    lie above it, and the most by which it may lie below. `levels` is room for one row of `flat`.
    """
    count, last, pitch = np.uintp(0), np.float32(limits.shape[0] - 1), levels.size
    for first in range(pitch, flat.size - 2 * pitch + 1, pitch):
        above, below = flat[first - pitch :], flat[first + pitch :]
        left, here, right = flat[first - 1 :], flat[first:], flat[first + 1 :]
        for x in range(pitch):
            levels[x] = (left[x] + right[x] + above[x] + below[x]) * np.float32(0.25)
        for x in range(pitch):
            place, departure = (levels[x] - start) * per_level, here[x] - levels[x]
            step = np.uintp(min(place, last) if place > 0 else np.float32(0))
            if (departure > limits[step, 0]) | (-departure > limits[step, 1]):
                found[count] = first + x
                count += np.uintp(1)
    return int(count)
