"""A result's error variance, from how the result moves when a little noise is added.

An ideal denoiser's error variance is the noise variance times its sensitivity, the derivative of a
pixel's result by that pixel (Tweedie's formula, second order). One random probe measures that, as
in Monte-Carlo SURE. Ours is not ideal: it errs most on slopes, and drops faint texture altogether,
which only Stein's unbiased risk estimate (SURE) can see. So the variance is a fitted mix of these.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.filters import gaussian_mean, tent_mean
from napari_wlpgsr.noise.model import NoiseModel

# The sensitivity is averaged in a tent of this side, and over this many planes.
_WIDE, _DEEP = 49, 5
# SURE is taken after a blur of this sigma. At finer scales, the noise model's own error swamps it.
_COARSE = 1.2
# Where a model has no noise, as in the dark of a photon counter, this share of its RMS stands in.
_LEAST_SIGMA = 0.1
_FADE = 8  # The fitted mix counts by this power of a strength under 1.


class Weights(NamedTuple):
    """The terms of `error_variance`. `python -m benchmarks.trust fit` sets them."""

    sensitivity: float = 0.75
    flat: float = 0.075  # The slope that flat ground counts as having.
    contrast: float = 3.0  # Strong structure is kept whole, so it errs less for its sensitivity.
    squared: float = 1.9  # A high sensitivity shows dense detail, or a model that is too low.
    movement: float = 0.13
    lost: float = 0.82
    explained: float = 0.26  # The coarse error that goes with a sensitivity of 1.
    floor: float = 0.0032  # For a lone plane.
    spread: float = 0.29  # The share that is added evenly, since a model is least sure in the dark.
    suspect: float = 0.31  # What that share rises by, if the model `has_faults`.


WEIGHTS = Weights()


class Probe(NamedTuple):
    """What one more run showed of a few planes, in sigmas of the noise. Arrays are by pixel."""

    unit: float
    """The noise's RMS, in the image's units."""
    variance: Floats
    """The noise's, in that unit. It is 0 where there is no data."""
    sensitivity: Floats
    movement: Floats
    """The mean square by which the result moved."""
    slope: Floats
    """The result's slope s, as s / (1 + s)."""
    mean_sensitivity: float
    mean_slope: float
    coarse_error: float
    """The mean square error at coarse scales by SURE, less that estimate's standard error."""


def measure_probe(
    noisy: NDArray[Any],
    result: NDArray[Any],
    sigma: NDArray[Any],
    added: NDArray[Any],
    moved: NDArray[Any],
    data: Mask,
) -> Probe:
    """From planes in the image's units. Per unit of `added` noise, the result has `moved`."""
    count, largest = int(data.sum()), float(sigma.max())
    unit = largest * float(np.sqrt(np.sum(np.square(sigma / largest)) / count))
    sigma = np.maximum(sigma, _LEAST_SIGMA * unit)

    def in_sigmas(values: NDArray[Any]) -> Floats:
        scaled = (values / sigma).astype(np.float32)
        scaled[~(data & np.isfinite(scaled))] = 0
        return scaled

    added, moved, removed = map(in_sigmas, (added, moved, noisy - result))
    response, cover = (_along_planes(tent_mean(values, _WIDE)) for values in (added * moved, data))
    sensitivity = (response / np.maximum(cover, 1e-6)).clip(0, 1)
    coarse_added, coarse_moved, coarse_removed = (
        _blurred(values, _COARSE) for values in (added, moved, removed)
    )
    risk = coarse_removed**2 + coarse_added * (2 * coarse_moved - coarse_added)
    steps = [in_sigmas(np.gradient(result, axis=a)) for a in (1, 2) if result.shape[a] > 1]
    slope = _blurred(np.sqrt(sum(step**2 for step in steps)), 1.0)
    slope /= 1 + slope
    mean_sensitivity, mean_slope, mean_risk, risk_square = (
        float(np.sum(values * data)) / count for values in (sensitivity, slope, risk, risk**2)
    )
    coarse_error = mean_risk - math.sqrt(risk_square * 2 * math.pi * _COARSE**2 / count)
    variance = (sigma / unit).astype(np.float32) ** 2 * data
    maps = variance, sensitivity, _blurred(moved**2, 1.5), slope
    return Probe(unit, *maps, mean_sensitivity, mean_slope, coarse_error)


def _blurred(values: Floats, sigma: float) -> Floats:
    return gaussian_mean(values, sigma, 2.5, mirror=True)


def _along_planes(values: Floats) -> Floats:
    return ndimage.uniform_filter1d(values, _DEEP, axis=0) if len(values) > 1 else values


def has_faults(model: NoiseModel) -> bool:
    """Whether doubts or defects suggest errors that the model's noise does not describe."""
    # A doubt about white noise makes the model too low, on purpose.
    return bool((model.doubts and not model.correlated) or model.defects or model.defects.left)


def conversion_error(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The standard error that rounding and clipping to an integer type add."""
    limits = np.iinfo(dtype)
    return np.hypot(values - values.clip(float(limits.min), float(limits.max)), 12**-0.5)


def error_variance(
    probe: Probe, planes: int, strength: float, is_suspect: bool, weights: Weights = WEIGHTS
) -> Floats:
    """In the probe's unit, for a result that used so many planes together."""
    by_slope = (probe.slope + weights.flat) / (probe.mean_slope + weights.flat)
    level = probe.mean_sensitivity / (1 + weights.contrast * probe.mean_slope)
    lost = max(probe.coarse_error - weights.explained * probe.mean_sensitivity, 0)
    share = weights.sensitivity * level * by_slope + weights.squared * probe.sensitivity**2
    # Where the probe flips a decision, the result moves out of all proportion to it.
    share += np.minimum(weights.movement * probe.movement, 1)
    share += weights.lost * lost + weights.floor / planes
    variance = share * probe.variance
    spread = weights.spread + weights.suspect * is_suspect
    variance += spread * float(variance.sum()) / np.count_nonzero(probe.variance)
    if strength >= 1:  # A higher one blurs more than its sensitivity shows.
        return variance * strength
    # Under a lower one, the error soon is just the noise that is left in.
    left_in = probe.sensitivity * probe.variance
    return left_in + strength**_FADE * (variance - left_in)
