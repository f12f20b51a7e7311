"""Holds a volume's estimate to the frequencies that its specimen has.

Optics pass a small part of a volume's spectrum, but patches leave a little of their own grain at
every frequency, and drop a little faint signal inside that part. Two Wiener gains, both from the
estimate's own spectrum, undo these. Such gains know the typical specimen only, so each gives way
where the estimate is not typical.
"""

import numpy as np

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_in_depth, gaussian_mean
from napari_wlpgsr.spectral.dct import dct, inverse_dct
from napari_wlpgsr.spectral.volumes import ring_power

# In noise variances: the grain's power, and the local power over which detail is no grain.
_GRAIN, _STRONG = 0.032, 0.05
_RETURNED = 0.22  # Of the residual's Wiener estimate.
_EMPTY = 0.3  # Ground with this share of the mean detail gets half of that.


def within_passband(noisy: Floats, estimate: Floats) -> Floats:
    """For a volume with white noise of unit variance, and its estimate, both without their mean."""
    spectrum = dct(estimate, 3)
    power, _, rings = ring_power(spectrum)

    def filtered(values: Floats, gains: Floats) -> Floats:
        return inverse_dct(values * gains.astype(np.float32).take(rings.numbers, 1), estimate.shape)

    grain = filtered(spectrum, _GRAIN / (_GRAIN + power))
    grain /= 1 + np.square(np.minimum(_local_mean(grain**2, 1.5) / _STRONG, 1e6))
    lost = filtered(dct(noisy - estimate, 3), power / (power + 1))
    # Empty ground has lost nothing, however bright the spots elsewhere are.
    detail = _local_mean(np.square(estimate - _local_mean(estimate, 2.0)), 2.0)
    lost *= _RETURNED * detail / (detail + _EMPTY * detail.mean() + 1e-12)
    return estimate - grain + lost


def _local_mean(values: Floats, sigma: float) -> Floats:
    return gaussian_in_depth(gaussian_mean(values, sigma, 2.5, mirror=True), sigma, 2.5)
