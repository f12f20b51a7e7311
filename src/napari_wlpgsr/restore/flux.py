"""Makes a result's local means agree with the data's, in the image's units.

Noise has no mean, so a residual that has one holds light that the method moved or lost.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats
from napari_wlpgsr.compute.filters import tent_mean
from napari_wlpgsr.noise.transform import PlaneTransform

# Side of the box, applied twice, within which the result's mean is made the input's.
_FLUX_BOX = 49
_QUIET_BOX = 9  # The same, within which the noise is averaged.


def restore_local_flux(transform: PlaneTransform, result: Doubles, sigma: Doubles) -> Doubles:
    """Give a plane's result the light that it lacks, in place. `sigma` is each pixel's noise."""
    # In units of the noise, float32 is enough whatever the image's scale.
    unit, counted = sigma.max(), (~transform.holes).astype(np.float32)
    residual = ((transform.filled - result) / unit).astype(np.float32) * counted
    variance = (sigma / unit).astype(np.float32) ** 2
    added = np.zeros_like(residual)
    if not transform.stabiliser.is_linear:
        # The background's level is best known from its quietest pixels.
        quiet = counted / np.maximum(tent_mean(variance, _QUIET_BOX), 1e-9)
        added += _local_ratio(residual * quiet, quiet)
    # Flux that is still missing goes back where the noise leaves the most room for it.
    added += variance * _local_ratio((residual - added) * counted, variance * counted)
    result += unit * added
    return result.clip(*transform.range, out=result)


def _local_ratio(values: Floats, weights: Floats) -> Floats:
    """The local sum of `values` over that of `weights`."""
    sums = np.maximum(tent_mean(weights, _FLUX_BOX), 1e-12 * weights.max())
    return tent_mean(values, _FLUX_BOX) / sums


def restore_frame_flux(frame: NDArray[Any], result: NDArray[Any], low: float, high: float) -> None:
    """Write a result over its frame, with the frame's mean and within a range. NaN stays."""
    data = ~np.isnan(frame)
    result = np.where(data, result.clip(low, high), low)
    lost = np.sum(frame - result, where=data, dtype=float)
    # Light that is missing is shared out as the light is, so that the dark stays dark.
    room = result - low
    result += room * result.dtype.type(lost / max(room.sum(dtype=float), 1e-300))
    np.copyto(frame, np.minimum(result, high), where=data)
