"""Whether a pattern was added by the detector, or is in the light.

A pattern in the light multiplies the specimen, and modulates the shot noise. One that is added is
as strong in the dark as in the light, everywhere in the field, and leaves the noise as it was.
Each sign is a weighted regression, and together they give a likelihood ratio. An even field with
little shot noise shows neither, and the origin is then unknown.
"""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import block_sums, local_mean

from .pixel_noise import DEPARTURE_VARIANCE, WHITE_ROUGHNESS, PixelNoise
from .planes import neighbour_mean

_BLOCK = 16
_SECTORS = 4
# Log-likelihood ratios beyond this decide.
_DECISIVE = 4.0
# The light must vary by this share over the field to tell anything.
_LEAST_CONTRAST = 0.1
# An added pattern may differ by this share between sectors, and follow the light by this share.
_UNEVEN = 0.35
_FOLLOWS = 0.4
# It may modulate the variance of the noise in the dark by this share.
_MODULATED = 0.03
# A photon this many sigmas high shows in the noise's skewness alone. Edges can feign a smaller one.
_PLAIN_PHOTON = 0.15
# In standard errors.
_SIGNIFICANT = 4.0
# Squared departures are capped at this many variances, so that no outlier decides.
_LARGEST_SQUARE = 12.0


class Origin(enum.Enum):
    """Where a pattern comes from."""

    DETECTOR = enum.auto()
    LIGHT = enum.auto()
    UNKNOWN = enum.auto()


def origin_of(pattern: Floats, rest: Floats, zero: float, side: int = 9) -> Origin:
    """Judge a pattern that was fitted to a plane.

    `rest` is the plane less all its patterns, `zero` the level that stands for 0 in the image,
    and `side` that of a square that holds a period.
    """
    curve = PixelNoise.of(rest)
    if curve is None:
        return Origin.UNKNOWN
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
    if usable.sum() < _SECTORS:
        return Origin.UNKNOWN
    with np.errstate(divide="ignore", invalid="ignore"):
        amplitude = np.where(usable, 1 + shared / power, 0)
        weight = np.where(usable, power * pixels / (scatter - shared**2 / power), 0)
        level = np.where(usable, level / pixels, 0)
    weight /= _excess_scatter(amplitude, weight)
    modulation, error = _noise_modulation(pattern, rest, curve)
    # A pattern in the light that was fitted as added leaves a rest that inflates the curve's slope.
    notable = _MODULATED * curve.variances[0] / (float(pattern.std()) or 1.0)
    if modulation > max(_SIGNIFICANT * error, min(0.3 * max(curve.skew, curve.slope), notable)):
        return Origin.LIGHT
    follows, spread, reach = _regress_on_light(amplitude, weight, level, curve, zero)
    if follows > _SIGNIFICANT * spread and follows * reach > _FOLLOWS:
        return Origin.LIGHT
    if not _is_uniform(amplitude, weight):
        return Origin.LIGHT
    rising = spread < np.inf and curve.slope > curve.skew / 3
    photon = curve.skew if rising or curve.skew > _PLAIN_PHOTON * curve.typical_sigma else 0.0
    # Each is the log-likelihood ratio of an added pattern to one in the light.
    evidence = (0.5 - follows) / spread**2 + photon * (photon / 2 - modulation) / error**2
    if evidence < -_DECISIVE:
        return Origin.LIGHT
    shown = evidence > _DECISIVE and _is_everywhere(amplitude, weight)
    return Origin.DETECTOR if shown else Origin.UNKNOWN


def _excess_scatter(amplitude: NDArray[Any], weight: NDArray[Any]) -> float:
    """How much more neighbouring blocks differ than white noise explains, as a variance ratio."""
    ratios = []
    for values, weights in ((amplitude, weight), (amplitude.T, weight.T)):
        both = weights[1:] * weights[:-1]
        pair = both[both > 0] / (weights[1:] + weights[:-1])[both > 0]
        ratios.append(np.diff(values, axis=0)[both > 0] ** 2 * pair)
    squares = np.concatenate(ratios)
    return max(1.0, float(np.median(squares)) / 0.455) if squares.size else 1.0


