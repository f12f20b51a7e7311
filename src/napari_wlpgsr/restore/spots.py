"""Gives faint spots back their flux.

A lone spot has no similar patches, so its group takes it for noise and shrinks it. A matched
filter finds such spots in the data, and one amplitude for each is read from the residual.
"""

import functools
import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.buffers import contiguous, difference, empty
from napari_wlpgsr.compute.filters import box_mean, gaussian_mean
from napari_wlpgsr.compute.memory import zeros
from napari_wlpgsr.methods.tuned.kernels import find_peaks, measure_around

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


def rescue_spots(noisy: Floats, estimate: Floats) -> Floats:
    """Add back what `estimate` lost of lone spots, bright or dark, and of any that it erased."""
    estimate = contiguous(estimate)
    for size in _SPOT_SIZES:
        noise = _blurred_noise(size)
        # Mirrored pixels would count twice, and make noise at the border look significant.
        residual = gaussian_mean(difference(noisy, estimate), size, _TRUNCATE, mirror=False)
        smooth = gaussian_mean(estimate, size, _TRUNCATE, mirror=True)
        smooth += residual
        lone, _ = _lone_peaks(smooth, estimate, size, _SIGNIFICANT_SPOT * noise)
        erased = _peaks(residual, _SIGNIFICANT_RESIDUAL * noise)
        if lone.size + erased.size == 0:
            continue
        fluxes = zeros(*estimate.shape)
        fluxes[*lone.T] = residual[*lone.T]
        means, spreads = _around(fluxes, erased, _square(round(1.5 * size)))
        apart = erased[(means == 0) & (spreads == 0)]
        fluxes[*apart.T] = residual[*apart.T]
        spots = gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
        spots *= _RETURNED / noise**2
        spots += estimate
        estimate = spots
    return _with_narrow_spots(noisy, estimate)


def _with_narrow_spots(noisy: Floats, estimate: Floats) -> Floats:
    noise = _blurred_noise(_NARROW_SIZE)
    smooth = gaussian_mean(noisy, _NARROW_SIZE, _TRUNCATE, mirror=True)
    points, heights = _lone_peaks(smooth, estimate, _NARROW_SIZE, _NARROW_HEIGHTS[0] * noise)
    lifts = _around(contiguous(noisy), points, _CROSS)[0] - (smooth[*points.T] - heights)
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
    residual = difference(noisy, estimate)
    lost = [gaussian_mean(residual, size, _TRUNCATE, mirror=False)[*points.T] for size in sizes]
    fluxes = zeros(*estimate.shape)
    for size, fitted in zip(sizes, np.linalg.solve(overlaps, lost), strict=True):
        fluxes[*points.T] = _NARROW_RETURNED * shares * fitted
        spots = gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
        spots += estimate
        estimate = spots
    return estimate


def _blurred_noise(size: float) -> float:
    """What a Gaussian blur leaves of unit noise."""
    return 1 / (2 * math.sqrt(math.pi) * size)


def _lone_peaks(
    smooth: Floats, estimate: Floats, size: float, least: float
) -> tuple[Positions, Floats]:
    """Where the blurred input stands over `least` from an even ring around it, and how far."""
    contrast = box_mean(estimate, 2 * round(5 * size) + 1)
    contrast -= smooth
    points = _peaks(contrast, least - _blurred_noise(size))
    ring_mean, ring_spread = _around(estimate, points, _ring(size))
    heights = smooth[*points.T] - ring_mean
    lone = np.abs(heights) > np.maximum(least, ring_spread / _RING_ROUGHNESS)
    return points[lone], heights[lone]


@functools.cache
def _ring(size: float) -> Positions:
    steps = _RING * _RING_RADIUS * size
    return np.rint(np.c_[steps.imag, steps.real]).astype(np.int32, order="C")


@functools.cache
def _square(radius: int) -> Positions:
    return np.ascontiguousarray(np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius, np.int32)


def _around(image: Floats, points: Positions, steps: Positions) -> Floats:
    """The mean and the standard deviation of the pixels that lie `steps` from each point."""
    measures = np.empty((2, len(points)), np.float32)
    measure_around(image, points, steps, measures[0], measures[1])
    return measures


def _peaks(image: Floats, threshold: float) -> Positions:
    """The row and column of each local extreme, of either sign, that exceeds `threshold`."""
    found = empty((image.size, 2), np.int32)
    return found[: find_peaks(image, threshold, found)]
