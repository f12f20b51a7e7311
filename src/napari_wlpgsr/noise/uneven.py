"""The noise of an image whose background was subtracted, which its level no longer tells.

It is the weakest of four bands of frequency nearby, since only white noise is believed on the
image's word. It assumes noise that changes slowly across the field.
"""

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles

from .blocks import COLUMN, ROW, SIDE, band, measure_blocks

# The four quarters of a block's spectrum.
_BANDS = np.array([band(0.5) & (n == 2 * (ROW // 4) + COLUMN // 4) for n in range(4)], float)
_REACH = 1.5  # The sigma within which blocks are pooled, in their steps.
_CHANCE = 1.2  # The mean of the bands over the weakest of them, for noise.
_NOTABLE = 1.7  # A tenth of the plane must have this many times the expected variance.


def uneven_sigma(white: Doubles) -> Doubles | None:
    """Each pixel's sigma in a plane that should have unit white noise, or `None` if it has."""
    steps = [length // (SIDE // 2) - 1 for length in white.shape]
    if min(steps) < SIDE:
        return None
    blocks = measure_blocks([(white, white)])
    bands = blocks.weighted_sums(_BANDS / _BANDS.sum(axis=1, keepdims=True)).reshape(-1, *steps)
    variance = np.maximum(_CHANCE * ndimage.gaussian_filter(bands, (0, _REACH, _REACH)).min(0), 1)
    if np.quantile(variance, 0.9) < _NOTABLE:
        return None
    factors = np.divide(white.shape, steps)
    return ndimage.zoom(np.sqrt(variance), factors, order=1, grid_mode=True, mode="nearest")
