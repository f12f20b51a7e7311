"""There and back: from an image to white noise of unit variance, and from an estimate to units."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_wlpgsr.compute.filters import box_mean, tent_mean
from napari_wlpgsr.compute.memory import Floats

from .blocks import SIDE, Doubles, Mask
from .model import NoiseModel
from .patterns import is_regular
from .spectrum import mean_power, resampled
from .untouched import constant_regions, filled, hot_pixels, mended

# Photons of variance added so that the slope stays finite in the dark. Anscombe's 3/8 oversmooths.
_DARK_PHOTONS = 0.1
# The darkest light in a tile is this quantile of its local means.
_DARKEST_SHARE = 0.002
# Noise is not assumed to be smaller than this share of the values' span: float32 would lose it.
_FINEST = 1e-7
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


class VarianceStabiliser:
    """The integral of 1 / sigma(level), exact for a variance that is linear between knots.

    Values under `darkest` are noise around that level, not darker light, and so get its sigma.
    """

    def __init__(self, model: NoiseModel, low: float, darkest: float, high: float) -> None:
        least = max(0.5 * min(model.variances), (_FINEST * (high - low)) ** 2)
        knots = [low, darkest, high, *model.levels]
        if model.slopes[0] > 0:
            knots.append(model.levels[0] - (model.variances[0] - least) / model.slopes[0])
        self._levels = np.unique(np.clip(knots, low, high))
        variance = np.maximum(model.sigma_at(np.maximum(self._levels, darkest)) ** 2, least)
        variance += _DARK_PHOTONS * model.slopes[0] ** 2
        self._sigmas = np.sqrt(variance)
        steps = 2 * np.diff(self._levels) / (self._sigmas[1:] + self._sigmas[:-1])
        self._stable = np.r_[0, np.cumsum(steps)]
        self._slopes = np.r_[np.diff(variance) / np.diff(self._levels), 0]
        self.is_linear = not self._slopes.any()

    def forward(self, image: Doubles) -> Doubles:
        """Map levels between `low` and `high` to units of their noise."""
        if self.is_linear:
            return (image - self._levels[0]) / self._sigmas[0]
        k = np.searchsorted(self._levels[1:], image)
        rise, sigma = image - self._levels[k], self._sigmas[k]
        return self._stable[k] + 2 * rise / (sigma + np.sqrt(sigma**2 + self._slopes[k] * rise))

    def inverse(self, stable: Doubles) -> tuple[Doubles, Doubles]:
        """The algebraic inverse, and sigma there. Beyond its ends the transform is straight."""
        if self.is_linear:
            return self._levels[0] + stable * self._sigmas[0], np.full_like(stable, self._sigmas[0])
        k = np.searchsorted(self._stable[1:], stable, side="right")
        rise, start = stable - self._stable[k], self._sigmas[k]
        sigma = start + self._slopes[k] * np.maximum(rise, 0) / 2
        return self._levels[k] + rise * (start + sigma) / 2, sigma


class PlaneTransform:
    """One channel of a tile, and its way to white noise."""

    def __init__(self, image: Doubles, model: NoiseModel) -> None:
        self._original = image
        self._untouched: Mask = constant_regions(image)
        data = image[~self._untouched]
        self.has_noise = not model.noiseless and data.size > 0 and data.min() < data.max()
        if not self.has_noise:
            return
        self._range = data.min(), data.max()
        self._image = filled(image, self._untouched)
        self._stabiliser = VarianceStabiliser(
            model, self._range[0], self._darkest(model), self._range[1]
        )
        self._stable = self._stabiliser.forward(self._image)
        hot = hot_pixels(self._stable)
        if hot.any() and not is_regular(hot):
            self._untouched |= hot
            self._image = mended(self._image, hot)
            self._stable = self._stabiliser.forward(self._image)
        self._shift = 0.0
        self._noise_amplitudes = None
        if model.spectrum is not None:
            table = np.array(model.spectrum)
            self._noise_amplitudes = np.sqrt(resampled(table / mean_power(table), image.shape))

    def _darkest(self, model: NoiseModel) -> float:
        low, high = self._range
        if model.gain == 0:  # The noise is the same at every level.
            return float(low)
        means = box_mean((self._image - low) / (high - low), SIDE)[::2, ::2]
        return float(low + (high - low) * float(np.quantile(means, _DARKEST_SHARE)))

    def match_level(self, other: "PlaneTransform") -> None:
        """Make one intensity whiten to one value here and in a neighbouring plane."""
        middle = np.median(self._image[::4, ::4], keepdims=True).ravel()
        shared = middle.clip(*other._range).clip(*self._range)
        theirs = other._stabiliser.forward(shared.clip(*other._range)) + other._shift
        self._shift = float((theirs - self._stabiliser.forward(shared))[0])

    def whitened(self) -> Doubles:
        """The image with white noise of unit variance."""
        stable = self._stable + self._shift if self._shift else self._stable
        return (
            stable
            if self._noise_amplitudes is None
            else _filtered(stable, 1 / self._noise_amplitudes)
        )

    def whitened_residual(self, result: Doubles) -> Doubles:
        """The input less a result, divided by the noise at the result's level, and whitened."""
        result = np.where(self._untouched, self._image, result).clip(*self._range)
        sigma = self._stabiliser.inverse(self._stabiliser.forward(result))[1]
        residual = (self._image - result) / sigma
        return (
            residual
            if self._noise_amplitudes is None
            else _filtered(residual, 1 / self._noise_amplitudes)
        )

    def restored(self, estimate: Doubles) -> Doubles:
        """An estimate of `whitened()`, in the image's units, with untouched pixels put back."""
        if self._noise_amplitudes is not None:
            estimate = _filtered(estimate, self._noise_amplitudes)
        estimate = estimate - self._shift
        result, sigma = self._stabiliser.inverse(estimate)
        data = ~self._untouched
        if not data.any():
            return self._original
        if not self._stabiliser.is_linear:
            # The mean of a curved transform is not the transform of the mean. The gap depends on
            # the noise's distribution, which no model knows, so it is read off the image.
            gap = self._image - result - (self._stable - estimate) * sigma
            result += _mean_by_level(gap, estimate, data)
        result = result.clip(*self._range)
        result += self._missing_light(result, sigma, data)
        return np.where(data, result.clip(*self._range), self._original)

    def _missing_light(self, result: Doubles, sigma: Doubles, data: Mask) -> Doubles:
        """What to add so that local means agree with the input's."""
        # In units of the noise, float32 is enough whatever the image's scale.
        unit = sigma.max()
        residual = ((self._image - result) / unit).astype(np.float32) * data
        variance = np.square((sigma / unit).astype(np.float32))
        added = self._evident_bias(residual, variance)
        if not self._stabiliser.is_linear:
            # The background's level is best known from its quietest pixels.
            quiet = np.maximum(tent_mean(variance, _BIAS_BOX), 1e-9) ** -1 * data
            added += _local_ratio((residual - added) * quiet, quiet)
        # Flux that is still missing goes back where the noise leaves the most room for it.
        added += variance * _local_ratio((residual - added) * data, variance * data)
        return np.multiply(added, unit, dtype=np.float64)

    def _evident_bias(self, residual: Floats, variance: Floats) -> Floats:
        """The residual's local mean, where noise cannot explain it: the model fails there."""
        coarse_power = (
            1.0
            if self._noise_amplitudes is None
            else max(float(self._noise_amplitudes[0, 0]) ** 2, 1.0)
        )
        # Two boxes of side n leave (2 / 3n)^2 of white noise's variance.
        share = coarse_power * (_EVIDENT * 2 / (3 * _BIAS_BOX)) ** 2
        mean = tent_mean(residual, _BIAS_BOX)
        # A gap between photons has no scatter of its own, so the model's is the least assumed.
        chance = share * np.maximum(tent_mean(residual**2, _BIAS_BOX), variance)
        return mean * np.clip(mean**2 / chance - 1, 0, 1)


