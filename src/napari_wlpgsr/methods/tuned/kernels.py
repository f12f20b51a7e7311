"""The searches behind `rescue.py`."""

import numpy as np

from napari_wlpgsr.compute.jit import entry_point
from napari_wlpgsr.compute.memory import Floats, Positions


@entry_point
def find_peaks(image: Floats, threshold: float, found: Positions) -> int:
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


@entry_point
def measure_around(
    image: Floats, points: Positions, steps: Positions, means: Floats, spreads: Floats
) -> None:
    """The mean and standard deviation of the pixels that lie `steps` from each point."""
    for i in range(len(points)):
        total = squares = 0.0
        centre = image[points[i, 0], points[i, 1]]
        for k in range(len(steps)):
            y = min(max(points[i, 0] + steps[k, 0], 0), image.shape[0] - 1)
            x = min(max(points[i, 1] + steps[k, 1], 0), image.shape[1] - 1)
            gap = np.float64(image[y, x] - centre)
            total, squares = total + gap, squares + gap * gap
        means[i] = centre + total / len(steps)
        spreads[i] = np.sqrt(max(squares / len(steps) - (total / len(steps)) ** 2, 0.0))
