"""Recognises an image that was compressed as JPEG.

On the grid of its 8 x 8 blocks, most of the finest DCT coefficients were rounded to zero. Off that
grid they are not. It misses a quality so high that the noise survives, which needs no care.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.spectral.dct import dct

_BLOCK, _SIDE = 8, 136
_EMPTIER = 0.7  # The finest coefficients on the grid, over those half a block away.


def is_jpeg(plane: Doubles) -> bool:
    """Whether the middle of a plane shows the grid, wherever that starts."""
    middle = plane[tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in plane.shape)]
    values = middle[np.isfinite(middle)]
    if (
        min(middle.shape) < 5 * _BLOCK
        or values.size == 0
        or np.ptp(values) > 255
        or np.any(values % 1)
    ):
        return False
    top = int(np.argmin([_finest(middle[start:]) for start in range(_BLOCK)]))
    left = int(np.argmin([_finest(middle[top:, start:]) for start in range(_BLOCK)]))
    shifts = (0, 0), (4, 0), (0, 4)
    on_grid, *beside = (_finest(middle[top + down :, left + along :]) for down, along in shifts)
    return bool(on_grid < _EMPTIER * min(beside))


def _finest(plane: Doubles) -> float:
    rows, columns = (length // _BLOCK for length in plane.shape)
    blocks = plane[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    sizes = np.abs(dct(blocks.swapaxes(1, 2))[..., 3:, 3:])
    sizes = sizes[sizes > 1e-6]  # Neither holes nor constant blocks.
    return float(np.exp(np.log(sizes).mean())) if sizes.size else np.inf
