"""Whether a pattern was added by the detector, or is in the light.

A pattern in the light multiplies the specimen, and modulates the shot noise. One that is added is
as strong in the dark as in the light, everywhere in the field, and leaves the noise as it was.
Each sign is a weighted regression, and gives a likelihood ratio. Either can show that a pattern is
light. An even field with little shot noise shows neither, and the origin is then unknown.
"""

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_sums, local_mean
from napari_wlpgsr.compute.quantiles import quantiles

from .planes import MEDIAN_SQUARE, neighbour_mean

_BLOCK = 16
_SECTORS = 4
_SMOOTH = 9  # The side of the mean that is taken for the specimen's brightness.
# Log-likelihood ratios beyond this decide.
_DECISIVE = 4.0
# The light must vary by this share over the field to show that a pattern does not follow it.
_LEAST_CONTRAST = 0.1
# An added pattern may differ by this share between sectors, and follow the light by this share.
_UNEVEN = 0.35
# It may modulate the variance of the noise by this share.
_MODULATED = 0.05
# The specimen's texture passes for noise too, so only this share of the noise's rise is trusted.
_SHOT_SHARE = 0.7
# Squared departures are capped at this many variances, so that no outlier decides.
_LARGEST_SQUARE = 12.0


class Origin(enum.Enum):
    """Where a pattern comes from."""

    DETECTOR = enum.auto()
    LIGHT = enum.auto()
    UNKNOWN = enum.auto()


class _Slope(NamedTuple):
    """A regression's slope, and its standard error."""

    value: float
    error: float

    def evidence(self, in_light: float) -> float:
        """The log-likelihood ratio of no slope to the one that a pattern in the light has."""
        return in_light * (in_light / 2 - self.value) / self.error**2

    def exceeds(self, least: float, odds: float = _DECISIVE) -> bool:
        """Whether it is over `least`, and likelier than no slope by these log odds."""
        return self.value > least and self.evidence(self.value) < -odds


def origin_of(pattern: Floats, rest: Floats, zero: float, side: int, *, by_row: bool) -> Origin:
    """Judge a pattern that was fitted to a plane.

    `rest` is the plane less all its patterns, `zero` the level that stands for 0 in the image,
    and `side` that of a square that holds a period. A pattern that was fitted `by_row` has
    taken up some of the noise and of the specimen, so it takes more to show that it is light.
    """
    amplitude, weight, level = _measure_blocks(pattern, rest, side)
    if np.count_nonzero(weight) < _SECTORS:
        return Origin.UNKNOWN
    modulation, rise = _noise_slopes(rest, [pattern, np.nan_to_num(local_mean(rest, _SMOOTH))])
    # Both signs scale with 1 / light. The noise and the image's 0 each give a lower bound of that.
    by_noise = _SHOT_SHARE * rise.value * rise.exceeds(0)
    darkest, brightest = np.quantile(level[weight > 0], (0.02, 0.98))
    middle = np.average(level, weights=weight)
    contrast = np.average((level - middle) ** 2, weights=weight) ** 0.5
    by_zero = 1 / (middle - zero) if middle - zero > max(contrast, np.nanstd(rest) / 2) else 0.0
    per_light = min(max(by_noise, by_zero), 1 / (middle - darkest + 1e-30))
    follows = _amplitude_slope(amplitude, weight, level - middle)
    has_contrast = contrast * per_light > _LEAST_CONTRAST
    # Texture can overstate `by_noise`, and must not hide that a wave follows the light.
    expected = per_light if by_row else by_zero or per_light
    odds = _DECISIVE * (1 + by_row)
    notable = min(_UNEVEN * by_noise, _MODULATED / (pattern.std() or 1.0))
    is_tied = follows.exceeds(_UNEVEN * min(expected, 1 / (brightest - darkest + 1e-30)), odds)
    is_tied &= has_contrast or not by_row
    if is_tied or modulation.exceeds(notable, odds) or not _is_uniform(amplitude, weight):
        return Origin.LIGHT
    signs = [modulation.evidence(by_noise), follows.evidence(per_light) * has_contrast]
    return Origin.DETECTOR if sum(signs) > _DECISIVE else Origin.UNKNOWN


