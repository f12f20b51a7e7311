"""Gives faint spots back their flux.

A lone spot has no similar patches, so its group takes it for noise and shrinks it. A matched
filter finds such spots in the data, and one amplitude for each is read from the residual.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from napari_wlpgsr.compute.filters import box_mean, gaussian_mean
from napari_wlpgsr.compute.memory import Floats

Indices: TypeAlias = NDArray[np.intp]
Points: TypeAlias = tuple[Indices, Indices]

# Gaussian sigmas of the spots sought, in pixels.
_SPOT_SIZES = (1.3, 2.3)
# In standard deviations of the matched filter. Noise passes them about once in a 512 x 512 plane.
_SIGNIFICANT_SPOT = 4.9
_SIGNIFICANT_RESIDUAL = 5.0
# A spot is lone if the ring this many spot sizes away varies by under this share of its height.
_RING_RADIUS = 4.0
_RING_ROUGHNESS = 0.15
_RING = np.exp(2j * np.pi * np.arange(16) / 16)
# Choosing the peaks favours upward noise, so a little less than the measured amplitude returns.
_RETURNED = 0.7
_TRUNCATE = 3.0


def rescue_spots(noisy: Floats, estimate: Floats) -> Floats:
    """Add back what `estimate` lost of lone spots, bright or dark, and of any that it erased."""
    for size in _SPOT_SIZES:
        noise = 1 / (2 * math.sqrt(math.pi) * size)  # What the blur leaves of unit noise.
        # Mirrored pixels would count twice, and make noise at the border look significant.
        residual = gaussian_mean(noisy - estimate, size, _TRUNCATE, mirror=False)
        fluxes = np.zeros_like(estimate)
        smooth = gaussian_mean(estimate, size, _TRUNCATE, mirror=True) + residual
        lone = _lone_spots(smooth, estimate, size, noise)
        fluxes[lone] = residual[lone]
        rows, columns = _peaks(residual, _SIGNIFICANT_RESIDUAL * noise)
        apart = ~_around(fluxes, rows, columns, _square(round(1.5 * size))).any(axis=1)
        fluxes[rows[apart], columns[apart]] = residual[rows[apart], columns[apart]]
        if fluxes.any():
            spots = gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
            estimate = estimate + _RETURNED / noise**2 * spots
    return estimate


def _lone_spots(smooth: Floats, estimate: Floats, size: float, noise: float) -> Points:
    background = box_mean(estimate, 2 * round(5 * size) + 1)
    rows, columns = _peaks(smooth - background, (_SIGNIFICANT_SPOT - 1) * noise)
    steps = _RING * _RING_RADIUS * size
    ring = _around(estimate, rows, columns, np.rint([steps.imag, steps.real]).astype(np.intp))
    height = np.abs(smooth[rows, columns] - ring.mean(axis=1))
    lone = (height > _SIGNIFICANT_SPOT * noise) & (ring.std(axis=1) < _RING_ROUGHNESS * height)
    return rows[lone], columns[lone]


def _square(radius: int) -> Indices:
    return np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius


def _around(image: Floats, rows: Indices, columns: Indices, steps: Indices) -> Floats:
    """For each point, a row of the pixels that lie `steps` from it."""
    at = (rows[:, None] + steps[0], columns[:, None] + steps[1])
    return image.take(np.ravel_multi_index(at, image.shape, mode="clip"))


def _peaks(image: Floats, threshold: float) -> Points:
    """Local extremes of either sign that exceed `threshold`."""
    size = np.abs(image)
    rows = size.copy()
    np.maximum(rows[1:], size[:-1], out=rows[1:])
    np.maximum(rows[:-1], size[1:], out=rows[:-1])
    highest = (size >= rows) & (size > threshold)
    highest[:, 1:] &= size[:, 1:] >= rows[:, :-1]
    highest[:, :-1] &= size[:, :-1] >= rows[:, 1:]
    found_rows, found_columns = np.divmod(np.flatnonzero(highest), size.shape[1])
    return found_rows, found_columns
