"""Measures noise that has been through a filter: smoothed, interpolated, cut off or deconvolved.

Such a spectrum spans many decades, which small blocks would smear. So the planes are first divided
by their own spectrum, and the flattest blocks at each level then show which share of it is there
all over the field. `filter_shape` tells how much of that is noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Indices, Mask, Pair
from napari_wlpgsr.preprocess.masks import fill_holes
from napari_wlpgsr.spectral.dct import dct, dct_filter
from napari_wlpgsr.spectral.tables import resampled
from napari_wlpgsr.variance import level_bins

from . import doubts
from .blocks import OVERLAP, block_pixels, intensity_bins, measure_blocks
from .correlation import with_leakage
from .curve import SYSTEMATIC_ERROR, Points, measure_variances
from .filter_shape import filter_under, rings_of

_SIDE = 16  # Of a block. The spectrum has twice as many frequencies a side.
_RINGS = rings_of(_SIDE)
_EVEN = np.indices((_SIDE, _SIDE)).sum(axis=0) % 2 == 0
_FLATTEST = 0.35  # The share of the blocks at each level that is measured.
_BLOCKS_PER_BIN = 24
_SPOTTY = 6.0  # A rise of the fine power with the level that may be the specimen's own.
_OUTSHONE = 0.2  # Flat blocks have under this share of the coarse detail, for their fine.
# A frequency with this share of the power at a period of ten pixels is beyond what can be measured.
_STOPPED = 3e-5
# From this ring on, a spectrum says little of its filter: it has side lobes, and JPEG's rounding.
_FINE = 11
_FLATTEST_IF_JPEG = 0.9  # It leaves no noise in its flattest blocks.
# Noise that more pixels than this share is as wide as a specimen's finest detail.
_WIDE = 4.0
_FEATURELESS = 1.6  # The variance of the blocks' means, over what this noise gives them.


class Filtered(NamedTuple):
    """The noise's variance at each level, in units of its spectrum."""

    points: Points
    spectrum: Doubles
    doubt: str | None
    is_wide: bool
    """Whether it is as wide as a specimen's finest detail."""


def measure_filtered(
    pairs: Sequence[Pair], rounding: float, *, compressed: bool, ignore_finest: bool
) -> Filtered | None:
    """`None` if there is too little to go by, or the spectrum has not the shape of a filter.

    `rounding` is the variance that the levels in use give.
    """
    pairs = [(a, b) for a, b in pairs if min(b.shape) >= 2 * _SIDE and np.isfinite(b).any()]
    if not pairs:
        return None
    planes = [fill_holes(plane, ~np.isfinite(plane)) for _, plane in pairs]
    whole = np.mean([_smooth_spectrum(plane) for plane in planes], axis=0)
    least = _STOPPED * np.median(whole[np.abs(rings_of(2 * _SIDE) - 0.4 * _SIDE) < 1])
    whole += least / 30
    passed = _main_lobe(whole[::2, ::2]) & (whole[::2, ::2] > max(least, 3 * rounding))
    if ignore_finest:
        passed &= _RINGS < _FINE
    level = np.concatenate([block_pixels(pair[0], _SIDE).mean(axis=1) for pair in pairs])
    known = np.isfinite(level)
    if known.sum() < _BLOCKS_PER_BIN or passed.sum() < _SIDE:
        return None
    flat, flattest = whole, _FLATTEST_IF_JPEG if compressed else _FLATTEST
    for _ in range(2):
        even = [dct_filter(p - p.mean(), resampled(flat**-0.5, p.shape)) for p in planes]
        blocks = np.concatenate([block_pixels(plane, _SIDE) for plane in even])[known]
        power = dct(blocks.reshape(-1, _SIDE, _SIDE)) ** 2
        points, share, error = _measure_by_level(power, level[known], passed, flattest)
        flat = flat * resampled(share, whole.shape) + least / 30
        # Sparse spots outshine the flat blocks so far that those must be evened out again.
        coarse_shares = share[passed & (_RINGS < _SIDE / 3)]
        if coarse_shares.size and np.median(coarse_shares) > _OUTSHONE:
            break
    noise, first = filter_under(flat[::2, ::2], passed, error, len(whole))
    if first <= _SIDE / 4 and points.variance.max() > _SPOTTY * points.variance.min():
        # Sharp spots have the spectrum of this noise, so only the darkest level shows it alone.
        points = points._replace(variance=np.full_like(points.variance, points.variance.min()))
    if first >= _FINE:
        return None  # It bends up from the start, as a specimen's does.
    fitted = passed.repeat(2, 0).repeat(2, 1) | (rings_of(len(whole)) < 3)
    noise = np.where(fitted, np.minimum(noise, 1.5 * flat), flat)
    by_noise = np.average(points.variance, weights=points.blocks) * noise[:4, :4].mean() / _SIDE**2
    is_wide = bool(noise.max() > _WIDE * noise.mean())
    if not is_wide and not compressed:
        # Small blocks hold narrow noise, and follow the level more closely.
        small = measure_blocks(pairs)
        points = measure_variances(small, intensity_bins(small.level), with_leakage(noise).ravel())
    if is_wide and level[known].var() < _FEATURELESS * by_noise:
        return Filtered(points, noise, doubts.NO_SPECIMEN, is_wide)
    return Filtered(
        points, noise, doubts.FILTERED if is_wide or first >= _SIDE / 2 else None, is_wide
    )


