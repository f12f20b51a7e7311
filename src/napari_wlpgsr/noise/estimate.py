"""From a sample of a channel to its noise model.

White noise, or noise smeared along one axis, is believed on the image's word: no specimen has a
flat spectrum. It is measured in flat blocks, or beside a pattern at the spectrum's floor. Noise
that is shared in both directions needs evidence: the grid of an enlargement, or the shape of a
filter with no white floor under it. Differences between planes give a second opinion.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Pair
from napari_wlpgsr.preprocess.interpolation import (
    Interpolation,
    after_interpolation,
    before_interpolation,
    find_interpolation,
)
from napari_wlpgsr.preprocess.jpeg import is_jpeg
from napari_wlpgsr.spectral.spectra import Spectra, has_white_floor, spectra_of
from napari_wlpgsr.spectral.tables import is_filtered, mean_power

from . import doubts
from .blocks import FEWEST_BLOCKS, SIDE, Blocks, band, block_means, measure_blocks
from .blotches import EMPTY, coarse_excess, with_blotches
from .correlation import Correlation, estimate_correlation, without_leakage
from .curve import NO_POINTS, Points, fit_curve, measure_variances
from .filtered import measure_filtered
from .floor import (
    has_pattern,
    is_white_under_streaks,
    is_white_under_texture,
    measure_floor,
)
from .model import NoiseModel, scaled_model, white_part
from .two_levels import is_two_level_specimen

PLANE_GAPS = (1, 4)
"""A sample of a stack holds a plane and, where they exist, the planes this far from it."""

_MOSTLY_TEXTURE = 0.4
# The share of the measured variance that is assumed: in doubt, and where the specimen hides it.
_DOUBTFUL_SHARE, _HIDDEN_SHARE = 0.33, 0.06
# Differences between planes are believed while a longer gap adds less than this to them.
_STEADY = 1.25
# Beside a pattern, a filter must make flat blocks fall this far both ways, and leave no floor.
_STEEP = 10.0
# A pattern that matters lifts some of a block's fine frequencies by far more than this factor.
_FLAT, _FLAT_FROM = 1.15, 3.0
_STRONG_PATTERN = 1.0  # Its power, over that of the fine detail under it.


class Measurement(NamedTuple):
    """A noise model, with the measurements that its curve was fitted to."""

    model: NoiseModel
    points: Points = NO_POINTS


def measure_noise(
    samples: Sequence[Doubles], correlated: bool | None = None, blocks: Blocks | None = None
) -> Measurement:
    """Estimate one channel's noise from windows of shape (planes, rows, columns).

    A window's later planes, if it has any, lie `PLANE_GAPS` from its first. NaN marks what
    is not noisy data. `correlated` is what the user knows of the noise. `blocks` are those of
    the first planes, if the caller has measured them.
    """
    windows = list(map(list, samples))
    planes = [(window[0], window[0]) for window in windows]
    blocks = blocks or measure_blocks(planes)
    if blocks.level.size < FEWEST_BLOCKS:
        room = sum(block_means(window[0]).size for window in windows)
        return _noiseless_with_doubt(doubts.TOO_SMALL if room < FEWEST_BLOCKS else doubts.CONSTANT)
    correlation = estimate_correlation(blocks)
    # Smeared noise is never plainly white, and differences often make this measurement needless.
    in_plane = functools.cache(lambda: _measure_in_plane(planes, blocks, correlation, correlated))
    if (correlation.smear is None or correlated is False) and in_plane()[1]:
        return in_plane()[0]
    found = _measure_in_differences(windows, blocks, correlated, lambda: in_plane()[0].model)
    return found or in_plane()[0]


def _measure_in_plane(
    planes: Sequence[Pair], blocks: Blocks, correlation: Correlation, correlated: bool | None
) -> tuple[Measurement, bool]:
    """As `_measure_by_spectrum`, unless the pixels' values show that it measured a specimen."""
    found, plainly_white = _measure_by_spectrum(planes, blocks, correlation, correlated)
    model, points = found
    if model.enlargement is None and is_two_level_specimen([plane for plane, _ in planes], model):
        white = Measurement(white_part(model), points)
        return _with_doubt(white, doubts.TWO_LEVELS, _HIDDEN_SHARE), False
    return found, plainly_white


