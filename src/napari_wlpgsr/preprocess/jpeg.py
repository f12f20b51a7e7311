"""Recognises an image that was compressed as JPEG.

On the grid of its 8 x 8 blocks, most of the finest DCT coefficients were rounded to zero. Off that
grid they are not. It misses a quality so high that the noise survives, which needs no care.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.spectral.dct import dct_basis

_BLOCK, _SIDE = 8, 136
_FINEST = dct_basis(_BLOCK)[3:]
_EMPTIER = 0.7  # The finest coefficients on the grid, over those half a block away.


def is_jpeg(plane: Doubles) -> bool:
    """Whether the middle of a plane shows the grid, wherever that starts."""
    middle = plane[tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in plane.shape)]
    values = middle[np.isfinite(middle)]
    if (
        min(middle.shape) < 5 * _BLOCK
        or values.size == 0
        or np.ptp(values) > 255
        or np.any(values != np.rint(values))
    ):
        return False
    top = int(np.argmin(_finest_by_start(middle)))
    by_left = _finest_by_start(middle[top:].T)
    left, half = int(np.argmin(by_left)), _BLOCK // 2
    # The grid must stand out from one that is half a block along, and from one half a block down.
    limit = by_left[left] / _EMPTIER
    return bool(
        by_left[(left + half) % _BLOCK] > limit
        and _finest_by_start(middle[:, left:])[(top + half) % _BLOCK] > limit
    )


def _finest_by_start(plane: Doubles) -> Doubles:
    """The geometric mean of the finest coefficients, for a grid that starts in each first row."""
    columns = plane[:, : plane.shape[1] // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    along = (columns @ _FINEST.T).reshape(len(plane), -1)
    sizes = np.abs(_FINEST @ sliding_window_view(along, _BLOCK, axis=0).swapaxes(1, 2))
    sizes = sizes.reshape(len(sizes), -1).astype(np.float32)
    used = sizes > 1e-6  # Neither holes nor constant blocks.
    sizes[~used] = 1
    start = np.arange(len(sizes)) % _BLOCK
    totals, counts = (np.bincount(start, values.sum(axis=1)) for values in (np.log(sizes), used))
    return np.where(counts > 0, np.exp(totals / np.maximum(counts, 1)), np.inf)
