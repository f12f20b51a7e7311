"""Takes the ripples out of flat ground.

A scale that holds anything sharp is denoised gently all over, and its cut in the spectrum rings.
Both leave fine detail that is weaker than the estimate's own error, and so is no evidence. It fades
by a local Wiener gain, unless it lies on a slope, where a specimen's faint texture is.
"""

import numpy as np

from napari_wlpgsr.compute.allocation import contiguous, empty
from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_mean

from .kernels import measure_octave

# For two octaves: the blur that ends it, and the local power at which half of it stays.
_OCTAVES = ((1.0, 0.0045), (2.5, 0.0014))
_IF_SHARP = 20.0  # The factor on that power in the sharpest image, whose error is the largest.
_SLOPE = 1.1  # What the squared slope counts for.
_REACH = 1.5  # The power is averaged over this many blurs.


def without_ripples(estimate: Floats, sharpness: float) -> Floats:
    """For planes that had unit white noise, and were denoised together. Sharpness is 0 to 1."""
    scale = (1 + _IF_SHARP * sharpness**2) / len(estimate)
    finer = result = estimate = contiguous(estimate)
    for blur, least in _OCTAVES:
        coarser = gaussian_mean(estimate, blur, 2.5, mirror=True)
        (octave, power), weight = empty(2, *estimate.shape), 1 / (scale * least)
        measure_octave(finer, coarser, (weight, _SLOPE * weight), octave, power)
        power = gaussian_mean(power, _REACH * blur, 2.5, mirror=True)
        # The result loses octave / (1 + power**2). In place, that stays in the CPU's cache.
        with np.errstate(over="ignore"):
            power *= power
        power += 1
        octave /= power
        finer, result = coarser, np.subtract(result, octave, out=power)
    return result