def _measure_in_differences(
    windows: Sequence[Sequence[Doubles]],
    blocks: Blocks,
    correlated: bool | None,
    in_plane: Callable[[], NoiseModel],
) -> Measurement | None:
    """Texture stays from plane to plane, and so drops out. `None` unless that is to be believed."""
    differences = _differences(windows, 1)
    near = measure_blocks(differences)
    if near.level.size < FEWEST_BLOCKS:
        return None
    if (changing := _detail_power(near)) > _STEADY * _detail_power(blocks):
        return None  # The specimen itself changes from plane to plane.
    far = measure_blocks(_differences(windows, 2))
    steady = far.level.size > 0 and _detail_power(far) < _STEADY * changing
    if not (steady or in_plane().doubts):
        return None
    found, _ = _measure_by_spectrum(differences, near, estimate_correlation(near), correlated)
    model = found.model
    if is_filtered(model.spectrum) and not _have_specimen_in_common(differences):
        return None
    if steady and model.doubts == (doubts.FILTERED,):
        return found._replace(model=dataclasses.replace(model, doubts=()))
    return None if model.noiseless or model.doubts else found


def _differences(windows: Sequence[Sequence[Doubles]], other: int) -> list[Pair]:
    """The mean and the noisy difference of each window's first plane and one `other`."""
    pairs = []
    for first, second in ((window[0], window[other]) for window in windows if len(window) > other):
        change = (first - second) * math.sqrt(0.5)
        if is_repeat(first, second):  # A repeated frame shows no noise.
            second = change = np.full_like(second, np.nan)
        pairs.append(((first + second) * 0.5, change))
    return pairs


def is_repeat(first: Doubles, second: Doubles) -> bool:
    """Whether two planes are the same. A cheap look comes first."""
    return all(np.array_equal(first[::n], second[::n], equal_nan=True) for n in (16, 1))


def _have_specimen_in_common(differences: Sequence[Pair]) -> bool:
    """Unrelated planes differ by their specimens, however steadily."""
    means, changes = (
        np.concatenate([block_means(pair[which]) for pair in differences]) for which in (0, 1)
    )
    return bool(2 * np.nanvar(means) > _STEADY**2 * np.nanvar(changes))


def _detail_power(blocks: Blocks) -> float:
    return float(np.median(blocks.power @ band(2.5).astype(np.float32))) * blocks.unit


def _noiseless_with_doubt(doubt: str) -> Measurement:
    return Measurement(dataclasses.replace(NoiseModel.gaussian(0), doubts=(doubt,)))


def _measure_by_spectrum(
    pairs: Sequence[Pair], blocks: Blocks, correlation: Correlation, correlated: bool | None
) -> tuple[Measurement, bool]:
    """Measure in the way that suits the spectrum, and say if the noise is plainly white."""
    if correlation.smear is None and correlation.fall == 1 and _is_flat(blocks):
        white = _measure_in_blocks(blocks, None)
        return white, not white.model.doubts
    spectra = spectra_of(pairs)
    if spectra is None:
        return _measure_in_blocks(blocks, None if correlated is False else correlation.smear), False
    compressed = is_jpeg(pairs[0][0])
    if correlated is not False:
        axes = None if compressed else find_interpolation(spectra)
        found = _measure_enlarged(pairs, axes) if axes else None
        found = found or _measure_filtered(
            pairs, spectra, correlation.fall, correlated, compressed=compressed
        )
        if found is not None:
            return found, False
    return _measure_white(spectra, blocks, correlation, correlated)


def _is_flat(blocks: Blocks) -> bool:
    """Whether the blocks' mean is too white for a finer spectrum to show a pattern or a filter."""
    totals = (np.ones(len(blocks.power), np.float32) @ blocks.power)[band(_FLAT_FROM)]
    return bool(totals.max() < _FLAT * totals.min())


def _measure_white(
    spectra: Spectra, blocks: Blocks, correlation: Correlation, correlated: bool | None
) -> tuple[Measurement, bool]:
    """Noise that is white, or smeared along one axis."""
    smear = None if correlated is False else correlation.smear
    at_floor = has_pattern(spectra) or (correlation.fall > 1 and is_white_under_texture(spectra))
    found = _measure_floor(spectra, smeared=correlated is not False) if at_floor else None
    # A smear or a sharp specimen hides the floor too, and small blocks see it past a faint pattern.
    if found is None or (found.model.doubts and not has_pattern(spectra, _STRONG_PATTERN)):
        found = _measure_in_blocks(blocks, smear)
    if not correlated and is_white_under_streaks(spectra, found.model):
        return _with_doubt(_measure_floor(spectra, smeared=False), doubts.STREAKS), False
    return found, not (at_floor or found.model.correlated or found.model.doubts)


