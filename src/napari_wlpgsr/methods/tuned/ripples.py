"""Takes the ripples out of flat ground.

A scale that holds anything sharp is denoised gently all over, and its cut in the spectrum rings.
Both leave fine detail that is weaker than the estimate's own error, and so is no evidence. It fades
by a local Wiener gain, unless it lies on a slope, where a specimen's faint texture is.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_mean

# For two octaves: the blur that ends it, and the local power at which half of it stays.
_OCTAVES = ((1.0, 0.0045), (2.5, 0.0014))
_IF_SHARP = 20.0  # The factor on that power in the sharpest image, whose error is the largest.
_SLOPE = 1.1  # What the squared slope counts for.
_REACH = 1.5  # The power is averaged over this many blurs.


def without_ripples(estimate: Floats, sharpness: float) -> Floats:
    """For planes that had unit white noise, and were denoised together. Sharpness is 0 to 1."""
    scale = (1 + _IF_SHARP * sharpness**2) / len(estimate)
    finer, result = estimate, estimate.copy()
    for blur, least in _OCTAVES:
        coarser = gaussian_mean(estimate, blur, 2.5, mirror=True)
        octave = finer - coarser
        power = octave**2
        power[:, 1:] += _SLOPE * np.diff(coarser, axis=1) ** 2
        power[..., 1:] += _SLOPE * np.diff(coarser, axis=2) ** 2
        power = np.minimum(
            gaussian_mean(power, _REACH * blur, 2.5, mirror=True) / (scale * least), 1e6
        )
        result -= octave / (1 + power**2)
        finer = coarser
    return result
