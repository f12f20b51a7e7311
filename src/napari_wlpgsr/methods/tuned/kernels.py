"""The loop over pixels behind `ripples.py`."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.jit import entry_point


@entry_point
def measure_octave(
    finer: Floats, coarser: Floats, weights: tuple[float, float], octave: Floats, power: Floats
) -> None:
    """The difference of two blurs, and the weighted squares of that and of the coarser's slope."""
    count, rows, columns = finer.shape
    of_octave, of_slope = np.float32(weights[0]), np.float32(weights[1])
    for z in range(count):
        for y in range(rows):
            above = max(y - 1, 0)
            for x in range(columns):
                here = coarser[z, y, x]
                detail, down = finer[z, y, x] - here, here - coarser[z, above, x]
                octave[z, y, x] = detail
                power[z, y, x] = of_octave * detail * detail + of_slope * down * down
            for x in range(columns - 1):
                along = coarser[z, y, x + 1] - coarser[z, y, x]
                power[z, y, x + 1] += of_slope * along * along
