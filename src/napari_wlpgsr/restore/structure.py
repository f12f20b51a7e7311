"""Whether a finished result's residual holds structure, for the widget to say so.

It is the local power of the blurred, whitened residual, against what noise gives. It assumes that
the noise model is right, and puts nothing back.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles
from napari_wlpgsr.compute.filters import gaussian_mean, tent_mean
from napari_wlpgsr.noise.model import NoiseModel
from napari_wlpgsr.noise.transform import PlaneTransform

# Structure is sought after blurs of these sizes, in squares this many times as wide.
_BLURS = (0.7, 1.5, 3.0)
_WINDOW = 7
# The local power that noise alone hardly ever reaches there, in units of its mean.
_IMPROBABLE = 2.6
# A lone photon in the dark is many sigmas high, but no structure.
_LARGEST = 4.0


def structured_share(noisy: Doubles, denoised: Doubles, model: NoiseModel) -> float:
    """The share of a plane where a finished result's residual exceeds noise. NaN is no data."""
    transform = PlaneTransform(noisy, model)
    if not transform.has_noise:
        return 0.0
    residual = transform.white_residual(denoised).clip(-_LARGEST, _LARGEST)
    found = np.zeros(noisy.shape, bool)
    for size in _BLURS:
        power = gaussian_mean(residual, size, 3.0, mirror=False) ** 2 * (4 * np.pi * size**2)
        found |= tent_mean(power, 2 * round(_WINDOW * size / 2) + 3) > _IMPROBABLE
    return float(found.mean())
