"""The one test for periodicity: peaks in a periodogram, at a stated false-alarm rate.

It is a constant false-alarm rate (CFAR) detector. Without a wave, a periodogram's value is its
background times a chi-squared variable, so the rate gives the threshold. That assumes noise that is
about Gaussian, under a background that is smooth over `_REFERENCE_SIDE` frequencies. It misses
peaks that lie closer together than that all over the spectrum, since they lift their background.
On a ridge the background is read from few values, and about one spectrum in a hundred has a false
alarm there.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from napari_wlpgsr.compute.arrays import Floats, Indices, Mask
from napari_wlpgsr.compute.filters import box_mean, box_sum

LENIENT = 2e-3
"""False alarms in each spectrum, where one only keeps a little noise, or meets further tests."""
STRICT = 1e-6
"""The same, where one would be subtracted from the data, or would change the noise model."""

_REFERENCE_SIDE = 25


def power_of(transform: NDArray[Any]) -> NDArray[Any]:
    """The squared magnitudes of complex numbers."""
    return np.abs(transform) ** 2


def periodogram(image: NDArray[Any]) -> NDArray[Any]:
    """Each plane's power, laid out as by `rfft2`. White noise gives its variance."""
    return power_of(fft.rfft2(image, norm="ortho"))


def log_power(power: NDArray[Any]) -> Floats:
    """Its logarithm, which stays finite where there is none."""
    return np.log(power + (1e-12 * power.max() + 1e-30), dtype=np.float32)


def tukey_window(length: int, fade: float) -> Floats:
    """Rises from both ends over `fade` pixels, so that they add no frequencies of their own."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_end / fade, 1), dtype=np.float32) ** 2


def find_peaks(
    power: NDArray[Any], false_alarms: float, background: Any = None, looks: Any = 1.0
) -> Mask:
    """Where the power is more than chance gives anywhere in all but `false_alarms` of spectra.

    `background` is the power to expect, if that is known. Otherwise it is read around each
    frequency, of a line or of a plane laid out as by `rfft2`. Each value is the mean of `looks`
    independent ones.
    """
    chance = false_alarms / max(power.size, 1)
    if background is not None:
        ratio = special.gammainccinv(looks, chance) / looks
        return np.asarray(power > (ratio if ratio.ndim else float(ratio)) * background)
    # The ratio of two measured powers has an F distribution.
    references = _REFERENCE_SIDE**power.ndim * _looks_in_logarithm(looks)
    ratio = references / looks * (1 / special.betaincinv(references, looks, chance) - 1)
    return power > float(ratio) * _local_background(power, looks)


def _local_background(power: NDArray[Any], looks: float = 1.0) -> Floats:
    """The power around each frequency. It is a geometric mean, which a peak hardly lifts."""
    side, bias = _REFERENCE_SIDE, float(special.digamma(looks)) - math.log(looks)
    logs = log_power(power) - bias
    if power.ndim == 1:
        return np.exp(box_mean(logs[None], side)[0])
    logs = fft.fftshift(logs, axes=0)
    around, error = box_mean(logs, side), (side * _looks_in_logarithm(looks)) ** -0.5
    # Stripes and straight edges make ridges along the axes, whose chance summits are no waves.
    for line, length in (((1, side), (1, logs.shape[1])), ((side, 1), (len(logs), 1))):
        ridge = box_sum(logs, line) / box_sum(np.ones(length), line)
        around = np.maximum(around, ridge - error)
    return fft.ifftshift(np.exp(around), axes=0)


def _looks_in_logarithm(looks: float) -> float:
    """What a value is worth in a mean of logarithms, which scatters more than a plain one."""
    return 1 / float(special.polygamma(1, looks))


def summits(power: NDArray[Any], peaks: Mask) -> Indices:
    """The row and column of each peak that no neighbour exceeds, the strongest first."""
    places = np.column_stack(np.divmod(np.flatnonzero(peaks), peaks.shape[1]))
    rows, columns = places.T[..., None] + (np.indices((3, 3)).reshape(2, 1, -1) - 1)
    near = power[rows % len(power), columns.clip(0, power.shape[1] - 1)]
    places = places[power[*places.T] >= near.max(axis=1)]
    return places[np.argsort(-power[*places.T], kind="stable")]
