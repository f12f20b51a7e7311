"""The one look at every pixel that finding outliers takes."""

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.jit import entry_point
from napari_wlpgsr.compute.memory import Floats


@entry_point
def standing_out(
    flat: Floats,
    pitch: int,
    start: float,
    per_level: float,
    limits: Floats,
    found: NDArray[np.intp],
) -> int:
    """List in `found` the pixels that are too far from their four neighbours' mean, and count them.

    `limits` has a row for each step of that mean from `start` up: the most by which a pixel may
    lie above it, and the most by which it may lie below.
    """
    count, last, least = 0, limits.shape[0] - 1, limits[0, 0]
    for row in range(last + 1):
        least = min(least, limits[row, 0], limits[row, 1])
    for place in range(pitch, flat.size - pitch):
        at = np.uintp(place)
        across = flat[at - np.uintp(1)] + flat[at + np.uintp(1)]
        level = (across + flat[at - np.uintp(pitch)] + flat[at + np.uintp(pitch)]) * np.float32(
            0.25
        )
        departure = flat[at] - level
        if abs(departure) > least:  # False for NaN.
            step = int(min(max((level - start) * per_level, 0), last))
            found[count] = place
            count += abs(departure) > limits[step, int(departure < 0)]
    return count
