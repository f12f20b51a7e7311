"""Whether waves and lines belong to a specimen that repeats, such as a grid or an array of wells.

The harmonics of its sharp edges are as strong in its dark parts as in its bright ones, so they
look added. But they repeat wherever the specimen does, and a detector's faults do not.
"""

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import local_mean

from .pickup import Wave

_SMOOTHING = 3  # The side of the mean that takes most of the noise out of the correlation.
_SHADING = 65  # The side of the mean that is taken for uneven light.
# A specimen repeats at a shift that keeps this correlation, and this share of the highest.
_REPEATS, _NEAR_HIGHEST = 0.4, 0.7
# The mean cosine of a wave's phase over those shifts. It is 1 for a harmonic, but for rounding.
_IN_STEP = 0.4
# Random offsets stay under this correlation, or under so many of its standard errors.
_CHANCE, _CHANCE_ERRORS = 0.35, 6.0
_NEAREST = 4  # Over fewer pixels, anything is like itself.


def repeating_shifts(plane: Floats) -> NDArray[np.intp]:
    """The shifts down and along, of up to half the plane, that bring it onto itself."""
    detail = np.nan_to_num(local_mean(plane, _SMOOTHING) - local_mean(plane, _SHADING))
    shifts = [np.arange(-(side // 2), side // 2 + 1) for side in plane.shape]
    correlation = _autocorrelation(detail)[np.ix_(*shifts)]
    down, along = np.meshgrid(*shifts, indexing="ij")
    correlation /= (1 - np.abs(down) / plane.shape[0]) * (1 - np.abs(along) / plane.shape[1])
    correlation[np.hypot(down, along) < _NEAREST] = np.inf  # Nothing beside it is a summit.
    summits = np.isfinite(correlation) & (correlation > _REPEATS)
    for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
        for sign in (1, -1):
            summits &= correlation >= np.roll(correlation, np.multiply(sign, step), (0, 1))
    summits[[0, -1]] = summits[:, [0, -1]] = False
    summits &= correlation >= _NEAR_HIGHEST * correlation[summits].max(initial=0)
    return np.c_[down[summits], along[summits]]


def is_harmonic(wave: Wave, shifts: NDArray[np.intp]) -> bool:
    """Whether a wave is in step with itself at a specimen's repeating shifts."""
    if wave.down is None or not len(shifts):
        return False
    return bool(np.cos(2 * np.pi * (shifts @ [wave.down, wave.along])).mean() > _IN_STEP)


def profile_repeats(profile: Floats) -> bool:
    """Whether the offsets of rows come again further down."""
    correlation = _autocorrelation(profile)[2 * _NEAREST : len(profile) // 2]
    return bool(correlation.max(initial=0) > max(_CHANCE, _CHANCE_ERRORS / len(profile) ** 0.5))


def _autocorrelation(values: Floats) -> Floats:
    """For shifts of up to half of each side, in the order of an FFT. It is 1 at no shift."""
    shape, axes = [side + side // 2 + 1 for side in values.shape], range(values.ndim)
    power = np.square(np.abs(np.fft.rfftn(values - values.mean(), shape, axes)))
    products = np.fft.irfftn(power, shape, axes)
    return np.asarray(products / (products.flat[0] or 1.0))
