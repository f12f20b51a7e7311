"""The loops over pixels behind `multiscale.py` and `rescue.py`."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def interpolate(start: Floats, end: Floats, shares: Floats, out: Floats) -> None:
    """Go part of the way from one flat image to another: by one share, or one for each pixel."""
    if shares.size == 1:
        share = shares[0]
        for i in range(out.size):
            out[i] = start[i] + share * (end[i] - start[i])
    else:
        for i in range(out.size):
            out[i] = start[i] + shares[i] * (end[i] - start[i])


@entry_point
def drop_weak_detail(
    detail: Floats, low: Floats, energy: Floats, settings: Floats, fine: Floats
) -> None:
    """Take from `fine` a share of its detail's low frequencies, and a share of the others.

    `settings` holds each share where the local energy is zero, and the energy that halves it.
    """
    low_share, low_energy, share, doubt = settings[0], settings[1], settings[2], settings[3]
    for i in range(fine.size):
        dropped = low[i] * (low_share * low_energy / (low_energy + energy[i]))
        fine[i] -= dropped + (detail[i] - dropped) * (share * doubt / (doubt + energy[i]))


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
