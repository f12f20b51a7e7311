"""Pixels that are hot, dead or flickering in every frame of a recording.

Hot and dead ones are outliers in the frames' trimmed mean, and flickering ones in the map of their
variance. It assumes frames that were not registered, since that moves the detector's pixels.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import local_mean

from .outlier_search import count_outliers
from .outliers import EDGES, TALL, find_outliers
from .pixel_noise import PixelNoise
from .planes import neighbour_mean, steady_plane

# A pixel flickers if it has this many times its surroundings' variance in each half of the frames.
_FLICKER = 3.0
_FEWEST_FOR_FLICKER = 8
# That must be so for this many times as many pixels as chance gives, and this many more.
_BEYOND_CHANCE = 5
_SURROUNDINGS = 9
# This share of the variances measured in a few frames lie under their mean.
_MEAN_RANK = 0.6
# A blinking spot takes its neighbours with it, by a third of its height or more.
_FOLLOWING = 0.15
# A pixel with less than this share of the usual variance sees no light.
_STUCK = 0.1
# An offset of over this many sigmas may change with the light, so the pixel is not used at all.
_UNUSABLE = 3.0
# A pixel is listed if its chance of being a defect is this high.
_LIKELY = 0.8
# This share of its offset must stay once its values are held within this many sigmas.
_STEADY = 0.7
_SPIKE = 2.5
_CROSS = ((0, -1), (0, 1), (-1, 0), (1, 0))


class FixedPixels(NamedTuple):
    """One entry for each bad pixel."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    offsets: Floats
    weights: Floats
    """How much of its own value is kept. The rest comes from its neighbours."""

    def select(self, which: NDArray[Any]) -> "FixedPixels":
        """Some of them."""
        return FixedPixels(*(column[which] for column in self))

    def shift(self, down: int, along: int) -> "FixedPixels":
        """The same pixels, in an array that starts this much earlier."""
        return self._replace(rows=self.rows + down, columns=self.columns + along)


NO_PIXELS = FixedPixels(*np.empty((2, 0), np.intp), *np.empty((2, 0), np.float32))


def find_fixed_pixels(
    planes: Floats, curve: PixelNoise, zero: float, *, named: bool = False
) -> tuple[FixedPixels, bool]:
    """The bad pixels of (planes, rows, columns), and whether some were left in doubt."""
    (offsets, doubtful), flickering = (
        _steady_offsets(planes, zero, named),
        _flickering(planes, curve),
    )
    rows, columns = np.nonzero((offsets != 0) | flickering)
    values, expected = planes[:, rows, columns], _neighbours(planes, rows, columns)
    # Both kinds have data in half of the planes or more, so none of these is all NaN.
    departures, usual = values - expected, curve.at(np.nanmean(expected, 0))
    # Spikes in a few frames can lift a pixel's mean, but not once they are cut down.
    middle, reach = np.nanmedian(departures, 0), _SPIKE * np.sqrt(usual)
    cut = np.nanmean(departures.clip(middle - reach, middle + reach), 0)
    offset = offsets[rows, columns]
    offset[cut * offset < _STEADY * offset**2] = 0
    variance = np.maximum(np.nanvar(departures, 0) - usual / 4, usual)
    weights = np.where(variance > _FLICKER * usual, usual / variance, 1).astype(np.float32)
    weights[(np.nanvar(values, 0) < _STUCK * usual) | (offset**2 > _UNUSABLE**2 * usual)] = 0
    pixels = FixedPixels(rows, columns, offset, weights)
    return pixels.select((offset != 0) | flickering[rows, columns]), doubtful


def _steady_offsets(planes: Floats, zero: float, named: bool) -> tuple[Floats, bool]:
    """The heights of the outliers in the planes' mean, and whether they may be light."""
    steady = steady_plane(planes)
    offsets, curve = np.zeros_like(steady), PixelNoise.of(steady)
    if curve is None:
        return offsets, False
    statistics = count_outliers([steady], curve, zero, named=named)
    if (statistics.evident or named) and not statistics.doubtful:
        # Once some are named, a part of the field need not prove that its plainest ones are real.
        found = find_outliers([steady], curve, EDGES[0] if statistics.evident else TALL, named=True)
        found = found.select(statistics.mixture.defect_probability(found) > _LIKELY)
        offsets[found.rows, found.columns] = found.height
    return offsets, statistics.doubtful


