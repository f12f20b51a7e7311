"""Gives faint spots back their flux.

A lone spot has no similar patches, so its group takes it for noise and shrinks it. A matched filter
finds such spots in the data, and a least-squares amplitude for each is read from the residual. It
assumes Gaussian spots on an even background, and so misses those in a crowd or on texture.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from napari_wlpgsr.compute.allocation import contiguous, empty, zeros
from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.filters import (
    box_mean,
    gaussian_mean,
    gaussian_profiles,
    gaussian_weights,
    mix_planes,
)
from napari_wlpgsr.compute.matched_filter import blurred_noise

from .kernels import add_spots, find_extrema, measure_around

# Gaussian sigmas of the spots sought, in pixels.
_SPOT_SIZES = (1.3, 2.3)
_SPOT_DEPTHS = (0.2, 0.8, 1.6, 3.0)  # The same in a volume, in slices.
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
_FAINTEST_TAIL = 1e-5  # Where a profile in depth ends.
# A detector's tall pulses look like spots this narrow, so those return only from the first of
# these heights, in the matched filter's standard deviations, and in full from the second.
_NARROW_SIZE, _NARROW_HEIGHTS = 0.7, (5.0, 6.2)
# The share of its height that a spot loses in the wider blur is 0.3 at a sigma of 1.5, and 0.45 at
# 1. The wider spots have kept their core, and fitting it again would only add noise.
_HALO_SIZE, _NARROW_FALLS = 1.3, (0.38, 0.48)
_NARROW_RETURNED = 0.85
# A spot lifts its four neighbours by this much or more, and a noisy pixel does not.
_LEAST_LIFT, _CROSS = 1.2, np.array([[-1, 0], [1, 0], [0, -1], [0, 1]], np.int32)


class _Views(NamedTuple):
    """What spots of one size are sought in."""

    estimate: Floats
    smooth: Floats
    """The blurred input."""
    contrast: Floats
    """The estimate's local mean less that."""
    residual: Floats
    """Blurred too."""


def restore_spots(
    noisy: Floats, estimate: Floats, *, volume: bool = False, narrow: bool = True
) -> Floats:
    """Add back what an estimate lost of lone spots, bright or dark, and of any that were erased.

    In a `volume`, spots reach through slices. Whitened, filtered noise has heavy tails, which pass
    for `narrow` spots.
    """
    noisy = noisy.reshape(-1, *noisy.shape[-2:])
    restored = estimate.reshape(noisy.shape).astype(np.float32, order="C")
    for size in _SPOT_SIZES:
        # Mirrored pixels would count twice, and make noise at the border look significant.
        residual = gaussian_mean(noisy - restored, size, _TRUNCATE, mirror=False)
        smooth = gaussian_mean(restored, size, _TRUNCATE, mirror=True)
        smooth += residual
        views = _Views(restored, smooth, _contrast(smooth, restored, size), residual)
        if volume and len(noisy) > 1:
            points, lost = _lost_in_volume(views, size)
        else:
            points, _ = _found_spots(views, size)
            lost = residual[*points.T]
        _add_spots(restored, points, lost * (_RETURNED / blurred_noise(size) ** 2), size)
    if narrow:
        _restore_narrow_spots(noisy, restored)
    return restored.reshape(estimate.shape)


def _contrast(smooth: Floats, estimate: Floats, size: float) -> Floats:
    contrast = box_mean(estimate, 2 * round(5 * size) + 1)
    contrast -= smooth
    return contrast


def _found_spots(views: _Views, size: float) -> tuple[Positions, Floats]:
    """Each plane's lone and erased spots, with their heights in the blurred input or residual."""
    (estimate, smooth, contrast, residual), noise = views, blurred_noise(size)
    lone, heights = _lone_spots(estimate, smooth, contrast, size, _SIGNIFICANT_SPOT * noise)
    erased = _extrema(residual, _SIGNIFICANT_RESIDUAL * noise)
    if erased.size == 0:
        return lone, heights
    marks = zeros(*estimate.shape)
    marks[*lone.T] = 1
    apart = erased[_around(marks, erased, _square(round(1.5 * size)))[0] == 0]
    return np.concatenate([lone, apart]), np.concatenate([heights, residual[*apart.T]])


