"""Whether something repeats at even intervals, as a grid or an array of wells does.

Such a specimen's sharp edges look added, like a detector's faults, but those do not repeat. Its
harmonics may lie too close together to be peaks of the periodogram. They are one peak in the
autocorrelation, though. All of this needs two periods or more, and a lattice that does not bend.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.compute.filters import local_mean

from .peaks import STRICT, find_peaks, periodogram, power_of, summits

# In cycles per pixel. Under it, points that merely lie together have power too.
_CLUSTERED = 0.04
_SMOOTHING = 3  # The side of the mean that takes most of the noise out of the correlation.
_SHADING = 65  # The side of the mean that is taken for uneven light.
# Something repeats at a shift that keeps this correlation, and this share of the highest.
_LEAST_CORRELATION, _NEAR_HIGHEST = 0.35, 0.7
_PATH_STEPS = 32
_NEAREST = 4  # Over fewer pixels, anything is like itself.


def is_lattice(points: NDArray[Any]) -> bool:
    """Whether marked pixels are evenly spaced, as a mosaic's are and a detector's bad ones not."""
    power = periodogram(points.astype(np.float32))
    down, along = np.abs(fft.fftfreq(points.shape[0])), fft.rfftfreq(points.shape[1])
    power[np.ix_(down < _CLUSTERED, along < _CLUSTERED)] = 0
    # Points at random give their mean square, and those in small clumps give more.
    background = max(np.mean(points.astype(float) ** 2), 2 * np.median(power[::3, ::3]))
    return bool(find_peaks(power, STRICT, background).any())


def profile_repeats(profile: Floats) -> bool:
    """Whether the offsets of rows come again further down."""
    correlation = _autocorrelation(profile)[2 * _NEAREST : len(profile) // 2]
    # The square of a real number is half a look.
    significant = find_peaks(correlation**2, STRICT, 1 / len(profile), looks=0.5)
    return bool((significant & (correlation > _LEAST_CORRELATION)).any())


def repeating_shifts(plane: Floats) -> Indices:
    """The shifts down and along, of up to half the plane, that bring it onto itself."""
    detail = np.nan_to_num(local_mean(plane, _SMOOTHING) - local_mean(plane, _SHADING))
    down, along = np.ix_(*(np.arange(-(side // 2), side // 2 + 1) for side in plane.shape))
    overlap = (1 - np.abs(down) / plane.shape[0]) * (1 - np.abs(along) / plane.shape[1])
    correlation = _autocorrelation(detail)[down, along] / overlap
    high = correlation > _LEAST_CORRELATION
    high[[0, -1]] = high[:, [0, -1]] = False
    places, middle = summits(correlation, high), np.array(plane.shape) // 2
    # Anything smooth is like itself nearby. It repeats only if the correlation falls and returns.
    paths = np.rint(np.linspace(middle, places, _PATH_STEPS)).astype(np.intp)
    on_path = correlation[paths[..., 0], paths[..., 1]]
    heights = on_path[-1] * (on_path.min(0) < _NEAR_HIGHEST * on_path[-1])
    return places[heights > _NEAR_HIGHEST * heights.max(initial=0)] - middle


def _autocorrelation(values: Floats) -> Floats:
    """For shifts of up to half of each side, in the order of an FFT. It is 1 at no shift."""
    shape = [fft.next_fast_len(side + side // 2 + 1, real=True) for side in values.shape]
    products = fft.irfftn(power_of(fft.rfftn(values - values.mean(), shape)), shape)
    return products / (products.flat[0] or 1.0)