def _flickering(planes: Floats, curve: PixelNoise) -> NDArray[np.bool_]:
    found = np.zeros(planes.shape[1:], bool)
    if len(planes) < _FEWEST_FOR_FLICKER or min(found.shape) < _SURROUNDINGS:
        return found
    # A lone spike is in one half only.
    variances = [_departure_variance(planes[start::2]) for start in (0, 1)]
    usual = local_mean(np.minimum(*variances), _SURROUNDINGS)
    ratios = (variances[0] / np.maximum(usual, 1e-30))[::4, ::4]
    ratios = ratios[ratios > 0]
    if ratios.size == 0:
        return found
    usual *= _FLICKER * np.quantile(ratios, _MEAN_RANK)
    noisy = [variance > usual for variance in variances]
    chance = noisy[0].mean() * noisy[1].sum()
    # The neighbours of anything that changes depart from it too, but by less.
    total = np.pad(variances[0] + variances[1], 1)
    peaks = total[1:-1, 1:-1] > 2 * neighbour_mean(total)
    rows, columns = (places + 1 for places in np.nonzero(noisy[0] & noisy[1] & peaks))
    near = _neighbours(planes, rows, columns)
    far = _neighbours(planes, rows, columns, 2)
    height, lift = planes[:, rows, columns] - near, near - far
    height, lift = height - height.mean(0), lift - lift.mean(0)
    alone = (height * lift).sum(0) < _FOLLOWING * np.square(height).sum(0)
    alone &= height.var(0) > _FLICKER * curve.at(near.mean(0))
    if alone.sum() > _BEYOND_CHANCE * (chance + 1) and alone.mean() > 0.3:
        found[rows[alone], columns[alone]] = True
    return found


def _departure_variance(planes: Floats) -> Floats:
    """Of each pixel less its neighbours' mean. One plane at a time stays in the cache."""
    departures = (plane[1:-1, 1:-1] - neighbour_mean(plane) for plane in planes)
    first = next(departures)
    total, squares = np.zeros((2, *first.shape), np.float32)
    for departure in departures:
        departure -= first  # So that no large offset is squared.
        total += departure
        squares += np.square(departure, out=departure)
    return squares / len(planes) - np.square(total / len(planes))


def _neighbours(
    planes: Floats, rows: NDArray[np.intp], columns: NDArray[np.intp], distance: int = 1
) -> Floats:
    """In each plane, the mean of the pixels' four neighbours that have data."""
    total = np.zeros((len(planes), rows.size), np.float32)
    count = np.zeros_like(total)
    for down, along in _CROSS:
        row, column = rows + distance * down, columns + distance * along
        inside = (row >= 0) & (row < planes.shape[1]) & (column >= 0) & (column < planes.shape[2])
        values = planes[:, row * inside, column * inside]
        known = inside & np.isfinite(values)
        total += np.where(known, values, 0)
        count += known
    return total / np.where(count > 0, count, np.float32(np.nan))


def remove_fixed_pixels(planes: Floats, pixels: FixedPixels) -> None:
    """Repair the pixels that lie within (planes, rows, columns), in place."""
    rows, columns = pixels.rows, pixels.columns
    pixels = pixels.select(
        (rows >= 0) & (rows < planes.shape[1]) & (columns >= 0) & (columns < planes.shape[2])
    )
    where = np.s_[:, pixels.rows, pixels.columns]
    own = planes[where] - pixels.offsets
    planes[where] = np.nan  # Bad pixels tell nothing of each other.
    expected = _neighbours(planes, pixels.rows, pixels.columns)
    planes[where] = np.where(np.isnan(expected), own, expected + pixels.weights * (own - expected))
