"""Keeps a pattern that was fitted to a whole plane off the flat ground around its specimen."""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Mask
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.spectral.peaks import find_peaks, periodogram

_CONTRAST = 0.5  # What differs this much from the usual level is specimen, in sigmas.
_CLEAR = 0.3  # Ground has less specimen than this around it.
_LEAST_GROUND = 0.1
_CHANCE = 1e-5  # That noise shows power at a given frequency.


class Ground:
    """The parts of an estimate that lie at its usual level, and the white residual there."""

    def __init__(self, residual: Floats, estimate: Floats) -> None:
        departure = (estimate - np.median(estimate[::4, ::4])) / _CONTRAST
        self._specimen = np.minimum(gaussian_mean(departure**2, 1.0, 2.5, mirror=True), 1)
        own = residual * (gaussian_mean(self._specimen, 3.0, 2.5, mirror=True) < _CLEAR)
        self._share = np.count_nonzero(own) / own.size
        self._power = periodogram(own) / (np.mean(own**2) or 1.0)

    def confined(self, pattern: Floats, frequencies: Mask) -> Floats:
        """The pattern on the specimen only, unless the ground has power at its frequencies too."""
        power = self._power[frequencies]
        if power.size <= 1:
            is_shown = find_peaks(self._power, _CHANCE * self._power.size)[frequencies].all()
        else:  # Within a part of the plane, neighbouring frequencies are alike.
            looks = max(power.size * self._share, 1)
            is_shown = find_peaks(power.mean(keepdims=True), _CHANCE, 1.0, looks).all()
        is_everywhere = is_shown or self._share < _LEAST_GROUND
        return pattern if is_everywhere else pattern * self._specimen
