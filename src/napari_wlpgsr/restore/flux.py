"""Makes a denoised image's local means agree with the data's."""

import functools
import math

import numpy as np

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.buffers import copied, difference, product
from napari_wlpgsr.compute.filters import tent_mean
from napari_wlpgsr.noise.kernels.stabilising import add_interpolated, sum_gaps

# The inverse's bias is averaged over this range of levels, in sigmas, at the dark end. Over a
# narrower one it would follow each pixel's own noise.
_BIAS_WIDTH = 0.25
_BIAS_BINS = 2048
_BINS_PER_WIDTH = 4
_BIAS_PIXELS = 10.0  # Levels with fewer pixels lean on a wider range.
# Side of the box, applied twice, within which the result's mean is made the input's.
_FLUX_BOX = 49
# In a smaller box, only a difference of this many standard errors is corrected.
_BIAS_BOX = 9
_EVIDENT = 3.0


def add_curvature_gap(
    result: Doubles, image: Doubles, level: Doubles, removed: Doubles, sigma: Doubles, data: Mask
) -> None:
    """Correct `result`, the algebraic inverse of `level`: the stabilised image less `removed`.

    The mean of a curved transform is not the transform of the mean. The gap depends on the noise's
    distribution, which no model knows, so it is read off the pixels of about the same level.
    """
    # Ranges widen with distance from the darkest pixel, where the gap changes fastest.
    places = product(level, 1 / _BIAS_WIDTH).ravel()
    places += 4
    np.sqrt(np.fmax(places, 4, out=places), out=places)
    places *= min(4 * _BINS_PER_WIDTH, _BIAS_BINS / float(places.max()))
    totals = np.zeros((int(places.max()) + 2, 2))
    flat = result.ravel()
    sum_gaps(image.ravel(), flat, removed.ravel(), sigma.ravel(), data.ravel(), places, totals)
    sums, counts, wide_sums, wide_counts = (
        _smoothed(each, widths * _BINS_PER_WIDTH) for widths in (0.7, 4) for each in totals.T
    )
    prior, lean = wide_sums / np.maximum(wide_counts, 1e-9), _BIAS_PIXELS / _BINS_PER_WIDTH
    gaps = (sums + lean * prior) / (counts + lean)
    last = totals[:, 1].nonzero()[0][-1]
    gaps[last:] = gaps[last]
    add_interpolated(gaps, places, flat)


def _smoothed(values: Doubles, sigma: float) -> Doubles:
    weights = _gaussian(sigma)
    return np.convolve(values, weights)[weights.size // 2 :][: values.size]


@functools.cache
def _gaussian(sigma: float) -> Doubles:
    radius = math.floor(4 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(weights / weights.sum())


def missing_light(
    result: Doubles,
    image: Doubles,
    sigma: Doubles,
    data: Mask,
    coarse_power: float,
    *,
    is_linear: bool,
) -> Doubles:
    """What to add so that local means agree with the image's.

    `coarse_power` is the noise's power at zero frequency, where white noise has 1.
    """
    # In units of the noise, float32 is enough whatever the image's scale.
    unit, counted = sigma.max(), copied(data)
    residual = product(difference(image, result, np.float64), 1 / unit)
    residual *= counted
    variance = product(sigma, 1 / unit)
    variance *= variance
    added = _evident_bias(residual, variance, coarse_power)
    if not is_linear:
        # The background's level is best known from its quietest pixels.
        quiet = tent_mean(variance, _BIAS_BOX)
        np.divide(counted, np.maximum(quiet, 1e-9, out=quiet), out=quiet)
        added += _local_ratio(residual, added, quiet, quiet)
    # Flux that is still missing goes back where the noise leaves the most room for it.
    variance *= _local_ratio(residual, added, counted, product(variance, counted))
    added += variance
    light = copied(added, np.float64)
    light *= unit
    return light


def _evident_bias(residual: Floats, variance: Floats, coarse_power: float) -> Floats:
    """The residual's local mean, where noise cannot explain it: the model fails there."""
    mean = tent_mean(residual, _BIAS_BOX)
    # A gap between photons has no scatter of its own, so the model's is the least assumed.
    chance = tent_mean(product(residual, residual), _BIAS_BOX)
    np.maximum(chance, variance, out=chance)
    # Two boxes of side n leave (2 / 3n)^2 of white noise's variance.
    chance *= coarse_power * (_EVIDENT * 2 / (3 * _BIAS_BOX)) ** 2
    evidence = product(mean, mean)
    evidence /= chance
    evidence -= 1
    mean *= evidence.clip(0, 1, out=evidence)
    return mean


def _local_ratio(residual: Floats, added: Floats, shares: Floats, weights: Floats) -> Floats:
    """The local sum of `shares` of what is still missing, over the local sum of `weights`."""
    missing = difference(residual, added)
    missing *= shares
    ratio, largest = tent_mean(missing, _FLUX_BOX), weights.max()
    if weights.min() < largest:
        weights = tent_mean(weights, _FLUX_BOX)
        np.maximum(weights, 1e-12 * largest, out=weights)
    ratio /= weights
    return ratio
