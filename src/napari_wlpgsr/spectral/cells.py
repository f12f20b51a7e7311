"""Finds periodic and interleaved patterns in a plane's spectrum.

A pattern in the light multiplies the specimen, so it copies the specimen's spectrum to its own
frequency. That makes a bump, which neither a specimen nor a detector's noise has.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices, Mask
from napari_wlpgsr.compute.quantiles import quantiles

from .peaks import STRICT, find_peaks

SMALLEST_SIDE = 32
"""A smaller plane has too few frequencies to show a bump."""

_MOST_CELLS = 32
_FEWEST_FREQUENCIES = 4  # Along each side of a cell.
# In cycles per pixel. Noise may have hills that are wider than this, as a tomogram's has.
_WIDEST_BUMP = 0.28
_LEAST_HEIGHT = 1.15  # In units of the power under a bump.
_SMOOTHED_ERROR = 3 / 8  # What `_smooth_cells` leaves of a cell's error.

_SQUARE = 8  # The side of the squares whose noise is compared.
# Noise that fills under the first share of a plane is uneven, and over the second is taken as even.
_UNEVEN = (0.3, 0.36)


class Cells(NamedTuple):
    """Mean power in a square grid of frequencies, in the order of an FFT.

    The spectra of a stack of planes lie along a first axis, and each may have its own error.
    """

    power: Doubles
    error: Any  # Relative, for noise.


def cell_count(shape: tuple[int, ...]) -> int:
    """The cells along each axis, for a plane of this shape."""
    return min(min(shape) // (2 * _FEWEST_FREQUENCIES) * 2, _MOST_CELLS)


def _cell_numbers(length: int, count: int) -> Indices:
    """Each frequency's cell. Cell 0 is centred on frequency 0, and `count` is cell 0 again."""
    return (np.arange(length) * count + length // 2) // length


def cell_power(powers: Sequence[NDArray[Any]], count: int) -> Cells:
    """Pool the powers of planes, each laid out as by `rfft2`. Any leading axes stay."""
    half, frequencies = np.zeros((*powers[0].shape[:-2], count, count // 2 + 1)), 0
    for power in powers:
        down, along = _cell_means(power.shape[-2:], count)
        half += down @ power @ along
        frequencies += 2 * power.shape[-2] * power.shape[-1]
    mirrored = half.take(-np.arange(count), axis=-2)
    half[..., [0, -1]] = (half + mirrored)[..., [0, -1]] / 2
    whole = np.concatenate([half, mirrored[..., -2:0:-1]], axis=-1)
    return Cells(whole / len(powers), count / np.sqrt(frequencies))


def with_uneven_noise(cells: Cells, planes: Sequence[NDArray[Any]]) -> Cells:
    """Raise the error where the noise lies in a part of the planes, as for cells on black.

    Neighbouring frequencies of such noise are alike, so that chance alone makes bumps.
    """
    powers, levels = np.concatenate([_by_square(plane) for plane in planes], axis=-1)
    (darkest,) = quantiles(levels, 0.1)
    # A strong pattern makes the detail uneven too, but only the light makes the noise so.
    filled = _participation_ratio(np.array([powers, np.abs(levels - darkest[..., None])])).max(0)
    error = np.minimum(cells.error / filled ** np.interp(filled, _UNEVEN, (0.5, 0)), 1.0)
    return cells._replace(error=error[..., None, None] if error.ndim else float(error))


def _by_square(plane: NDArray[Any]) -> Doubles:
    """The power of the finest diagonal detail in each square, and its level."""
    rows, columns = (side // _SQUARE * _SQUARE for side in plane.shape[-2:])
    steps = plane[..., :rows:2, :columns] - plane[..., 1:rows:2, :columns]
    detail, ones = steps[..., ::2] - steps[..., 1::2], np.ones(_SQUARE // 2, np.float32)
    measures = np.array([detail * detail, plane[..., :rows:2, :columns:2]])
    strips = ones @ measures.reshape(-1, ones.size, columns // 2)
    sums = strips.reshape(-1, ones.size) @ ones
    return np.asarray(sums.reshape(2, *plane.shape[:-2], -1), float)


def _participation_ratio(amounts: Doubles) -> Doubles:
    """The share of the squares that, filled evenly, would be as concentrated."""
    power = np.square(amounts).mean(axis=-1)
    ratio = np.divide(amounts.mean(axis=-1) ** 2, power, out=np.ones_like(power), where=power > 0)
    return np.asarray(ratio)


@functools.lru_cache(16)
def _cell_means(shape: tuple[int, ...], count: int) -> tuple[Floats, Floats]:
    """The matrices that average the rows of an `rfft2` into cells, and its columns."""
    rows, columns = _half_cells(shape, count)
    down = rows % count == np.arange(count)[:, None]
    along = columns[:, None] == np.arange(count // 2 + 1)
    return (down / down.sum(1)[:, None]).astype("f4"), (along / along.sum(0)).astype("f4")


def _half_cells(shape: tuple[int, ...], count: int) -> tuple[Indices, Indices]:
    return _cell_numbers(shape[0], count), _cell_numbers(2 * shape[1] - 2, count)[: shape[1]]


def at_frequencies(cells: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Spread a value for each cell over an `rfft2` of this shape."""
    rows, columns = _half_cells(shape, len(cells))
    return cells.astype(np.float32)[rows % len(cells)][:, columns]


def _smooth_cells(power: Doubles) -> Doubles:
    for axis in (-2, -1):
        power = ndimage.correlate1d(power, [0.25, 0.5, 0.25], axis, mode="wrap")
    return power


@functools.cache
def cell_radius(count: int) -> Doubles:
    """Each cell's frequency, in cycles per pixel. Do not change it."""
    return np.asarray(np.hypot(*np.meshgrid(*[np.fft.fftfreq(count)] * 2)))


def levelled(cells: Cells) -> Doubles:
    """The power with less scatter, but with the narrow valleys between strong bumps kept open."""
    return np.minimum(_smooth_cells(cells.power), cells.power * (1 + 3 * cells.error))


def find_bumps(cells: Cells, least: float | Doubles = 0.0) -> tuple[Mask, Doubles]:
    """The cells of all bumps with their flanks, and the power under them: `least` or more.

    That power is the spectrum's morphological opening, so a bump is what a top-hat filter passes.
    It scatters too, which raises the false alarms to about one in a thousand small planes.
    """
    power, level, (*others, count, _) = cells.power, levelled(cells), cells.power.shape
    width, paths = round(_WIDEST_BUMP * count) | 1, _paths_from_origin(count)
    alone = [1] * len(others)
    under = np.maximum(ndimage.grey_opening(level, (*alone, width, width), mode="wrap"), least)
    # The specimen's own power is no bump: it only falls on the way out from frequency 0.
    lowest = np.array([level, power]).reshape(2, *others, -1).take(paths, -1).min(axis=-3)
    under = np.maximum(under, lowest[0])
    sharp = np.maximum(under, lowest[1])
    rate, looks = STRICT * math.prod(others), cells.error**-2
    peaks = find_peaks(power, rate, _LEAST_HEIGHT * sharp, looks)
    # An opening follows the dips of the noise, and so lies about a standard error too low.
    broad = under * (_LEAST_HEIGHT + _SMOOTHED_ERROR * cells.error)
    peaks |= find_peaks(level, rate, broad, looks / _SMOOTHED_ERROR**2)
    flanks = level > under * (1 + cells.error)
    for _ in range(width // 2 if peaks.any() else 0):
        peaks |= flanks & ndimage.maximum_filter(peaks, (*alone, 3, 3), mode="wrap")
    return peaks, under


@functools.cache
def _paths_from_origin(count: int) -> Indices:
    """For each cell, the cells on a straight line to it, along the first axis."""
    steps = np.linspace(0, 1, count // 2 + 1)[:, None] * np.fft.fftfreq(count, 1 / count)
    places = np.rint(steps).astype(np.intp) % count
    return np.asarray(places[:, :, None] * count + places[:, None, :])
