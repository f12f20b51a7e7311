"""Gives faint spots back their flux.

A lone spot has no similar patches, so its group takes it for noise and shrinks it. A matched filter
finds such spots in the data, and a least-squares amplitude for each is read from the residual. It
assumes Gaussian spots on an even background, and so misses those in a crowd or on texture.
"""

import math

import numpy as np

from napari_wlpgsr.compute.arrays import Floats, Positions
from napari_wlpgsr.compute.filters import box_mean, gaussian_mean, gaussian_profiles
from napari_wlpgsr.compute.matched_filter import blurred_noise

from .kernels import find_extrema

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
# A detector's tall pulses look like spots this narrow, so those return only from the first of
# these heights, in the matched filter's standard deviations, and in full from the second.
_NARROW_SIZE, _NARROW_HEIGHTS = 0.7, (5.0, 6.2)
# The share of its height that a spot loses in the wider blur is 0.3 at a sigma of 1.5, and 0.45 at
# 1. The wider spots have kept their core, and fitting it again would only add noise.
_HALO_SIZE, _NARROW_FALLS = 1.3, (0.38, 0.48)
_NARROW_RETURNED = 0.85
# A spot lifts its four neighbours by this much or more, and a noisy pixel does not.
_LEAST_LIFT, _CROSS = 1.2, np.array([[-1, 0], [1, 0], [0, -1], [0, 1]], np.int32)


def restore_spots(
    noisy: Floats, estimate: Floats, *, volume: bool = False, narrow: bool = True
) -> Floats:
    """Add back what an estimate lost of lone spots, bright or dark, and of any that were erased.

    In a `volume`, spots reach through slices. Whitened, filtered noise has heavy tails, which pass
    for `narrow` spots.
    """
    noisy, restored = (each.reshape(-1, *each.shape[-2:]) for each in (noisy, estimate))
    for size in _SPOT_SIZES:
        # Mirrored pixels would count twice, and make noise at the border look significant.
        residual = gaussian_mean(noisy - restored, size, _TRUNCATE, mirror=False)
        smooth = gaussian_mean(restored, size, _TRUNCATE, mirror=True) + residual
        if volume and len(noisy) > 1:
            lost = _lost_in_volume(smooth, restored, residual, size)
        else:
            lost, (points, _) = (
                np.zeros_like(residual),
                _found_spots(smooth, restored, residual, size),
            )
            lost[*points.T] = residual[*points.T]
        if lost.any():
            lost *= _RETURNED / blurred_noise(size) ** 2
            restored = restored + gaussian_mean(lost, size, _TRUNCATE, mirror=False)
    return (_with_narrow_spots(noisy, restored) if narrow else restored).reshape(estimate.shape)


def _found_spots(
    smooth: Floats, estimate: Floats, residual: Floats, size: float
) -> tuple[Positions, Floats]:
    """Each plane's lone and erased spots, with their heights in the blurred input or residual."""
    noise = blurred_noise(size)
    lone, heights = _lone_spots(smooth, estimate, size, _SIGNIFICANT_SPOT * noise)
    erased = _extrema(residual, _SIGNIFICANT_RESIDUAL * noise)
    if erased.size == 0:
        return lone, heights
    marks = np.zeros_like(estimate)
    marks[*lone.T] = 1
    apart = erased[~_around(marks, erased, _square(round(1.5 * size))).any(axis=1)]
    return np.concatenate([lone, apart]), np.concatenate([heights, residual[*apart.T]])


def _lost_in_volume(smooth: Floats, estimate: Floats, residual: Floats, size: float) -> Floats:
    """The residual along each spot's axis, fitted by the profile in depth that suits the spot best.

    Slice by slice, only a spot's middle would be found, and it would come out too thin.
    """
    spots = []
    for depth in _SPOT_DEPTHS:
        profiles = gaussian_profiles(len(smooth), depth)
        blurred, held, left = (np.tensordot(profiles, v, 1) for v in (smooth, estimate, residual))
        points, heights = _found_spots(blurred, held, left, size)
        for (z, y, x), height in zip(points.tolist(), np.abs(heights).tolist(), strict=True):
            spots.append((height, z, y, x, depth, profiles[z]))
    lost, taken, reach = np.zeros_like(residual), np.zeros(residual.shape, bool), round(1.5 * size)
    for _, z, y, x, depth, profile in sorted(spots, key=lambda spot: -spot[0]):
        deep = round(2 * depth)
        own = slice(max(z - deep, 0), z + deep + 1)
        if not taken[own, y, x].any():
            lost[:, y, x] += profile * (profile @ residual[:, y, x])
            taken[own, max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1] = True
    return lost


def _with_narrow_spots(noisy: Floats, estimate: Floats) -> Floats:
    noise = blurred_noise(_NARROW_SIZE)
    smooth = gaussian_mean(noisy, _NARROW_SIZE, _TRUNCATE, mirror=True)
    points, heights = _lone_spots(smooth, estimate, _NARROW_SIZE, _NARROW_HEIGHTS[0] * noise)
    lifts = _around(noisy, points, _CROSS).mean(axis=1) - (smooth[*points.T] - heights)
    optical = lifts * np.sign(heights) > _LEAST_LIFT
    points, heights = points[optical], heights[optical]
    if points.size == 0:
        return estimate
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
    fluxes = np.zeros_like(estimate)
    for size, fitted in zip(sizes, np.linalg.solve(overlaps, lost), strict=True):
        fluxes[*points.T] = _NARROW_RETURNED * shares * fitted
        estimate = estimate + gaussian_mean(fluxes, size, _TRUNCATE, mirror=False)
    return estimate


def _lone_spots(
    smooth: Floats, estimate: Floats, size: float, least: float
) -> tuple[Positions, Floats]:
    """Where the blurred input stands over `least` from an even ring around it, and how far."""
    contrast = box_mean(estimate, 2 * round(5 * size) + 1) - smooth
    points = _extrema(contrast, least - blurred_noise(size))
    steps = _RING * _RING_RADIUS * size
    ring = _around(estimate, points, np.rint(np.c_[steps.imag, steps.real]).astype(np.int32))
    heights = smooth[*points.T] - ring.mean(axis=1)
    lone = np.abs(heights) > np.maximum(least, ring.std(axis=1) / _RING_ROUGHNESS)
    return points[lone], heights[lone]


def _square(radius: int) -> Positions:
    return np.argwhere(np.ones((2 * radius + 1,) * 2)).astype(np.int32) - radius


def _around(image: Floats, points: Positions, steps: Positions) -> Floats:
    """For each point, a row of the pixels `steps` away in its plane, or the nearest at a border."""
    places = points.T[..., None] + np.pad(steps.T, ((1, 0), (0, 0)))[:, None]
    return image.take(np.ravel_multi_index(tuple(places), image.shape, mode="clip"))


def _extrema(image: Floats, threshold: float) -> Positions:
    """The plane, row and column of each extreme in a plane, of either sign, over `threshold`."""
    found, count = np.empty((image.size, 3), np.int32), 0
    in_plane = np.empty((image[0].size, 2), np.int32)
    for number, plane in enumerate(image):
        end = count + find_extrema(plane, threshold, in_plane)
        found[count:end, 0], found[count:end, 1:], count = number, in_plane[: end - count], end
    return found[:count]
