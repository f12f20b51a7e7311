"""A short run of volumes, denoised as cosines in time, each with a volume for its map.

Smooth motion gathers in the first few cosines, which learnt courses find only when it is strong.
But cosines would smear a sudden change, so wherever there is one, each volume stands alone.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_wlpgsr.compute.arrays import Floats
from napari_wlpgsr.compute.filters import gaussian_mean, gaussian_profiles
from napari_wlpgsr.compute.progress import Advance, part_of
from napari_wlpgsr.noise.whitening import WhiteStack

from .protocol import Denoise

# Sudden changes are sought as spots of these sigmas, in depth and in the plane.
_SUDDEN_SIZES, _SIGNIFICANT = ((0.3, 1.3), (1.3, 1.5), (2.5, 3.0)), 5.6
_REACH = 3.0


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
    shares = np.zeros_like(volumes[0])
    for depth, size in _SUDDEN_SIZES:
        profiles = gaussian_profiles(len(shares), depth)
        area, sudden = 2 * math.pi * size**2, np.zeros(shares.shape, bool)
        for t in range(max(len(volumes) - 2, 1)):
            advance(0.0)
            near = volumes[t : t + 3]
            change = np.diff(near, len(near) - 1, axis=0)[0]
            heights = np.tensordot(profiles, gaussian_mean(change, size, _REACH, mirror=False), 1)
            noise = math.sqrt(math.comb(2 * len(near) - 2, len(near) - 1) / (2 * area)) / strength
            sudden |= np.abs(heights) > _SIGNIFICANT * noise
        # Even one voxel gives the whole share to all within about 2.5 sigmas of it.
        around = ndimage.maximum_filter1d(sudden, 2 * math.ceil(2 * depth) + 1, axis=0)
        shares = np.maximum(shares, 20 * area * gaussian_mean(around, size, _REACH, mirror=False))
    return shares.clip(0, 1)
