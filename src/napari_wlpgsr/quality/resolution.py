"""The finest detail that two independent results share, by Fourier ring correlation (FRC)."""

import math

import numpy as np
from scipy import ndimage

from napari_wlpgsr.compute.arrays import Doubles, Mask
from napari_wlpgsr.compute.filters import gaussian_mean
from napari_wlpgsr.preprocess.masks import fill_holes
from napari_wlpgsr.spectral.dct import dct

_RINGS = 128
# Where two halves correlate this little, the whole result correlates with the truth by about 1/2.
_THRESHOLD = 0.1
# Both halves share a trace of the noise, such as specks and fixed pattern. So each is taken to
# have this much power of its own, in noise variances, which such a trace cannot outweigh.
_OWN_POWER = 0.05
_SIGNIFICANT = 3.0  # In standard errors of a ring's correlation.
_FADE = 6.0  # In pixels.


class RingCorrelation:
    """Adds up the spectra of pairs of planes, by ring."""

    def __init__(self) -> None:
        self._sums = np.zeros((4, _RINGS))

    def add(self, data: Mask, *halves: Doubles) -> None:
        """Count two stacks of planes, in sigmas of the input's noise, where they hold `data`."""
        rows, columns = data.shape[1:]
        taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in (rows, columns)))
        if not data.all():
            # A masked region's rim would be detail that both share, so they fade out towards it.
            inside = 2 * gaussian_mean(data, _FADE, 3, mirror=True) - 1
            taper = taper * inside.clip(0) ** 2
            halves = tuple(
                np.array(list(map(fill_holes, np.where(data, half, 0), ~data))) for half in halves
            )
        taper = taper / (np.sqrt(np.mean(taper**2)) or 1)
        one, other = (dct((h - h.mean(axis=(1, 2), keepdims=True)) * taper) for h in halves)
        frequency = np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns)
        rings = (frequency * _RINGS).astype(np.intp).ravel()
        products = one * other, one**2 + _OWN_POWER, other**2 + _OWN_POWER, np.ones(one.shape)
        for sums, product in zip(self._sums, products, strict=True):
            sums += np.bincount(rings, product.sum(axis=0).ravel(), _RINGS)[:_RINGS]

    def finest_period(self) -> float:
        """In pixels. It is infinite if the halves share nothing."""
        # The weights keep the strong, coarse rings from spreading outwards.
        weighted = self._sums[:3] * np.arange(_RINGS) ** 2
        shared, first, second = ndimage.gaussian_filter1d(weighted, 1.5)
        # The taper ties neighbouring frequencies together, so few more count than one ring has.
        count = 1.5 * ndimage.gaussian_filter1d(self._sums[3], 1.5)
        least = np.maximum(_THRESHOLD, np.tanh(_SIGNIFICANT / np.sqrt(np.maximum(count, 1))))
        # The last ring, not the first gap: a regular pattern has little power below its own period.
        (supported,) = np.nonzero(shared > least * np.sqrt(first * second))
        return 2 * _RINGS / float(supported[-1] + 1) if supported.size else math.inf