def _lost_in_volume(views: _Views, size: float) -> tuple[Positions, Floats]:
    """The residual along each spot's axis, fitted by the profile in depth that suits the spot best.

    Slice by slice, only a spot's middle would be found, and it would come out too thin.
    """
    spots, residual = [], views.residual
    for depth in _SPOT_DEPTHS:
        profiles = gaussian_profiles(len(residual), depth)
        is_blurred = depth > _SPOT_DEPTHS[0]  # The thinnest profile lies in one slice.
        blurred = _Views(*(mix_planes(profiles, view) for view in views)) if is_blurred else views
        points, heights = _found_spots(blurred, size)
        for (z, y, x), height in zip(points.tolist(), np.abs(heights).tolist(), strict=True):
            spots.append((height, z, y, x, depth, profiles[z]))
    taken, reach, chosen = np.zeros(residual.shape, bool), round(1.5 * size), []
    for _, z, y, x, depth, profile in sorted(spots, key=lambda spot: -spot[0]):
        deep = round(2 * depth)
        own = slice(max(z - deep, 0), z + deep + 1)
        if not taken[own, y, x].any():
            chosen.append((y, x, profile))
            taken[own, max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1] = True
    if not chosen:
        return np.empty((0, 3), np.int32), np.empty(0, np.float32)
    rows, columns, profiles = map(np.array, zip(*chosen, strict=True))
    lost = profiles * (profiles * residual[:, rows, columns].T).sum(axis=1, keepdims=True)
    spot, z = np.nonzero(profiles > _FAINTEST_TAIL)
    return np.c_[z, rows[spot], columns[spot]], lost[spot, z]


def _restore_narrow_spots(noisy: Floats, estimate: Floats) -> None:
    size, noise = _NARROW_SIZE, blurred_noise(_NARROW_SIZE)
    smooth = gaussian_mean(noisy, size, _TRUNCATE, mirror=True)
    contrast = _contrast(smooth, estimate, size)
    points, heights = _lone_spots(estimate, smooth, contrast, size, _NARROW_HEIGHTS[0] * noise)
    if points.size == 0:
        return
    lifts = _around(noisy, points, _CROSS)[0] - (smooth[*points.T] - heights)
    optical = lifts * np.sign(heights) > _LEAST_LIFT
    points, heights = points[optical], heights[optical]
    if points.size == 0:
        return
    # Mirrored pixels count twice, so a spot at the border must be higher.
    at_border = ((points == 0) | (points + 1 == noisy.shape))[:, 1:].sum(axis=1)
    significance = np.abs(heights) / noise / math.sqrt(2) ** at_border
    fall = smooth[*points.T] - gaussian_mean(noisy, _HALO_SIZE, _TRUNCATE, mirror=True)[*points.T]
    shares = np.interp(significance, _NARROW_HEIGHTS, (0, 1))
    shares *= np.interp(fall / heights, _NARROW_FALLS, (0, 1))
    # A spot that was only widened has its flux, so its core is fitted together with a halo.
    sizes = np.array([_NARROW_SIZE, _HALO_SIZE])
    overlaps = 1 / (2 * np.pi * np.add.outer(sizes**2, sizes**2))
    residual = noisy - estimate
    lost = [gaussian_mean(residual, size, _TRUNCATE, mirror=False)[*points.T] for size in sizes]
    for size, fitted in zip(sizes, np.linalg.solve(overlaps, lost), strict=True):
        _add_spots(estimate, points, _NARROW_RETURNED * shares * fitted, size)


def _add_spots(estimate: Floats, points: Positions, fluxes: Floats, size: float) -> None:
    profile = gaussian_weights(size, _TRUNCATE)
    add_spots(estimate, contiguous(points, np.int32), contiguous(fluxes), profile)


def _lone_spots(
    estimate: Floats, smooth: Floats, contrast: Floats, size: float, least: float
) -> tuple[Positions, Floats]:
    """Where the blurred input stands over `least` from an even ring around it, and how far."""
    points = _extrema(contrast, least - blurred_noise(size))
    if points.size == 0:
        return points, empty(0)
    level, roughness = _around(estimate, points, _ring(size))
    heights = smooth[*points.T] - level
    lone = np.abs(heights) > np.maximum(least, roughness / _RING_ROUGHNESS)
    return points[lone], heights[lone]


@functools.cache
def _ring(size: float) -> Positions:
    steps = _RING * _RING_RADIUS * size
    return np.asarray(np.rint(np.c_[steps.imag, steps.real]), np.int32)


@functools.cache
def _square(radius: int) -> Positions:
    return contiguous(np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius, np.int32)


def _around(image: Floats, points: Positions, steps: Positions) -> Floats:
    """The mean and the standard deviation of the pixels `steps` away from each point."""
    found = np.empty((2, len(points)), np.float32)
    measure_around(contiguous(image), points, steps, found)
    return found


def _extrema(image: Floats, threshold: float) -> Positions:
    """The plane, row and column of each extreme in a plane, of either sign, over `threshold`."""
    found, line = np.empty((image.size, 3), np.int32), np.zeros(image.shape[2] + 2, np.float32)
    return found[: find_extrema(image, threshold, line, found)].copy()
