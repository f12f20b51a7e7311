"""From a sample of a channel to its noise model.

The spectrum chooses the way: an enlarged image is measured at its old size, a patterned one at its
spectrum's floor, and any other in flat blocks. Unless the noise is plainly white, differences
between planes give a second opinion. An estimate that is in doubt is lowered.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Pair
from napari_wlpgsr.preprocess.interpolation import (
    Interpolation,
    after_interpolation,
    before_interpolation,
    find_interpolation,
)
from napari_wlpgsr.spectral.spectra import Spectra, spectra_of
from napari_wlpgsr.spectral.tables import mean_power

from .blocks import FEWEST_BLOCKS, SIDE, Blocks, band, block_pixels, intensity_bins, measure_blocks
from .blotches import coarse_excess, with_blotches
from .correlation import WHITE, Correlation, estimate_correlation, without_leakage, without_texture
from .curve import NO_POINTS, Points, fit_curve, measure_variances, rises_like_texture
from .floor import (
    fits_under,
    has_wide_floor,
    is_faint,
    is_white_under_streaks,
    is_white_under_texture,
    measure_floor,
    pattern_share,
    without_pattern,
)
from .model import NoiseModel, scaled_model
from .two_levels import is_two_level_specimen

PLANE_GAPS = (1, 4)
"""A sample of a stack holds a plane and, where they exist, the planes this far from it."""

_MOSTLY_TEXTURE = 0.4
# The share of a doubtful variance that is assumed.
_DOUBTFUL_SHARE = 0.25
# Differences between planes are believed while a longer gap adds less than this to them.
_STEADY = 1.25
# Large blocks hold only noise while they have at most this many times the power of the small ones.
_EMPTY = 2.8
# Where correlated noise is weak, clipping and compression leave specks for whitening to magnify.
_WHITE_SHARE = 0.05

_TOO_SMALL = "the image is too small to measure its noise (about 20 x 20 pixels are needed)"
_CONSTANT = "the image is constant nearly everywhere, like a mask, or riddled with NaN"
_TEXTURED = "the image is nearly clean or already filtered: its finest detail looks like texture"
_NO_FLOOR = "a pattern fills the image's spectrum, and hides its noise"
_STREAKS = "the image has fine streaks, which may be specimen or may be noise"
_NO_SPECIMEN = "the image is one even, fine texture, which cannot be told from correlated noise"
_TWO_LEVELS = "the specimen has two levels, and its many edges hide the noise"


class Measurement(NamedTuple):
    """A noise model, with the measurements that its curve was fitted to."""

    model: NoiseModel
    points: Points = NO_POINTS


class _BlockEstimate(NamedTuple):
    found: Measurement
    both_ways: bool = False  # Whether the noise seemed to be correlated in both directions.
    seen_alone: bool = False  # If so, whether large blocks without specimen bore that out.


def measure_noise(samples: Sequence[Doubles]) -> Measurement:
    """Estimate one channel's noise from windows of shape (planes, rows, columns).

    A window's later planes, if it has any, lie `PLANE_GAPS` from its first. NaN marks what
    is not noisy data.
    """
    windows = list(map(list, samples))
    planes = [(window[0], window[0]) for window in windows]
    blocks = measure_blocks(planes)
    if blocks.level.size < FEWEST_BLOCKS:
        room = sum(len(block_pixels(sample[0])) for sample in samples)
        return _noiseless_with_doubt(_TOO_SMALL if room < FEWEST_BLOCKS else _CONSTANT)
    in_plane, plainly_white = _measure_by_spectrum(planes, blocks, only_noise=False)
    model = in_plane.model
    if model.enlargement is None and is_two_level_specimen([w[0] for w in windows], model):
        in_plane, plainly_white = (
            _lower_with_doubt(in_plane, _TWO_LEVELS, _DOUBTFUL_SHARE**2),
            False,
        )
    if plainly_white:
        return in_plane  # It needs no second opinion: no specimen has a flat spectrum.
    # Texture stays from plane to plane, and so drops out of their difference.
    differences = [[_difference(w[0], w[i]) for w in windows if len(w) > i] for i in (1, 2)]
    near, far = map(measure_blocks, differences)
    if near.level.size < FEWEST_BLOCKS or _detail_power(near) > _STEADY * _detail_power(blocks):
        return in_plane  # The specimen itself changes from plane to plane.
    steady = far.level.size > 0 and _detail_power(far) < _STEADY * _detail_power(near)
    if not (steady or in_plane.model.doubts):
        return in_plane
    in_differences, _ = _measure_by_spectrum(differences[0], near, only_noise=steady)
    if in_differences.model.noiseless or in_differences.model.doubts:
        return in_plane
    # A texture that is new in each plane stays in the differences.
    is_texture = in_plane.model.doubts and in_differences.model.correlated
    return in_plane if is_texture and rises_like_texture(in_differences.points) else in_differences


def _difference(first: Doubles, second: Doubles) -> Pair:
    if np.array_equal(first, second, equal_nan=True):  # A repeated frame shows no noise.
        second = np.full_like(second, np.nan)
    return (first + second) / 2, (first - second) / math.sqrt(2)


def _detail_power(blocks: Blocks) -> float:
    return float(np.median(blocks.power[:, band(2.5)].mean(axis=1)))


def _noiseless_with_doubt(doubt: str) -> Measurement:
    return Measurement(dataclasses.replace(NoiseModel.gaussian(0), doubts=(doubt,)))


def _measure_by_spectrum(
    pairs: Sequence[Pair], blocks: Blocks, *, only_noise: bool, may_be_enlarged: bool = True
) -> tuple[Measurement, bool]:
    """Measure in the way that suits the spectrum, and say if the noise is plainly white."""
    spectra = spectra_of(pairs)
    if spectra is not None and may_be_enlarged and (axes := find_interpolation(spectra)):
        found = _measure_enlarged(pairs, axes, only_noise=only_noise)
        if found is not None:
            return found, False
    share = None if spectra is None else pattern_share(spectra)
    if spectra is not None and share is not None:
        found, both_ways = _measure_patterned(spectra, share), False
    else:
        found, both_ways, _ = _measure_in_blocks(pairs, blocks, only_noise=only_noise)
    if spectra is not None and not only_noise and _NO_SPECIMEN not in found.model.doubts:
        # Correlated noise fades with frequency. It does not end in a flat floor.
        if both_ways and is_white_under_texture(spectra):
            return _measure_floor(spectra), False
        if not both_ways and is_white_under_streaks(spectra, found.model):
            return _lower_with_doubt(_measure_floor(spectra, smeared=False), _STREAKS, 1.0), False
    return found, share is None and not (found.model.correlated or found.model.doubts)


def _measure_enlarged(
    pairs: Sequence[Pair], axes: tuple[Interpolation, Interpolation], *, only_noise: bool
) -> Measurement | None:
    reduced = [before_interpolation(pair, axes) for pair in pairs]
    blocks = measure_blocks(reduced)
    if blocks.level.size < FEWEST_BLOCKS:
        return None
    (model, points), _ = _measure_by_spectrum(
        reduced, blocks, only_noise=only_noise, may_be_enlarged=False
    )
    table = after_interpolation(None if model.spectrum is None else np.array(model.spectrum), axes)
    model = dataclasses.replace(model, enlargement=(axes[0].factor, axes[1].factor))
    return _with_spectrum(Measurement(model, points), table)


def _measure_patterned(spectra: Spectra, share: Doubles) -> Measurement:
    if is_faint(spectra, share) and not has_wide_floor(spectra):
        # Small blocks see more kinds of correlation, once the pattern is out of their way.
        pairs = without_pattern(spectra, share)
        if (blocks := measure_blocks(pairs)).level.size >= FEWEST_BLOCKS:
            found, both_ways, seen_alone = _measure_in_blocks(pairs, blocks, only_noise=False)
            sure = not found.model.doubts and (seen_alone or not both_ways)
            if sure and fits_under(spectra, found.model, blocks.level):
                return found
    return _measure_floor(spectra)


def _measure_floor(spectra: Spectra, *, smeared: bool = True) -> Measurement:
    points, table = measure_floor(spectra, smeared=smeared)
    if points.level.size == 0:
        return _noiseless_with_doubt(_CONSTANT)
    found = Measurement(fit_curve(points), points)
    found = found if table is None else _with_spectrum(found, table)
    return (
        _lower_with_doubt(found, _NO_FLOOR, _DOUBTFUL_SHARE**2) if points.texture.any() else found
    )


def _with_spectrum(found: Measurement, table: Doubles) -> Measurement:
    """Give a measurement a spectrum, which is in units of its variance."""
    scale, (model, points) = mean_power(table), found
    model = dataclasses.replace(
        scaled_model(model, scale), spectrum=tuple(map(tuple, table / scale))
    )
    points = points._replace(variance=scale * points.variance, error=scale * points.error)
    return Measurement(model, points)


def _lower_with_doubt(found: Measurement, doubt: str, share: float) -> Measurement:
    return found._replace(
        model=dataclasses.replace(scaled_model(found.model, share), doubts=(doubt,))
    )


def _measure_in_blocks(
    pairs: Sequence[Pair], blocks: Blocks, *, only_noise: bool
) -> _BlockEstimate:
    bins = intensity_bins(blocks.level)
    correlation = measured = estimate_correlation(blocks, bins, only_noise=only_noise)
    points = measure_variances(blocks, bins, correlation)
    both_ways, doubt, rings = correlation.both_ways, None, None
    if both_ways and points.level.size:
        rings = coarse_excess(_spectrum_table(correlation), pairs, fit_curve(points).sigma_at)
        if not only_noise and not _has_specimen(blocks, points, correlation):
            correlation, doubt = WHITE, _NO_SPECIMEN
        elif not only_noise and (rings is None or rings.max() > _EMPTY):
            # No part of the image shows the noise alone.
            bounded = without_texture(correlation, rings)
            correlation, doubt, rings = bounded or WHITE, None if bounded else _TEXTURED, None
        if correlation is not measured:
            points = measure_variances(blocks, bins, correlation)
    if points.level.size == 0:
        return _BlockEstimate(_noiseless_with_doubt(_CONSTANT))
    if not doubt and np.average(points.texture, weights=points.blocks) > _MOSTLY_TEXTURE:
        doubt = _TEXTURED
    found = Measurement(fit_curve(points), points)
    if correlation.spectrum is not None:
        table = _spectrum_table(correlation)
        table = table if rings is None else with_blotches(table, rings)
        found = _with_spectrum(
            found, table + correlation.both_ways * _WHITE_SHARE * mean_power(table)
        )
    found = _lower_with_doubt(found, doubt, _DOUBTFUL_SHARE) if doubt else found
    return _BlockEstimate(found, both_ways, rings is not None)


def _spectrum_table(correlation: Correlation) -> Doubles:
    assert correlation.spectrum is not None
    return without_leakage(correlation.spectrum.reshape(SIDE, SIDE))


def _has_specimen(blocks: Blocks, points: Points, correlation: Correlation) -> bool:
    """Whether the blocks' means vary more than this noise would make them."""
    assert correlation.spectrum is not None
    variance = np.average(points.variance, weights=points.blocks)
    return bool(blocks.level.var() > 1.5 * variance * correlation.spectrum[0] / SIDE**2)
