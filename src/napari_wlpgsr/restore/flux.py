"""Makes a result's local means agree with the data's, in the image's units.

Noise has no mean, so a residual that has one holds light that the method moved or lost.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.filters import block_sums, gaussian_mean, tent_mean
from napari_wlpgsr.noise.transform import PlaneTransform

from .kernels import add_flux

_BLOCK = 4  # What is added is smooth, so it is worked out for squares of this side.
# In those squares: the box, applied twice, within which the result's mean is made the input's, and
# the blur within which the noise is averaged.
_FLUX_BOX, _QUIET_BLUR = 12.25, 0.87


def restore_local_flux(transform: PlaneTransform, residual: Floats, variance: Floats) -> Doubles:
    """A plane's result, with the light that it lacks, from what the transform's `invert` gives."""
    (rows, heights, _), (_, widths, enlarging) = map(_blocks_along, residual.shape)
    if transform.holes.any():
        data = (~transform.holes).astype(np.float32)
        lacking, room, counts = (_sums(part) for part in (residual * data, variance * data, data))
    else:
        lacking, room, counts = _sums(residual), _sums(variance), np.outer(heights, widths)
    added = np.zeros((2, *counts.shape), np.float32)
    if not transform.stabiliser.is_linear:
        # The background's level is best known from its quietest pixels.
        near, noise = gaussian_mean(np.array([counts, room]), _QUIET_BLUR, 2.5, mirror=True)
        quiet = near / np.maximum(noise, 1e-9 * _BLOCK**2)
        added[0] = _local_ratio(lacking * quiet, counts * quiet)
    # Flux that is still missing goes back where the noise leaves the most room for it.
    added[1] = _local_ratio(lacking - added[0] * counts, room)
    result, unit = np.empty(residual.shape), transform.stabiliser.unit
    wide = added @ enlarging
    add_flux(transform.filled, residual, variance, wide, rows, unit, transform.range, result)
    return result


def _sums(plane: Floats) -> Floats:
    return block_sums(plane, _BLOCK, _BLOCK)


@functools.lru_cache(16)
def _blocks_along(length: int) -> tuple[Floats, Floats, Floats]:
    """Each pixel's place among the squares, their sizes, and the matrix that interpolates there."""
    pixels = np.arange(length)
    sizes = np.bincount(pixels // _BLOCK).astype(np.float32)
    places = np.clip((pixels + 0.5) / _BLOCK - 0.5, 0, sizes.size - 1).astype(np.float32)
    distances = np.abs(places - np.arange(sizes.size, dtype=np.float32)[:, None])
    return places, sizes, np.maximum(1 - distances, 0)


def _local_ratio(values: Floats, weights: Floats) -> Floats:
    """The local sum of `values` over that of `weights`."""
    above, below = tent_mean(np.array([values, weights]), _FLUX_BOX)
    return above / np.maximum(below, 1e-12 * weights.max())


def restore_frame_flux(frame: NDArray[Any], result: NDArray[Any], low: float, high: float) -> None:
    """Write a result over its frame, with the frame's mean and within a range. NaN stays."""
    data = ~np.isnan(frame)
    result = np.where(data, result.clip(low, high), low)
    lost = np.sum(frame - result, where=data, dtype=float)
    # Light that is missing is shared out as the light is, so that the dark stays dark.
    room = result - low
    result += room * result.dtype.type(lost / max(room.sum(dtype=float), 1e-300))
    np.copyto(frame, np.minimum(result, high), where=data)
