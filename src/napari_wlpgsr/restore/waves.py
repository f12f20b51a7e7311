"""Finds what a denoiser removed of a pattern in the light, so that it can be put back.

A faint pattern is invisible in any one patch, but plain in a whole tile. Images here have white
noise, and each function gives the part of the residual that is pattern, or `None`.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats, Indices
from napari_wlpgsr.compute.buffers import contiguous, copied, difference, empty, product
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.spectral.cells import power_of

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
# Odd lines are compared with the specimen this many pixels along.
_SHIFTS = (1, 2, 4, 7)
_SIGNIFICANT_SHIFT = 4.2
_FAINTEST_COMB = 1e-3  # In noise variances. A fainter one is not worth any noise.
_CHANCE_COMB = 60.0  # Summed over a plane. Noise that passes for a shift has about 25.
_COMB_REACH, _COMB_BLUR = 2.0, 0.9  # In pixels.


def _dot(first: NDArray[Any], second: NDArray[Any]) -> float:
    return float(np.einsum("ij,ij->i", first, second).sum(dtype=np.float64))


def lost_carriers(residual: Floats, estimate: Floats) -> Floats | None:
    """Waves of one frequency each, which are stronger where the specimen is brighter."""
    brightness = gaussian_mean(estimate, _BRIGHTNESS_BLUR, 2.5, mirror=True)
    weight = difference(brightness, float(np.quantile(brightness[::8, ::8], 0.05)) - _DARK_WEIGHT)
    frequencies = _peaks(fft.rfft2(product(residual, weight), norm="ortho"))
    if not frequencies:
        return None
    weight -= weight.mean()
    weight /= max(float(weight.std()), 1e-6)
    left = copied(residual)
    for frequency in frequencies:
        left -= _fitted_wave(left, weight, frequency)
    return difference(residual, left)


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
    for weighted in (residual, product(residual, weight)):
        sums = down @ (weighted @ along.T)
        # Only the wave that runs this way, and not its mirror image.
        (cc, cs), (sc, ss) = sums.reshape(2, len(sums) // 2, 2, -1).swapaxes(1, 2)
        real, imaginary = cc - ss, cs + sc
        kept = real**2 + imaginary**2 > _LEAST_TERM * noise
        real, imaginary = real * kept, imaginary * kept
        terms = np.array([[real, imaginary], [imaginary, -real]]).swapaxes(1, 2).reshape(sums.shape)
        fits.append(np.matmul(down.T @ terms, along, out=empty(residual.shape)))
    fit = fits[1]
    fit *= weight
    fit += fits[0]
    fit *= _dot(residual, fit) / (_dot(fit, fit) or 1.0)
    return fit


@functools.lru_cache(8)
def _polynomials(length: int) -> NDArray[np.float64]:
    """Orthonormal, up to squares. They also make up for a frequency between two whole ones."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3, increasing=True))[0].T


def lost_line_shift(residual: Floats, estimate: Floats) -> Floats | None:
    """The comb that edges have where odd rows, or columns, are displaced along themselves."""
    for turn in (np.asarray, np.transpose):
        if _is_shifted(turn(residual), turn(estimate)):
            return turn(_comb(contiguous(turn(residual)), contiguous(turn(estimate))))
    return None


def _is_shifted(residual: Floats, estimate: Floats) -> bool:
    """Whether the residual follows the estimate's slope, with the opposite sign in odd rows."""
    pairs, inner = len(residual) // 2 * 2, residual[:, 2:-2]
    # Each row meets the slope of its partner, which holds none of its own noise.
    slopes = estimate[:, 4:] - estimate[:, :-4]
    even, odd = (np.einsum("yx,yx->y", inner[k:pairs:2], slopes[1 - k : pairs : 2]) for k in (0, 1))
    # A pair of rows is the unit of evidence, whatever the noise's correlation along it.
    return bool(abs((even - odd).sum()) > _SIGNIFICANT_SHIFT * np.linalg.norm(even - odd))


def _comb(residual: Floats, estimate: Floats) -> Floats:
    combs = _combs(estimate)
    products = np.zeros((len(combs), len(combs) + 2))
    for i, each in enumerate(combs):
        products[i, i:] = [_dot(each, other) for other in (*combs[i:], residual, estimate)]
        products[i, :i] = products[:i, i]
    lost, kept = np.linalg.lstsq(products[:, :-2], products[:, -2:], rcond=1e-5)[0].T
    comb = np.einsum("a,ayx->yx", lost.astype(np.float32), combs, out=empty(residual.shape))
    lost_power, whole_power = (each @ products[:, :-2] @ each for each in (lost, lost + kept))
    # It rises from 0 where the estimate kept half of the comb, to 1 where it kept none.
    share = min(2 * math.sqrt(lost_power / max(whole_power, 1e-30)) - 1, 1.0)
    if share <= 0 or lost_power < max(_FAINTEST_COMB * comb.size, _CHANCE_COMB):
        return np.asarray(comb)
    # The estimate lacks the faintest edges, and so does its comb. Near edges, the rest returns too.
    energy = gaussian_mean(product(comb, comb), _COMB_REACH, 2.5, mirror=True)
    energy /= energy.mean()
    rest = difference(residual, comb)
    rest[1::2] *= -1
    rest = gaussian_mean(rest, _COMB_BLUR, 2.5, mirror=True)
    rest[::2] *= share
    rest[1::2] *= -share
    rest *= np.minimum(energy, 1, out=energy)
    rest += comb
    return rest


def _combs(estimate: Floats) -> Floats:
    """What each of the shifts, in opposite directions in odd and even rows, would add."""
    reach, (rows, columns) = max(_SHIFTS), estimate.shape
    padded = np.pad(estimate, ((1, 1), (0, 0)), "reflect")
    wide, combs = empty((rows, columns + 2 * reach)), empty((len(_SHIFTS), rows, columns))
    blended = product(estimate, 2)
    blended += padded[:-2]
    blended += padded[2:]
    blended[1::2] *= -1
    wide[:, :reach], wide[:, reach:-reach], wide[:, -reach:] = (
        blended[:, :1],
        blended,
        blended[:, -1:],
    )
    for comb, d in zip(combs, _SHIFTS, strict=True):
        np.subtract(wide[:, reach + d :][:, :columns], wide[:, reach - d :][:, :columns], out=comb)
    return combs
