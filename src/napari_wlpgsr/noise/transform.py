"""One plane's variance-stabilising transform and whitening filter, and their inverses."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.allocation import contiguous, empty
from napari_wlpgsr.compute.arrays import Doubles, Floats, Mask
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.compute.quantiles import quantiles
from napari_wlpgsr.preprocess.hot_pixels import find_hot_pixels, replace_pixels
from napari_wlpgsr.preprocess.masks import fill_holes
from napari_wlpgsr.spectral.dct import dct_filter
from napari_wlpgsr.spectral.tables import is_filtered, mean_power, resampled

from .model import NoiseModel
from .stabilising import VarianceStabiliser, darkest_light
from .uneven import uneven_sigma

_LEAST_POWER = 0.65  # That noise is taken to have at any frequency, where white noise has 1.
_GROUND = 8.0  # Uneven noise is scaled around a blur of this sigma.


class PlaneTransform:
    """Takes a plane, with NaN where it is masked, to white noise of unit variance.

    If it has no noise, only `plane`, `holes` and `has_noise` are there.
    """

    def __init__(self, plane: Doubles, model: NoiseModel) -> None:
        self.plane = plane
        self.holes: Mask = ~np.isfinite(plane)
        """The masked and the hot pixels. They are filled in for the method, and never changed."""
        self.has_noise = not model.noiseless and not self.holes.all()
        if self.has_noise:
            self.filled = contiguous(fill_holes(plane, self.holes), np.float64)
            self.range = float(self.filled.min()), float(self.filled.max())
            self.has_noise = self.range[0] < self.range[1]
        if not self.has_noise:
            return
        darkest = darkest_light(self.filled, model, *self.range)
        self.stabiliser = VarianceStabiliser(model, self.range[0], darkest, self.range[1])
        self._stable = self.stabiliser.forward(self.filled)
        if (hot := find_hot_pixels(self._stable)).any() and not (hot | self.holes).all():
            self.holes |= hot
            self.filled = replace_pixels(self.filled, hot)
            self._stable[hot] = self.stabiliser.forward(self.filled[hot])
        self._shift = 0.0
        # No light has a mean of zero.
        is_centred = self.range[0] < 0 and abs(self.filled.mean()) < 0.1 * self.filled.std()
        self._lacks_background = model.estimated and is_centred
        self._sigma: Doubles | None = None
        self._responses = _responses(model.spectrum, plane.shape) if model.spectrum else None

    def match_level(self, other: "PlaneTransform") -> None:
        """Make one intensity whiten to one value here and in a neighbouring plane's `white`."""
        middle = quantiles(self.filled[::4, ::4].reshape(1, -1), 0.5)[0]
        shared = middle.clip(*other.range).clip(*self.range)
        theirs = other.stabiliser.forward(shared.clip(*other.range)) + other._shift
        self._shift = float((theirs - self.stabiliser.forward(shared))[0])

    @functools.cached_property
    def white(self) -> Floats:
        """The plane with white noise of unit variance. Do not change it."""
        white = self._filter(np.add(self._stable, self._shift, out=empty(*self.plane.shape)), -1)
        self._sigma = uneven_sigma(white) if self._lacks_background else None
        if self._sigma is None:
            return white
        ground = gaussian_mean(white, _GROUND, 2.5, mirror=True)
        return contiguous(ground + (white - ground) / self._sigma)

    def invert(self, estimate: NDArray[Any]) -> tuple[Floats, Floats]:
        """The plane less an estimate of `white`, and the variance there, in `stabiliser.unit`."""
        # Only what was removed is filtered back: float32 holds that, however strong the signal.
        removed = self.white - estimate
        removed = self._filter(removed if self._sigma is None else removed * self._sigma, 1)
        return self.stabiliser.residual(self.filled, self._stable, removed, self.holes)

    def white_residual(self, result: Doubles) -> NDArray[Any]:
        """The plane less a result, divided by the noise at the result's level, and whitened."""
        result = np.where(self.holes, self.filled, result).clip(*self.range)
        sigma = self.stabiliser.sigma_at(result)
        return self._filter((self.filled - result) / sigma, -1)

    def _filter(self, image: NDArray[Any], exponent: int) -> NDArray[Any]:
        """With an exponent of -1 it whitens the noise, and with 1 it gives the spectrum back."""
        if self._responses is None:
            return image
        return dct_filter(contiguous(image), self._responses[exponent])


@functools.lru_cache(8)
def _responses(
    spectrum: tuple[tuple[float, ...], ...], shape: tuple[int, int]
) -> dict[int, Floats]:
    table = np.array(spectrum) / mean_power(np.array(spectrum))
    # Where a filter leaves next to no noise, clipping and the transform leave specks to magnify.
    if is_filtered(spectrum):
        table = (table**4 + _LEAST_POWER**4) ** 0.25
    amplitudes = resampled(np.sqrt(table), shape).astype(np.float32)
    return {1: amplitudes, -1: 1 / amplitudes}
