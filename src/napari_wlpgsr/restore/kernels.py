"""The loop over pixels behind `spots.py`."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def find_extrema(image: Floats, threshold: float, found: Positions) -> int:
    """Write the row and column of each extreme, of either sign, over `threshold`; count them."""
    rows, columns = image.shape
    count, limit = 0, np.float32(threshold)
    for y in range(rows):
        above, below = max(y - 1, 0), min(y + 1, rows - 1)
        for x in range(columns):
            size = abs(image[y, x])
            if size > limit and size >= max(abs(image[above, x]), abs(image[below, x])):
                for beside in (max(x - 1, 0), min(x + 1, columns - 1)):
                    largest = max(abs(image[above, beside]), abs(image[below, beside]))
                    size = size if size >= max(largest, abs(image[y, beside])) else np.float32(0)
                found[count, 0], found[count, 1] = y, x
                count += size > 0
    return count
