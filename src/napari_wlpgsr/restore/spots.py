"""Gives faint spots back their flux.

A lone spot has no similar patches, so its group takes it for noise and shrinks it. A matched filter
finds such spots in the data, and a least-squares amplitude for each is read from the residual. It
assumes Gaussian spots on an even background, and so misses those in a crowd or on texture.
"""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.filters import box_mean, gaussian_mean

from .kernels import find_extrema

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
# A detector's tall pulses look like spots this narrow, so those return only from the first of
# these heights, in the matched filter's standard deviations, and in full from the second.
_NARROW_SIZE, _NARROW_HEIGHTS = 0.7, (5.0, 6.2)
# The share of its height that a spot loses in the wider blur is 0.3 at a sigma of 1.5, and 0.45 at
# 1. The wider spots have kept their core, and fitting it again would only add noise.
_HALO_SIZE, _NARROW_FALLS = 1.3, (0.38, 0.48)
_NARROW_RETURNED = 0.85
# A spot lifts its four neighbours by this much or more, and a noisy pixel does not.
_LEAST_LIFT, _CROSS = 1.2, np.array([[-1, 0], [1, 0], [0, -1], [0, 1]], np.int32)


def restore_spots(noisy: Floats, estimate: Floats, *, narrow: bool = True) -> Floats:
    """Add back what `estimate` lost of lone spots, bright or dark, and of any that it erased.

    Whitened, filtered noise has heavy tails, which pass for `narrow` spots.
    """
    for size in _SPOT_SIZES:
        noise = _blurred_noise(size)
        # Mirrored pixels would count twice, and make noise at the border look significant.
        residual = gaussian_mean(noisy - estimate, size, _TRUNCATE, mirror=False)
        smooth = gaussian_mean(estimate, size, _TRUNCATE, mirror=True) + residual
        lone, _ = _lone_spots(smooth, estimate, size, _SIGNIFICANT_SPOT * noise)
        erased = _extrema(residual, _SIGNIFICANT_RESIDUAL * noise)
        if lone.size + erased.size == 0:
            continue
        fluxes, scale = np.zeros_like(estimate), _RETURNED / noise**2
        fluxes[*lone.T] = scale * residual[*lone.T]
        apart = erased[~_around(fluxes, erased, _square(round(1.5 * size))).any(axis=1)]
        fluxes[*apart.T] = scale * residual[*apart.T]
        estimate = estimate + gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
    return _with_narrow_spots(noisy, estimate) if narrow else estimate


def _with_narrow_spots(noisy: Floats, estimate: Floats) -> Floats:
    noise = _blurred_noise(_NARROW_SIZE)
    smooth = gaussian_mean(noisy, _NARROW_SIZE, _TRUNCATE, mirror=True)
    points, heights = _lone_spots(smooth, estimate, _NARROW_SIZE, _NARROW_HEIGHTS[0] * noise)
    lifts = _around(noisy, points, _CROSS).mean(axis=1) - (smooth[*points.T] - heights)
    optical = lifts * np.sign(heights) > _LEAST_LIFT
    points, heights = points[optical], heights[optical]
    if points.size == 0:
        return estimate
    # Mirrored pixels count twice, so a spot at the border must be higher.
    at_border = ((points == 0) | (points + 1 == noisy.shape)).sum(axis=1)
    significance = np.abs(heights) / noise / math.sqrt(2) ** at_border
    fall = smooth[*points.T] - gaussian_mean(noisy, _HALO_SIZE, _TRUNCATE, mirror=True)[*points.T]
    shares = np.interp(significance, _NARROW_HEIGHTS, (0, 1))
    shares *= np.interp(fall / heights, _NARROW_FALLS, (0, 1))
    # A spot that was only widened has its flux, so its core is fitted together with a halo.
    sizes = np.array([_NARROW_SIZE, _HALO_SIZE])
    overlaps = 1 / (2 * np.pi * np.add.outer(sizes**2, sizes**2))
    residual = noisy - estimate
    lost = [gaussian_mean(residual, size, _TRUNCATE, mirror=False)[*points.T] for size in sizes]
    fluxes = np.zeros_like(estimate)
    for size, fitted in zip(sizes, np.linalg.solve(overlaps, lost), strict=True):
        fluxes[*points.T] = _NARROW_RETURNED * shares * fitted
        estimate = estimate + gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
    return estimate


def _blurred_noise(size: float) -> float:
    """What a Gaussian blur leaves of unit noise."""
    return 1 / (2 * math.sqrt(math.pi) * size)


def _lone_spots(
    smooth: Floats, estimate: Floats, size: float, least: float
) -> tuple[Positions, Floats]:
    """Where the blurred input stands over `least` from an even ring around it, and how far."""
    contrast = box_mean(estimate, 2 * round(5 * size) + 1) - smooth
    points = _extrema(contrast, least - _blurred_noise(size))
    steps = _RING * _RING_RADIUS * size
    ring = _around(estimate, points, np.rint(np.c_[steps.imag, steps.real]).astype(np.int32))
    heights = smooth[*points.T] - ring.mean(axis=1)
    lone = np.abs(heights) > np.maximum(least, ring.std(axis=1) / _RING_ROUGHNESS)
    return points[lone], heights[lone]


def _square(radius: int) -> Positions:
    return np.argwhere(np.ones((2 * radius + 1,) * 2)).astype(np.int32) - radius


def _around(image: Floats, points: Positions, steps: Positions) -> Floats:
    """For each point, a row of the pixels that lie `steps` from it, or the nearest at a border."""
    places = points.T[..., None] + steps.T[:, None]
    return image.take(np.ravel_multi_index(tuple(places), image.shape, mode="clip"))


def _extrema(image: Floats, threshold: float) -> Positions:
    """The row and column of each local extreme, of either sign, that exceeds `threshold`."""
    found = np.empty((image.size, 2), np.int32)
    return found[: find_extrema(image, threshold, found)]
