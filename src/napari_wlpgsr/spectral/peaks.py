"""The one test for periodicity: peaks in a periodogram, at a stated false-alarm rate.

It is a constant false-alarm rate (CFAR) detector. Without a wave, a periodogram's value is its
background times a chi-squared variable, so the rate gives the threshold. That assumes noise that is
about Gaussian, under a background that is smooth over `_REFERENCE_SIDE` frequencies. It misses
peaks that lie closer together than that all over the spectrum, since they lift their background.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from napari_wlpgsr.compute.arrays import Floats, Indices, Mask
from napari_wlpgsr.compute.filters import box_mean, box_sum

LENIENT = 2e-3
"""False alarms in each spectrum, where one only keeps a faint wave of noise in the result."""
STRICT = 1e-6
"""The same, where one would be subtracted from the data, or would change the noise model."""

_REFERENCE_SIDE = 25
# A mean of logarithms is worth this share of as many values, and lies Euler's constant too low.
_LOG_EFFICIENCY = 6 / math.pi**2
# In cycles per pixel. Under it, points that merely lie together have power too.
_CLUSTERED = 0.04


def power_of(transform: NDArray[Any]) -> NDArray[Any]:
    """The squared magnitudes of complex numbers."""
    return np.abs(transform) ** 2


def periodogram(image: NDArray[Any]) -> NDArray[Any]:
    """Each plane's power, laid out as by `rfft2`. White noise gives its variance."""
    return power_of(fft.rfft2(image, norm="ortho"))


def tukey_window(length: int, fade: float) -> Floats:
    """Rises from both ends over `fade` pixels, so that they add no frequencies of their own."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_end / fade, 1), dtype=np.float32) ** 2


def find_peaks(
    power: NDArray[Any], false_alarms: float, background: Any = None, looks: float = 1.0
) -> Mask:
    """Where the power is more than chance gives anywhere in all but `false_alarms` of spectra.

    `background` is the power to expect, if that is known. Otherwise it is read around each
    frequency, of a line or of planes laid out as by `rfft2`. Each value is the mean of `looks`
    independent ones.
    """
    chance = false_alarms / max(power.size, 1)
    if background is not None:
        return power > special.gammainccinv(looks, chance) / looks * background
    background, references = _local_background(power)
    # The ratio of two measured powers has an F distribution.
    ratio = references / looks * (1 / special.betaincinv(references, looks, chance) - 1)
    return power > ratio * background


def _local_background(power: NDArray[Any]) -> tuple[Floats, float]:
    """The geometric mean around each frequency, which a peak hardly lifts, and its worth."""
    side, line_worth = _REFERENCE_SIDE, _LOG_EFFICIENCY * _REFERENCE_SIDE
    logs = np.log(power + (1e-12 * power.max() + 1e-30), dtype=np.float32) + np.euler_gamma
    if power.ndim == 1:
        return np.exp(box_mean(logs[None], side)[0]), line_worth
    logs = fft.fftshift(logs, axes=-2)
    around, inside = box_mean(logs, side), np.ones(logs.shape[-2:])
    # Stripes and straight edges make ridges along the axes, whose chance summits are no waves.
    for line in ((1, side), (side, 1)):
        ridge = box_sum(logs, line) / box_sum(inside, line)
        around = np.maximum(around, ridge - line_worth**-0.5)  # Less its standard error.
    return fft.ifftshift(np.exp(around), axes=-2), line_worth * side


def summits(power: NDArray[Any], peaks: Mask) -> Indices:
    """The row and column of each peak that no neighbour exceeds, the strongest first."""
    places = np.argwhere(peaks)
    rows, columns = places.T[..., None] + (np.indices((3, 3)).reshape(2, 1, -1) - 1)
    near = power[rows % len(power), columns.clip(0, power.shape[1] - 1)]
    places = places[power[peaks] >= near.max(axis=1)]
    return places[np.argsort(-power[*places.T], kind="stable")]


def is_lattice(points: NDArray[Any]) -> bool:
    """Whether marked pixels are evenly spaced, as a mosaic's are and a detector's bad ones not."""
    power = periodogram(points.astype(np.float32))
    down, along = np.abs(fft.fftfreq(points.shape[0])), fft.rfftfreq(points.shape[1])
    power[np.ix_(down < _CLUSTERED, along < _CLUSTERED)] = 0
    # Points at random give their mean square, and those in small clumps give more.
    background = max(np.mean(points.astype(float) ** 2), 2 * np.median(power[::3, ::3]))
    return bool(find_peaks(power, STRICT, background).any())
