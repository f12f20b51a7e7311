"""Finds the sine waves that a method removed, such as those of structured illumination.

A faint wave is invisible in any one patch, but a peak in a whole tile's periodogram. It is fitted
by least squares. That assumes one frequency all over the tile: `bands.py` is for the others.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.spectral.peaks import power_of

# Noise reaches a peak's power, in units of its surroundings', in about one tile of so many.
_CHANCE_TILES = 2000.0
_SURROUNDINGS = np.r_[-14:-2, 3:15]  # Frequencies along each axis.
_COARSEST = 0.02  # In cycles per pixel. The inverse transform mends the mean on coarser scales.
_SQUARE = np.indices((3, 3)).reshape(2, -1) - 1
_SAMPLE = 1000  # The frequencies that tell the residual's usual power.
_IN_ONE_BIN = 0.35  # The least share of a peak that its highest frequency is taken to hold.
_BETWEEN = np.array([[0, 2, 0], [-1, 1, 0], [0, 1, -1]]) / np.sqrt([[4], [2], [2]])
_COMBINATIONS = np.kron(_BETWEEN, _BETWEEN).T
_ABOVE_RIDGE = 0.7  # The share of that height by which a peak must exceed its row and column.
_LEAST_TERM = 3.0  # In noise variances. A weaker term of a fitted wave would add only noise.
_MOST_CANDIDATES, _MOST_CARRIERS = 400, 24
# Blurs a pattern out of the brightness, in pixels.
_BRIGHTNESS_BLUR = 1.2
# The darkest light counts as this bright, in sigmas, so that a flat field has a weight.
_DARK_WEIGHT = 0.5


def lost_waves(residual: Floats, estimate: Floats) -> Floats | None:
    """The waves in a white residual. Each may be stronger where the specimen is brighter."""
    brightness = gaussian_mean(estimate, _BRIGHTNESS_BLUR, 2.5, mirror=True)
    weight = brightness - (float(np.quantile(brightness[::8, ::8], 0.05)) - _DARK_WEIGHT)
    frequencies = _peaks(fft.rfft2(residual * weight, norm="ortho"))
    if not frequencies:
        return None
    weight = (weight - weight.mean()) / max(float(weight.std()), 1e-6)
    left = residual.copy()
    for frequency in frequencies:
        left -= _fitted_wave(left, weight, frequency)
    return residual - left


def _peaks(transform: NDArray[Any]) -> list[tuple[int, int]]:
    """The frequencies of isolated peaks, in whole cycles per tile. Line offsets make ridges."""
    power = power_of(transform)
    height = np.log(_CHANCE_TILES * power.size)
    # A wave between two frequencies shows in both, with opposite signs. So does uneven noise,
    # which is why each way of combining them is judged by its own usual power.
    sample = np.arange(0, power.size, power.size // _SAMPLE | 1)
    ranked = np.sort(_combined(_around(transform, sample, *_SQUARE)).T)  # np.median is slower.
    usual = (ranked[:, (sample.size - 1) // 2] + ranked[:, sample.size // 2]) / 2 / np.log(2)
    high = power > _IN_ONE_BIN * height * usual[0]
    down, along = (max(round(_COARSEST * n), 3) for n in (len(power), 2 * power.shape[1]))
    high[:down, :along] = high[-down:, :along] = False
    found = np.flatnonzero(high)
    found = found[np.argsort(-power.ravel()[found])[:_MOST_CANDIDATES]]
    near = _around(transform, found, *_SQUARE)
    heights = (_combined(near) / np.maximum(usual, 1e-30)).max(axis=1)
    summits = (heights > height) & (power_of(near).argmax(axis=1) == near.shape[1] // 2)
    if not summits.any():
        return []
    found, heights = found[summits], heights[summits]
    lines = (_around(transform, found, *to) for to in ((_SURROUNDINGS, 0), (0, _SURROUNDINGS)))
    ridges = np.maximum(*(power_of(each).mean(axis=1) for each in lines))
    chosen = found[heights * usual[0] > _ABOVE_RIDGE * height * ridges][:_MOST_CARRIERS]
    return [divmod(int(place), power.shape[1]) for place in chosen]


def _around(transform: NDArray[Any], places: Indices, down: Any, along: Any) -> NDArray[Any]:
    """For each place in an `rfft2`, a row of the values that lie these steps from it."""
    row, column = np.divmod(places[:, None], transform.shape[1])
    row, column, last = row + down, column + along, transform.shape[1] - 1
    outside = (column < 0) | (column > last)  # The transform's other half is its mirror image.
    column = np.where(column > last, 2 * last - column, np.abs(column))
    values = transform[np.where(outside, -row, row) % len(transform), column]
    return np.where(outside, values.conj(), values)


def _combined(squares: NDArray[Any]) -> NDArray[Any]:
    """The power at the centre of each square of nine, and half a step away in each direction."""
    return power_of(squares @ _COMBINATIONS.astype(squares.dtype))


def _fitted_wave(residual: Floats, weight: Floats, frequency: tuple[int, int]) -> Floats:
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