def _measure_enlarged(
    pairs: Sequence[Pair], axes: tuple[Interpolation, Interpolation]
) -> Measurement | None:
    """`None` unless the noise is about white at the old size, as it was if the grid is real."""
    reduced = [before_interpolation(pair, axes) for pair in pairs]
    blocks, spectra = measure_blocks(reduced), spectra_of(reduced)
    if blocks.level.size < FEWEST_BLOCKS or spectra is None:
        return None
    correlation = estimate_correlation(blocks)
    found = _measure_filtered(reduced, spectra, correlation.fall, None, compressed=False)
    model, points = found or _measure_white(spectra, blocks, correlation, None)[0]
    table = None if model.spectrum is None else np.array(model.spectrum)
    if model.doubts or (table is not None and table.max() > _STEEP**2 * table.min()):
        return None
    model = dataclasses.replace(model, enlargement=(axes[0].factor, axes[1].factor))
    return _with_spectrum(Measurement(model, points), after_interpolation(table, axes))


def _measure_filtered(
    pairs: Sequence[Pair],
    spectra: Spectra,
    fall: float,
    correlated: bool | None,
    *,
    compressed: bool,
) -> Measurement | None:
    """`None` unless it is a filter that makes the spectrum fall both ways."""
    if not compressed and (fall == 1 or (not correlated and is_white_under_texture(spectra))):
        return None  # Filtered noise fades with frequency. It does not end in a flat floor.
    if (fall < _STEEP or has_white_floor(spectra)) and has_pattern(spectra):
        return None
    rounding = spectra.rounding * spectra.unit**2
    for ignore_finest in (True,) if compressed else (False, True):
        filtered = measure_filtered(
            pairs, rounding, compressed=compressed, ignore_finest=ignore_finest
        )
        if filtered is None:
            continue
        points, spectrum, doubt, is_wide = filtered
        found = Measurement(fit_curve(points), points)
        if doubt == doubts.NO_SPECIMEN and not correlated:
            return _with_doubt(found, doubt, spectrum.min())
        rings = coarse_excess(spectrum, pairs, found.model.sigma_at)
        is_crowded = rings is not None and rings[-1] > EMPTY
        is_plain = not (is_wide if compressed else doubt or is_crowded)
        if rings is not None and rings.max() <= EMPTY:
            spectrum = with_blotches(spectrum, rings)
        elif ignore_finest and not (correlated or is_plain):
            return None  # Where aliases hide the filter's end, the rest must be plainly noise.
        found = _with_spectrum(found, spectrum)
        return found if doubt is None or correlated else _with_doubt(found, doubt)
    return None


def _measure_floor(spectra: Spectra, *, smeared: bool) -> Measurement:
    points, table = measure_floor(spectra, smeared=smeared)
    if points.level.size == 0:
        return _noiseless_with_doubt(doubts.CONSTANT)
    found = Measurement(fit_curve(points), points)
    found = found if table is None else _with_spectrum(found, table)
    return _with_doubt(found, doubts.NO_FLOOR, _HIDDEN_SHARE) if points.texture.any() else found


def _measure_in_blocks(blocks: Blocks, smear: Doubles | None) -> Measurement:
    points = measure_variances(blocks, smear)
    if points.level.size == 0:
        return _noiseless_with_doubt(doubts.CONSTANT)
    found = Measurement(fit_curve(points), points)
    if smear is not None:
        found = _with_spectrum(found, without_leakage(smear.reshape(SIDE, SIDE)))
    is_textured = np.average(points.texture, weights=points.blocks) > _MOSTLY_TEXTURE
    return _with_doubt(found, doubts.TEXTURED, _DOUBTFUL_SHARE) if is_textured else found


def _with_spectrum(found: Measurement, table: Doubles) -> Measurement:
    """Give a measurement a spectrum, which is in units of its variance."""
    scale, (model, points) = mean_power(table), found
    model = dataclasses.replace(
        scaled_model(model, scale), spectrum=tuple(map(tuple, table / scale))
    )
    points = points._replace(variance=scale * points.variance, error=scale * points.error)
    return Measurement(model, points)


def _with_doubt(found: Measurement, doubt: str, share: float = 1.0) -> Measurement:
    """The same with a doubt, and with only a share of its variance."""
    return found._replace(
        model=dataclasses.replace(scaled_model(found.model, share), doubts=(doubt,))
    )