def _regress_on_light(
    amplitude: NDArray[Any],
    weight: NDArray[Any],
    level: NDArray[Any],
    curve: PixelNoise,
    zero: float,
) -> tuple[float, float, float]:
    """How far the amplitude follows the light, from 0 to 1, and the standard error of that.

    The third is the light's range over its mean, if that is more than 1.
    """
    sigma = curve.variances[0] ** 0.5
    darkest, brightest = np.quantile(level[weight > 0], (0.02, 0.98))
    middle = np.average(level, weights=weight)
    seen = float(np.average((level - middle) ** 2, weights=weight)) ** 0.5
    # The lowest level that can stand for no light gives the least contrast that the light can have.
    positive = darkest > zero - sigma / 2 and middle - zero > seen
    unlit = max(_unlit_by_noise(curve), zero if positive else -np.inf)
    light = max(middle - min(unlit, darkest), sigma / _BLOCK)
    mean = np.average(amplitude, weights=weight)
    # The levels' own noise is no contrast.
    is_white = np.median(curve.roughness) < WHITE_ROUGHNESS
    noise = curve.typical_sigma / _BLOCK * (1 if is_white else 3)
    spread = max(seen**2 - noise**2, 0) ** 0.5
    if spread <= max(_LEAST_CONTRAST * light, noise) or mean <= 0:
        return 0.5, np.inf, 1.0
    slope = np.average(amplitude * (level - middle), weights=weight) / spread**2
    error = light / mean * seen / spread**2 / weight.sum() ** 0.5
    return float(slope * light / mean), float(error), max(float((brightest - darkest) / light), 1.0)


def _unlit_by_noise(curve: PixelNoise) -> float:
    """`curve.unlit`, but from the levels without texture, which would overstate the contrast."""
    plain = np.less(curve.roughness, WHITE_ROUGHNESS)
    levels, variances = np.array(curve.levels)[plain], np.array(curve.variances)[plain]
    if levels.size < 2:
        return -np.inf
    slope = min(curve.slope, np.polyfit(levels - levels[0], variances, 1, w=1 / variances)[0])
    return float(levels[0] - variances[0] / slope) if slope > 0 else -np.inf


def _is_everywhere(amplitude: NDArray[Any], weight: NDArray[Any]) -> bool:
    """Whether each quarter of the field shows the pattern, if only faintly."""
    sides = [-(-length // 2) for length in weight.shape]
    weights, sums = block_sums(weight, *sides), block_sums(weight * amplitude, *sides)
    return bool((sums >= np.sqrt(weights)).all())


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


def _noise_modulation(pattern: Floats, rest: Floats, curve: PixelNoise) -> tuple[float, float]:
    """The noise's variance per unit of the pattern, and the standard error of that."""
    squares = np.square(rest[1:-1, 1:-1] - neighbour_mean(rest))
    expected = pattern[1:-1, 1:-1] + neighbour_mean(pattern) / 4
    expected -= expected.mean()
    variance = np.maximum(
        local_mean(squares, 2 * _BLOCK + 1), np.float32(curve.variances[0] * DEPARTURE_VARIANCE / 2)
    )
    known = np.isfinite(squares)
    excess = np.where(known, np.minimum(squares / variance, _LARGEST_SQUARE) - 1, 0)
    expected = np.where(known, expected / variance, 0)
    excess -= known * np.float32(excess.sum() / max(known.sum(), 1))
    power = float(np.square(expected).sum()) or 1e-30
    # Neighbours' departures share pixels, so that they are worth fewer than their number.
    error = (2 * np.square(excess * expected).sum()) ** 0.5 / power
    return float((excess * expected).sum() / power), float(error) or np.inf
