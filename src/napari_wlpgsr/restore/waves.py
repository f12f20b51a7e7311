"""Finds the sine waves that a method removed, such as those of structured illumination.

A faint wave is invisible in any one patch, but a peak in a whole tile's periodogram. It is fitted
by least squares. That assumes one frequency all over the tile: `bands.py` is for the others.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.compute.quantiles import quantiles
from napari_wlpgsr.spectral.peaks import LENIENT, find_peaks, summits

from .ground import Ground

_COARSEST = 0.02  # In cycles per pixel. The inverse transform mends the mean on coarser scales.
# This share of the power beside a peak counts as noise. The rest may be the pattern's flanks.
_NOISE_IN_RIDGE = 0.7
_BESIDE = np.r_[-14:-2, 3:15]  # The frequencies along each axis that are beside it.
_SAMPLE = 1000  # The frequencies that tell the residual's usual power.
_LEAST_TERM = 3.0  # In noise variances. A weaker term of a fitted wave would add only noise.
_MOST_WAVES = 24
_RATE = LENIENT / 4  # Of false alarms, in each of the four kinds of power.
# Blurs a pattern out of the brightness, in pixels.
_BRIGHTNESS_BLUR = 1.2
# The darkest light counts as this bright, in sigmas, so that a flat field has a weight.
_DARK_WEIGHT = 0.5


def lost_waves(residual: Floats, estimate: Floats, least: Doubles) -> dict[int, Floats]:
    """By plane, the waves in a white residual. Each may be stronger where the specimen is brighter.

    Each plane's noise has a variance of `least` or more.
    """
    weights = gaussian_mean(estimate, _BRIGHTNESS_BLUR, 2.5, mirror=True)
    (darkest,) = quantiles(weights[:, ::8, ::8].reshape(len(weights), -1), 0.05)
    weights -= (darkest - _DARK_WEIGHT)[:, None, None]
    if least.any():
        least = least * np.einsum("zyx,zyx->z", weights, weights) / weights[0].size
    powers = _interbinned(fft.rfft2(residual * weights, norm="ortho"))
    # Uneven noise makes neighbouring frequencies alike, so each kind has its own usual power.
    size, lost = powers[0, 0].size, {}
    some = powers.reshape(len(powers), -1, size)[..., :: size // _SAMPLE | 1]
    usual = np.sort(some)[..., some.shape[2] // 2] / math.log(2)  # An exponential's median.
    usual = np.maximum(usual, np.outer([1, 2, 2, 4], least).astype(np.float32) + 1e-30)
    heights = (powers.max(axis=(2, 3)) / usual).max(axis=0)
    for z in np.flatnonzero(find_peaks(heights, _RATE * len(heights) / size, 1.0)).tolist():
        if (frequencies := _peak_frequencies(powers[:, z] / usual[:, z, None, None])).size:
            lost[z] = _fitted_waves(residual[z], estimate[z], weights[z], frequencies)
    return lost


def _fitted_waves(
    residual: Floats, estimate: Floats, weight: Floats, frequencies: Indices
) -> Floats:
    weight = (weight - weight.mean()) / max(float(weight.std()), 1e-6)
    left = residual.copy()
    ground = Ground(residual, estimate)
    for frequency in frequencies:
        peak = np.zeros((len(left), left.shape[1] // 2 + 1), bool)
        peak[*frequency] = True
        left -= ground.confined(_fitted_wave(left, weight, frequency), peak)
    return residual - left


def _peak_frequencies(powers: Floats) -> Indices:
    """The frequencies of isolated peaks, in whole cycles per tile. The usual power is 1."""
    highest = powers.max(axis=0)
    for axis in (0, 1):  # A half step counts for the frequencies on both of its sides.
        highest = np.maximum(highest, np.roll(highest, 1, axis))
    peaks = find_peaks(highest, _RATE, 1.0)
    down, along = (max(round(_COARSEST * n), 3) for n in (len(peaks), 2 * peaks.shape[1]))
    peaks[:down, :along] = peaks[-down:, :along] = False
    places = summits(powers[0], peaks)
    background = np.full_like(highest, np.inf)
    background[*places.T] = _NOISE_IN_RIDGE * _ridge_power(powers[0], places)
    return places[find_peaks(highest, _RATE, background)[*places.T]][:_MOST_WAVES]


def _ridge_power(power: Floats, places: Indices) -> Floats:
    """The mean beside each place, in its row or its column. Line offsets make such ridges."""
    (rows, columns), last = places.T[..., None], power.shape[1] - 1
    beside = columns + _BESIDE  # Beyond its first and last column lies the spectrum's mirror image.
    mirrored = last - np.abs(last - np.abs(beside))
    in_row = power[np.where(mirrored == beside, rows, -rows), mirrored]
    in_column = power[(rows + _BESIDE) % len(power), columns]
    return np.maximum(in_row.mean(axis=1), in_column.mean(axis=1))


def _interbinned(transform: NDArray[Any]) -> Floats:
    """The power at each frequency, and half a step further down, along, and both, unscaled.

    A wave between two frequencies shows in both, with opposite signs.
    """
    powers, step = np.empty((4, *transform.shape), np.float32), np.empty_like(transform)
    down = np.empty_like(transform)
    np.subtract(transform[:, 1:], transform[:, :-1], out=down[:, :-1])
    down[:, -1] = transform[:, 0] - transform[:, -1]
    for number, kind in enumerate((transform, down)):
        np.subtract(kind.ravel()[1:], kind.ravel()[:-1], out=step.ravel()[:-1])
        step[..., -1] = 0
        np.abs(kind, out=powers[number])
        np.abs(step, out=powers[2 + number])
    return np.square(powers, out=powers)


def _fitted_wave(residual: Floats, weight: Floats, frequency: Indices) -> Floats:
    """A wave whose amplitude and phase may follow the weight, and change across the tile."""
    factors = []
    for cycles, length in zip(frequency, residual.shape, strict=True):
        wave = _polynomials(length) * np.exp(2j * np.pi * cycles / length * np.arange(length))
        factors.append(np.concatenate([wave.real, wave.imag], dtype=np.float32))
    down, along = factors
    fits, noise = [], np.square(residual[::16]).mean()
    for weighted in (residual, residual * weight):
        sums = down @ (weighted @ along.T)
        # Only the wave that runs this way, and not its mirror image.
        (cc, cs), (sc, ss) = sums.reshape(2, len(sums) // 2, 2, -1).swapaxes(1, 2)
        real, imaginary = cc - ss, cs + sc
        kept = real**2 + imaginary**2 > _LEAST_TERM * noise
        real, imaginary = real * kept, imaginary * kept
        terms = np.array([[real, imaginary], [imaginary, -real]]).swapaxes(1, 2).reshape(sums.shape)
        fits.append(down.T @ terms @ along)
    fit = fits[0] + weight * fits[1]
    return fit * (np.sum(residual * fit) / (np.sum(fit**2) or 1.0))


@functools.lru_cache(8)
def _polynomials(length: int) -> NDArray[np.float64]:
    """Orthonormal, up to squares. They also make up for a frequency between two whole ones."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3, increasing=True))[0].T
