"""Measures noise that has been through a filter: smoothed, interpolated, cut off or deconvolved.

Such a spectrum spans many decades, which small blocks would smear. So the planes are first divided
by their own spectrum, and the flattest blocks at each level then show which share of it is there
all over the field. `filter_shape` tells how much of that is noise.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats, Indices, Mask, Pair
from napari_wlpgsr.preprocess.masks import fill_holes
from napari_wlpgsr.spectral.dct import dct, dct_basis, dct_filter
from napari_wlpgsr.spectral.tables import resampled
from napari_wlpgsr.variance import level_bins

from . import doubts
from .blocks import OVERLAP, block_coefficients, block_means, measure_blocks
from .correlation import with_leakage
from .curve import SYSTEMATIC_ERROR, Points, measure_variances
from .filter_shape import filter_under, rings_of

_SIDE = 16  # Of a block. The spectrum has twice as many frequencies a side.
_COSINES = dct_basis(_SIDE).astype(np.float32)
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
    unit = max(float(np.ptp(plane)) for plane in planes) or 1.0  # For float32 to hold any scale.
    scaled = [((plane - plane.mean()) / unit).astype(np.float32) for plane in planes]
    whole = np.mean([_smooth_spectrum(plane) for plane in scaled], axis=0, dtype=float) * unit**2
    least = _STOPPED * np.median(whole[np.abs(rings_of(2 * _SIDE) - 0.4 * _SIDE) < 1])
    whole += least / 30
    passed = _main_lobe(whole[::2, ::2]) & (whole[::2, ::2] > max(least, 3 * rounding))
    if ignore_finest:
        passed &= _RINGS < _FINE
    level = np.concatenate([block_means(pair[0], _SIDE) for pair in pairs])
    known = np.isfinite(level)
    if known.sum() < _BLOCKS_PER_BIN or passed.sum() < _SIDE:
        return None
    flat, flattest = whole, _FLATTEST_IF_JPEG if compressed else _FLATTEST
    for _ in range(2):
        shapes = {plane.shape for plane in scaled}
        responses = {shape: resampled(unit * flat**-0.5, shape).astype("f4") for shape in shapes}
        even = (dct_filter(plane, responses[plane.shape]) for plane in scaled)
        power = np.concatenate([block_coefficients(plane, _COSINES) ** 2 for plane in even])[known]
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
        points = measure_variances(measure_blocks(pairs), with_leakage(noise).ravel())
    if is_wide and level[known].var() < _FEATURELESS * by_noise:
        return Filtered(points, noise, doubts.NO_SPECIMEN, is_wide)
    return Filtered(
        points, noise, doubts.FILTERED if is_wide or first >= _SIDE / 2 else None, is_wide
    )


def _measure_by_level(
    power: Floats, level: Doubles, passed: Mask, flattest: float
) -> tuple[Points, Doubles, float]:
    """The flattest blocks' fine power at each level, their spectrum in that unit, and its error."""
    bins = level_bins(level, [*np.arange(1, 8) / 8, 0.95], _BLOCKS_PER_BIN, 8)
    sizes = bins.sizes.astype(float)
    fine = passed & (np.quantile(_RINGS[passed], 0.5) <= _RINGS)
    sums = np.array(
        [power.reshape(len(power), -1) @ (passed & half).ravel() for half in (_EVEN, ~_EVEN)]
    )
    flat = [members[_flattest(sums[:, members], flattest)] for members in bins.split(bins.order)]
    spectra = np.array(
        [np.where(_EVEN, power[odd].mean(0), power[even].mean(0)) for even, odd in flat], float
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


def _smooth_spectrum(plane: Floats) -> Floats:
    """A table of its power. A Hann window keeps the strong frequencies out of the weak ones."""
    (rows, down), (columns, along) = map(_window_and_pooling, plane.shape)
    mean = rows @ plane @ columns / (rows.sum() * columns.sum())
    return down @ dct((plane - mean) * rows[:, None] * columns) ** 2 @ along.T


@functools.lru_cache(8)
def _window_and_pooling(length: int) -> tuple[Floats, Floats]:
    """Along one axis: a window that keeps the power, and the weights of a table's frequencies."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    distance = np.arange(length) / length * 2 * _SIDE - np.arange(2 * _SIDE)[:, None]
    weights = np.cos(np.pi / 4 * distance) ** 2 * (np.abs(distance) < 2)
    window /= np.sqrt(np.mean(window**2))
    weights /= weights.sum(axis=1, keepdims=True)
    return window.astype(np.float32), weights.astype(np.float32)


def _main_lobe(power: Doubles) -> Mask:
    """The frequencies up to the filter's first zero, without the mean."""
    rings = np.rint(_RINGS).astype(int)
    profile = np.bincount(rings.ravel(), np.log(power).ravel()) / np.bincount(rings.ravel())
    for ring in range(_FINE - 1, len(profile) - 2):
        is_valley = profile[ring] == profile[ring - 1 : ring + 2].min()
        if is_valley and profile[ring:-1].max() > profile[ring] + 0.4:
            return (rings > 0) & (rings < ring) & (power > np.quantile(power[rings >= ring], 0.9))
    return rings > 0


def _flattest(sums: Floats, share: float) -> Indices:
    """The flattest blocks by the `sums` of their even frequencies, and by those of their odd ones.

    Each choice serves to measure the other half, whose noise is independent, so it adds no bias.
    """
    return np.argsort(sums)[:, : max(int(share * sums.shape[1]), _BLOCKS_PER_BIN // 3)]
