"""A short run of volumes, denoised as cosines in time, each with a volume for its map.

Smooth motion gathers in the first few cosines, which learnt courses find only when it is strong.
But cosines would smear a sudden change, so wherever there is one, each volume stands alone.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_profiles
from napari_wlpgsr.compute.matched_filter import around_spots, spot_heights
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.noise.whitening import WhiteStack

from .protocol import Denoise

# Sudden changes are sought as spots of these sigmas, in depth and in the plane.
_SUDDEN_SIZES, _SIGNIFICANT = ((0.3, 1.3), (1.3, 1.5), (2.5, 3.0)), 5.6


def denoise_volumes(
    frames: Sequence[WhiteStack], denoise: Denoise, advance: Advance
) -> list[Floats]:
    """Each volume's estimate. All have one shape."""
    noisy = np.array([frame.planes for frame in frames])
    means = noisy.mean(axis=(1, 2, 3), keepdims=True, dtype=np.float64).astype(np.float32)
    noisy -= means
    own = _sudden_places(noisy, frames[0].strength, advance)
    step = part_of(advance, 1 / len(frames) / (1 + bool(own.any())))
    mixed = frames[0]._replace(holes=np.all([frame.holes for frame in frames], axis=0))
    maps = fft.dct(noisy, axis=0, norm="ortho", overwrite_x=True)
    for volume in maps:
        volume[:] = denoise(mixed._replace(planes=volume), step)
    estimates = fft.idct(maps, axis=0, norm="ortho", overwrite_x=True)
    estimates += means
    for frame, estimate in zip(frames, estimates if own.any() else (), strict=False):
        estimate += own * (denoise(frame, step) - estimate)
    return list(estimates)


def _sudden_places(volumes: Floats, strength: float, advance: Advance) -> Floats:
    """From 0 to 1: where a second difference in time is more than noise."""
    shares, order = np.zeros_like(volumes[0]), min(len(volumes) - 1, 2)
    least = _SIGNIFICANT * math.sqrt(math.comb(2 * order, order)) / strength
    for depth, size in _SUDDEN_SIZES:
        profiles, sudden = gaussian_profiles(len(shares), depth), np.zeros(shares.shape, bool)
        for t in range(len(volumes) - order):
            advance(0.0)
            (change,) = np.diff(volumes[t : t + order + 1], order, axis=0)
            sudden |= np.abs(np.tensordot(profiles, spot_heights(change, size), 1)) > least
        shares = np.maximum(shares, around_spots(sudden, size, math.ceil(2 * depth)))
    return shares