def whitened_together(planes: Sequence[PlaneTransform]) -> Doubles:
    """Neighbouring planes with white noise, on one scale: each one's own starts at its minimum."""
    for before, plane in itertools.pairwise(planes):
        plane.match_level(before)
    return np.array([plane.whitened() for plane in planes])


def _filtered(image: Doubles, response: Doubles) -> Doubles:
    spectrum = fft.dctn(image, norm="ortho") * response
    return np.asarray(fft.idctn(spectrum, norm="ortho"))


def _local_ratio(sums: Floats, weights: Floats) -> Floats:
    if weights.min() == weights.max():
        return tent_mean(sums, _FLUX_BOX) / weights
    total = tent_mean(weights, _FLUX_BOX)
    return tent_mean(sums, _FLUX_BOX) / np.maximum(total, 1e-12 * weights.max())


def _mean_by_level(values: Doubles, level: Doubles, counted: Mask) -> Doubles:
    """At each pixel, the mean of `values` over the counted pixels of about the same level."""
    # Ranges widen with distance from the darkest pixel, where the gap changes fastest.
    place = 4 * _BINS_PER_WIDTH * np.sqrt(np.maximum(level, 0) / _BIAS_WIDTH + 4)
    place *= min(1.0, _BIAS_BINS / place.max())
    bins = np.rint(place[counted]).astype(np.intp)
    totals = np.array([np.bincount(bins, values[counted]), np.bincount(bins)])
    (sums, counts), (wide_sums, wide_counts) = (
        ndimage.gaussian_filter1d(totals, widths * _BINS_PER_WIDTH, mode="constant")
        for widths in (0.7, 4)
    )
    prior, lean = wide_sums / np.maximum(wide_counts, 1e-9), _BIAS_PIXELS / _BINS_PER_WIDTH
    return np.interp(place, np.arange(sums.size), (sums + lean * prior) / (counts + lean))
