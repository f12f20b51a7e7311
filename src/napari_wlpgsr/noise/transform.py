"""There and back: from an image to white noise of unit variance, and from an estimate to units."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.buffers import contiguous, copied, difference, empty, product
from napari_wlpgsr.compute.cosine import dct, inverse_dct
from napari_wlpgsr.compute.filters import box_mean
from napari_wlpgsr.preprocess.hot_pixels import filled, hot_pixels, neighbours_median
from napari_wlpgsr.preprocess.masks import constant_regions
from napari_wlpgsr.restore.flux import add_curvature_gap, missing_light
from napari_wlpgsr.spectral.cells import is_regular
from napari_wlpgsr.spectral.tables import mean_power, resampled, shared_pixels

from .blocks import SIDE
from .kernels.stabilising import invert, stabilise
from .model import NoiseModel

# Photons of variance added so that the slope stays finite in the dark. Anscombe's 3/8 oversmooths.
_DARK_PHOTONS = 0.1
# The darkest light in a tile is this quantile of its local means.
_DARKEST_SHARE = 0.002
# Noise is not assumed to be smaller than this share of the values' span: float32 would lose it.
_FINEST = 1e-7
_PIXELS_AT_ONCE = 264  # Few enough for the fastest cache, and no power of two.


class VarianceStabiliser:
    """The integral of 1 / sigma(level), exact for a variance that is linear between knots.

    Values under `darkest` are noise around that level, not darker light, and so get its sigma.
    """

    def __init__(self, model: NoiseModel, low: float, darkest: float, high: float) -> None:
        least = max(0.5 * min(model.variances), (_FINEST * (high - low)) ** 2)
        knots = [low, darkest, high, *model.levels]
        if model.slopes[0] > 0:
            knots.append(model.levels[0] - (model.variances[0] - least) / model.slopes[0])
        levels = np.array(sorted({min(max(knot, low), high) for knot in knots}), np.float64)
        variance = np.maximum(model.sigma_at(np.maximum(levels, darkest)) ** 2, least)
        variance += _DARK_PHOTONS * model.slopes[0] ** 2
        sigmas, rises = np.sqrt(variance), levels[1:] - levels[:-1]
        self._knots = np.zeros((4, levels.size))
        self._knots[0], self._knots[2] = levels, sigmas
        self._knots[1, 1:] = (2 * rises / (sigmas[1:] + sigmas[:-1])).cumsum()
        self._knots[3, :-1] = (variance[1:] - variance[:-1]) / rises
        self.is_linear = not self._knots[3].any()

    def forward(self, image: Doubles) -> Doubles:
        """Map levels between `low` and `high` to units of their noise."""
        if self.is_linear:
            stable = difference(image, self._knots[0, 0], np.float64)
            stable /= self._knots[2, 0]
            return stable
        stable = empty(image.shape, np.float64)
        found, work = np.empty(_PIXELS_AT_ONCE, np.uint64), np.empty((3, _PIXELS_AT_ONCE))
        stabilise(_flat(image), self._knots, found, work, stable.ravel())
        return stable

    def inverse(self, stable: Doubles) -> tuple[Doubles, Doubles]:
        """The algebraic inverse, and sigma there. Beyond its ends the transform is straight."""
        levels, sigmas = empty(stable.shape, np.float64), empty(stable.shape, np.float64)
        found = np.empty(_PIXELS_AT_ONCE, np.uint64)
        invert(_flat(stable), self._knots, found, levels.ravel(), sigmas.ravel())
        return levels, sigmas


class PlaneTransform:
    """One channel of a tile, and its way to white noise."""

    def __init__(self, image: Doubles, model: NoiseModel) -> None:
        self._original = image
        self.untouched: Mask = constant_regions(image, shared_pixels(model.spectrum))
        """What is not noisy data. It is filled in for the denoiser, and comes back unchanged."""
        self.has_noise = not model.noiseless and not self.untouched.all()
        if self.has_noise:
            self._image = filled(contiguous(image, np.float64), self.untouched)
            self._range = float(self._image.min()), float(self._image.max())
            self.has_noise = self._range[0] < self._range[1]
        if not self.has_noise:
            return
        self._stabiliser = VarianceStabiliser(
            model, self._range[0], self._darkest(model), self._range[1]
        )
        self._stable = self._stabiliser.forward(self._image)
        hot = hot_pixels(self._stable)
        if hot.any() and not is_regular(hot):
            self.untouched |= hot
            places, self._image = np.flatnonzero(hot), copied(self._image, np.float64)
            self._image.put(places, neighbours_median(self._image, places))
            self._stable.put(places, self._stabiliser.forward(self._image.take(places)))
        self._shift = 0.0
        self._white: NDArray[np.floating[Any]] | None = None
        self._noise_amplitudes = None
        if model.spectrum is not None:
            self._noise_amplitudes = _amplitudes(model.spectrum, image.shape)

    def _darkest(self, model: NoiseModel) -> float:
        low, high = self._range
        if not any(model.slopes) and min(model.variances) == max(model.variances):
            return low  # The noise is the same at every level.
        shares = product(difference(self._image, low, np.float64), 1 / (high - low))
        means = copied(box_mean(shares, SIDE)[::2, ::2]).ravel()
        below, part = divmod(_DARKEST_SHARE * (means.size - 1), 1)
        means.partition(last := min(int(below) + 1, means.size - 1))
        darker = float(means[: int(below) + 1].max())
        return low + (high - low) * (darker + part * (float(means[last]) - darker))

    def match_level(self, other: "PlaneTransform") -> None:
        """Make one intensity whiten to one value here and in a neighbouring plane."""
        middle = np.median(self._image[::4, ::4], keepdims=True).ravel()
        shared = middle.clip(*other._range).clip(*self._range)
        theirs = other._stabiliser.forward(shared.clip(*other._range)) + other._shift
        self._shift, self._white = float((theirs - self._stabiliser.forward(shared))[0]), None

    def whitened(self) -> NDArray[np.floating[Any]]:
        """The image with white noise of unit variance. Do not change it."""
        if self._white is not None:
            return self._white
        stable = difference(self._stable, -self._shift, np.float64) if self._shift else self._stable
        if self._noise_amplitudes is None:
            return stable
        self._white = _filtered(stable, np.divide, self._noise_amplitudes)
        return self._white

    def whitened_residual(self, result: Doubles) -> Doubles:
        """The input less a result, divided by the noise at the result's level, and whitened."""
        result = np.where(self.untouched, self._image, result).clip(*self._range)
        sigma = self._stabiliser.inverse(self._stabiliser.forward(result))[1]
        residual = (self._image - result) / sigma
        if self._noise_amplitudes is not None:
            residual[:] = _filtered(residual, np.divide, self._noise_amplitudes)
        return residual

    def restored(self, estimate: NDArray[np.floating[Any]]) -> Doubles:
        """An estimate of `whitened()`, in the image's units, with untouched pixels put back."""
        data = ~self.untouched
        if not data.any():
            return self._original
        # Only what was removed is filtered back: float32 holds that, however strong the signal.
        removed, coarse_power = difference(self.whitened(), estimate, np.float64), 1.0
        if self._noise_amplitudes is not None:
            removed[:] = _filtered(removed, np.multiply, self._noise_amplitudes)
            coarse_power = max(float(self._noise_amplitudes[0, 0]) ** 2, 1.0)
        level = difference(self._stable, removed, np.float64)
        result, sigma = self._stabiliser.inverse(level)
        is_linear = self._stabiliser.is_linear
        if not is_linear:
            add_curvature_gap(result, self._image, level, removed, sigma, data)
        del level, removed
        result.clip(*self._range, out=result)
        result += missing_light(result, self._image, sigma, data, coarse_power, is_linear=is_linear)
        result.clip(*self._range, out=result)
        np.copyto(result, self._original, where=self.untouched)
        return result


def whitened_together(planes: Sequence[PlaneTransform]) -> NDArray[np.floating[Any]]:
    """Neighbouring planes with white noise, on one scale: each one's own starts at its minimum."""
    if len(planes) == 1:
        return planes[0].whitened()[None]
    for before, plane in itertools.pairwise(planes):
        plane.match_level(before)
    white = empty((len(planes), *planes[0]._original.shape), np.float64)
    for place, plane in zip(white, planes, strict=True):
        place[:] = plane.whitened()
    return white


def _flat(image: Doubles) -> Doubles:
    return contiguous(image, np.float64).ravel()


@functools.lru_cache(8)
def _amplitudes(spectrum: tuple[tuple[float, ...], ...], shape: tuple[int, int]) -> Floats:
    table = np.array(spectrum)
    return copied(resampled(np.sqrt(table / mean_power(table)), shape))


def _filtered(image: NDArray[Any], operation: np.ufunc, amplitudes: Floats) -> Floats:
    spectrum = dct(image)
    return inverse_dct(operation(spectrum, amplitudes, out=spectrum))