def _measure_by_level(
    power: Doubles, level: Doubles, passed: Mask, flattest: float
) -> tuple[Points, Doubles, float]:
    """The flattest blocks' fine power at each level, their spectrum in that unit, and its error."""
    bins = level_bins(level, [*np.arange(1, 8) / 8, 0.95], _BLOCKS_PER_BIN, 8)
    sizes = np.array(list(map(len, bins)), float)
    fine = passed & (np.quantile(_RINGS[passed], 0.5) <= _RINGS)
    chosen = [_flattest(power[members], passed, flattest) for members in bins]
    flat = [members[halves] for members, halves in zip(bins, chosen, strict=True)]
    spectra = np.array(
        [np.where(_EVEN, power[odd].mean(0), power[even].mean(0)) for even, odd in flat]
    )
    spectra += 1e-12 * spectra.max()
    variance = spectra[:, fine].mean(axis=1)
    # A detector colours its noise alike at every level. Anything steeper is specimen.
    steepness = spectra[:, passed & ~fine].mean(axis=1) / variance
    steepness /= steepness.min()
    weights = sizes / steepness**2
    spectrum = np.average(spectra / variance[:, None, None], 0, weights)
    spectrum[0, 0] = (spectrum[0, 1] + spectrum[1, 0]) / 2
    chance = 2 * OVERLAP / (_FLATTEST * sizes)
    error = np.hypot(np.sqrt(chance / fine.sum()), SYSTEMATIC_ERROR)
    error += 0.2 * np.minimum(steepness - 1, 1)
    levels = np.array([level[members].mean() for members in flat])
    points = Points(levels, variance, variance * error, 0 * sizes, sizes)
    return points, spectrum, float(np.sqrt(np.sum(weights**2 * chance)) / weights.sum())


def _smooth_spectrum(plane: Doubles) -> Doubles:
    """A table of its power. A Hann window keeps the strong frequencies out of the weak ones."""
    window = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in plane.shape))
    power = dct((plane - np.average(plane, weights=window)) * window) ** 2 / np.mean(window**2)
    down, along = (_pooling(length) for length in plane.shape)
    return np.asarray(down @ power @ along.T)


def _pooling(length: int) -> Doubles:
    distance = np.arange(length) / length * 2 * _SIDE - np.arange(2 * _SIDE)[:, None]
    weights = np.cos(np.pi / 4 * distance) ** 2 * (np.abs(distance) < 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _main_lobe(power: Doubles) -> Mask:
    """The frequencies up to the filter's first zero, without the mean."""
    rings = np.rint(_RINGS).astype(int)
    profile = np.bincount(rings.ravel(), np.log(power).ravel()) / np.bincount(rings.ravel())
    for ring in range(_FINE - 1, len(profile) - 2):
        is_valley = profile[ring] == profile[ring - 1 : ring + 2].min()
        if is_valley and profile[ring:-1].max() > profile[ring] + 0.4:
            return (rings > 0) & (rings < ring) & (power > np.quantile(power[rings >= ring], 0.9))
    return rings > 0


def _flattest(power: Doubles, coarse: Mask, share: float) -> Indices:
    """The flattest blocks by their even `coarse` frequencies, and by their odd ones.

    Each choice serves to measure the other half, whose noise is independent, so it adds no bias.
    """
    count = max(int(share * len(power)), _BLOCKS_PER_BIN // 3)
    sums = np.array([power[:, coarse & half].sum(axis=1) for half in (_EVEN, ~_EVEN)])
    return np.argsort(sums)[:, :count]