def _measure_blocks(pattern: Floats, rest: Floats, side: int) -> NDArray[np.float64]:
    """In each block: the pattern's amplitude, its inverse variance, and the level."""
    known = np.isfinite(rest)
    detail = np.where(known, pattern - local_mean(pattern, side), 0)
    other = np.where(known, rest - local_mean(rest, side), 0)
    pixels, level, power, shared, scatter = (
        block_sums(values, _BLOCK, _BLOCK).astype(np.float64)
        for values in (
            known * np.float32(1),
            np.where(known, rest, 0),
            detail**2,
            detail * other,
            other**2,
        )
    )
    usable = (pixels > _BLOCK**2 / 2) & (power > 0) & (scatter * power > shared**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = (
            1 + shared / power,
            power * pixels / (scatter - shared**2 / power),
            level / pixels,
        )
    blocks = np.where(usable, measures, 0)
    blocks[1] /= _excess_scatter(*blocks[:2])
    return blocks


def _excess_scatter(amplitude: NDArray[Any], weight: NDArray[Any]) -> float:
    """How much more neighbouring blocks differ than white noise explains, as a variance ratio."""
    ratios = []
    for values, weights in ((amplitude, weight), (amplitude.T, weight.T)):
        both = weights[1:] * weights[:-1]
        pair = both[both > 0] / (weights[1:] + weights[:-1])[both > 0]
        ratios.append(np.diff(values, axis=0)[both > 0] ** 2 * pair)
    squares = np.concatenate(ratios)
    return max(1.0, float(np.median(squares)) / MEDIAN_SQUARE) if squares.size else 1.0


def _amplitude_slope(amplitude: NDArray[Any], weight: NDArray[Any], rise: NDArray[Any]) -> _Slope:
    """The share by which the amplitude grows, per unit of the level's `rise` over its mean."""
    power = np.average(amplitude, weights=weight) * (weight * rise**2).sum()
    if power <= 0:
        return _Slope(0.0, np.inf)
    return _Slope(
        (weight * rise * amplitude).sum() / power, (weight * rise**2).sum() ** 0.5 / power
    )


def _is_uniform(amplitude: NDArray[Any], weight: NDArray[Any]) -> bool:
    sides = [-(-length // _SECTORS) for length in weight.shape]
    blocks, weights, sums, squares = (
        block_sums(values, *sides)[block_sums(weight, *sides) > 0]
        for values in ((weight > 0) * 1.0, weight, weight * amplitude, weight * amplitude**2)
    )
    mean = sums.sum() / weights.sum()
    # Where the specimen is busy, a sector's blocks scatter more than their weights say.
    scatter = np.maximum((squares - sums**2 / weights) / np.maximum(blocks - 1, 1), 1)
    error = np.sqrt(scatter / weights)
    return bool((np.abs(sums / weights - mean) <= _UNEVEN * mean + 3 * error).all())


def _noise_slopes(rest: Floats, causes: list[Floats]) -> list[_Slope]:
    """The share by which the noise's variance grows, per unit of each cause."""
    squares = np.square(rest[1:-1, 1:-1] - neighbour_mean(rest))
    known, variance = np.isfinite(squares), local_mean(squares, 2 * _BLOCK + 1)
    if not variance[known].any():
        return [_Slope(0.0, np.inf)] * len(causes)
    squares, variance = squares[known].astype(np.float64), variance[known].astype(np.float64)
    variance = np.maximum(variance, quantiles(variance[variance > 0][::7], 0.1)[0])
    # Where the specimen has fine detail, its departures are not noise.
    detail = local_mean(rest, 3) - local_mean(rest, 7)
    texture = local_mean(np.square(detail), 7)[1:-1, 1:-1][known]
    weights = 1 / np.square(variance + 2 * texture)
    squares, total = np.minimum(squares, _LARGEST_SQUARE * variance), weights.sum()
    squares = squares / (weights @ squares / total or 1.0) - 1
    slopes = []
    for cause in causes:
        # A departure has four fifths of its variance from its own pixel.
        expected = (0.8 * cause[1:-1, 1:-1] + 0.2 * neighbour_mean(cause))[known].astype(float)
        expected -= weights @ expected / total
        weighted = weights * expected
        power = weighted @ expected or np.inf
        slope = weighted @ squares / power
        weighted *= squares - slope * expected
        # Neighbours' departures share pixels, so that they are worth fewer than their number.
        slopes.append(_Slope(slope, (2 * (weighted @ weighted)) ** 0.5 / power or np.inf))
    return slopes
