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
# In a smaller box, only a difference of this many standard errors is corrected.
_BIAS_BOX = 9
_EVIDENT = 3.0


def restore_local_flux(transform: PlaneTransform, result: Doubles, sigma: Doubles) -> Doubles:
    """Give a plane's result the light that it lacks, in place. `sigma` is each pixel's noise."""
    # In units of the noise, float32 is enough whatever the image's scale.
    unit, counted = sigma.max(), (~transform.holes).astype(np.float32)
    residual = ((transform.filled - result) / unit).astype(np.float32) * counted
    variance = (sigma / unit).astype(np.float32) ** 2
    added = _evident_bias(residual, variance, transform.coarse_power)
    if not transform.stabiliser.is_linear:
        # The background's level is best known from its quietest pixels.
        quiet = counted / np.maximum(tent_mean(variance, _BIAS_BOX), 1e-9)
        added += _local_ratio((residual - added) * quiet, quiet)
    # Flux that is still missing goes back where the noise leaves the most room for it.
    added += variance * _local_ratio((residual - added) * counted, variance * counted)
    result += unit * added
    return result.clip(*transform.range, out=result)


def _evident_bias(residual: Floats, variance: Floats, coarse_power: float) -> Floats:
    """The residual's local mean, where noise cannot explain it: the model fails there."""
    mean = tent_mean(residual, _BIAS_BOX)
    # A gap between photons has no scatter of its own, so the model's is the least assumed.
    scatter = np.maximum(tent_mean(residual**2, _BIAS_BOX), variance)
    # Two boxes of side n leave (2 / 3n)^2 of white noise's variance.
    chance = scatter * (coarse_power * (_EVIDENT * 2 / (3 * _BIAS_BOX)) ** 2)
    return mean * (mean**2 / chance - 1).clip(0, 1)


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
