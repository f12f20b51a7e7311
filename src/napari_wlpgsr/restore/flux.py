"""Makes a result's local means agree with the data's, in the image's units.

Noise has no mean, so a residual that has one holds light that the method moved or lost.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.allocation import contiguous, zeros
from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.filters import gaussian_matrix, tent_matrix
from napari_wlpgsr.noise.transform import PlaneTransform

from .kernels import add_flux, sum_rows

_BLOCK = 4  # What is added is smooth, so it is worked out for squares of this side.
# In those squares: the box, applied twice, within which the result's mean is made the input's, and
# the blur within which the noise is averaged.
_FLUX_BOX, _QUIET_BLUR = 12.25, 0.87


class _Squares(NamedTuple):
    """Along one axis: each pixel's place among the squares, and matrices to multiply rows by."""

    places: Floats
    summing: Floats
    interpolating: Floats
    blur: Floats
    tent: Floats


def restore_local_flux(transform: PlaneTransform, residual: Floats, variance: Floats) -> Doubles:
    """A plane's result, with the light that it lacks, from what the transform's `invert` gives."""
    down, along = map(_squares_along, residual.shape)
    sums = zeros(3, len(down.tent), residual.shape[1])
    sum_rows(residual, variance, transform.holes, _BLOCK, sums)
    sums = sums @ along.summing
    lacking, room, counts = sums

    def local_ratio(values: Floats, weights: Floats) -> Floats:
        """The local sum of `values` over that of `weights`."""
        above, below = down.tent @ np.array([values, weights]) @ along.tent
        return np.asarray(above / np.maximum(below, 1e-12 * weights.max()))

    added = np.zeros((2, *counts.shape), np.float32)
    if not transform.stabiliser.is_linear:
        # The background's level is best known from its quietest pixels.
        noise, near = down.blur @ sums[1:] @ along.blur
        quiet = near / np.maximum(noise, 1e-9 * _BLOCK**2)
        added[0] = local_ratio(lacking * quiet, counts * quiet)
    # Flux that is still missing goes back where the noise leaves the most room for it.
    added[1] = local_ratio(lacking - added[0] * counts, room)
    result, unit = np.empty(residual.shape), transform.stabiliser.unit
    wide = added @ along.interpolating
    add_flux(transform.filled, residual, variance, wide, down.places, unit, transform.range, result)
    return result


@functools.lru_cache(16)
def _squares_along(length: int) -> _Squares:
    pixels, squares = np.arange(length), np.arange(-(-length // _BLOCK))
    places = np.clip((pixels + 0.5) / _BLOCK - 0.5, 0, squares[-1])
    return _Squares(
        contiguous(places),
        contiguous(pixels[:, None] // _BLOCK == squares),
        contiguous(np.maximum(1 - np.abs(places - squares[:, None]), 0)),
        gaussian_matrix(squares.size, _QUIET_BLUR, 2.5),
        tent_matrix(squares.size, _FLUX_BOX),
    )


def restore_frame_flux(frame: NDArray[Any], result: NDArray[Any], low: float, high: float) -> None:
    """Write a result over its frame, with the frame's mean and within a range. NaN stays."""
    data = ~np.isnan(frame)
    result = np.where(data, result.clip(low, high), low)
    lost = np.sum(frame - result, where=data, dtype=float)
    # Light that is missing is shared out as the light is, so that the dark stays dark.
    room = result - low
    result += room * result.dtype.type(lost / max(room.sum(dtype=float), 1e-300))
    np.copyto(frame, np.minimum(result, high), where=data)
