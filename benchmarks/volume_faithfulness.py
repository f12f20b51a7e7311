"""What becomes of spots in a z-stack, and of what only one band of a spectrum holds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .data import Image
from .events import Denoiser
from .volume_scenes import BACKGROUND, balls, spectral

_GROUND, _SLICES, _SIDE, _SIZE = 5.0, 32, 96, 1.4


class Spots(NamedTuple):
    """Means over the spots, against the truth."""

    flux: float
    shift: float
    """The RMS error of a spot's depth, as a share of its axial sigma."""
    width: float
    ghost: float
    """The largest mean height in a slice that the spots do not reach, as a share of theirs."""


def spots(denoiser: Denoiser, height: float, depth: float, seed: int = 0) -> Spots:
    """Sixteen spots with an axial sigma of `depth` slices, on a background of 5 photons."""
    rng = np.random.default_rng(seed)
    places = 12 + 24 * np.indices((4, 4)).reshape(2, -1).T + rng.uniform(-2, 2, (16, 2))
    depths = rng.uniform(12, _SLICES - 12, 16)
    lights = height * balls(np.c_[depths, places], (depth, _SIZE, _SIZE), (_SLICES, _SIDE, _SIDE))
    truth = lights.sum(axis=0)
    found = denoiser(rng.poisson(_GROUND + truth).astype(np.float32)) - _GROUND
    discs = balls(places, (_SIZE, _SIZE), (_SIDE, _SIDE)) > 0.03
    seen, true = (np.tensordot(discs, volume, ([1, 2], [1, 2])) for volume in (found, truth))
    offsets = np.arange(_SLICES) - depths[:, None]
    near = np.abs(offsets) <= max(2.5 * depth, 1.5)

    def moments(profiles: Image) -> tuple[Image, Image, Image]:
        flux, first, second = (np.sum(profiles * near * offsets**k, axis=1) for k in range(3))
        return flux, first / flux, np.sqrt(np.abs(second / flux - (first / flux) ** 2))

    ours, right = moments(seen), moments(true)
    far = np.abs(offsets) > 3.5 * depth + 1
    gaps = np.rint(offsets[far]).astype(int) + _SLICES
    ghosts = np.bincount(gaps, seen[far]) / len(places) / true.max(axis=1).mean()
    return Spots(
        ours[0].sum() / right[0].sum(),
        np.sqrt(np.mean((ours[1] - right[1]) ** 2)) / depth,
        ours[2].mean() / right[2].mean(),
        np.abs(ghosts).max(),
    )


def one_band(
    denoiser: Denoiser, height: float, size: float, photons: float = 12, seed: int = 0
) -> tuple[float, float]:
    """What nine spots keep in their own band, and put into the next. `height` is in sigmas."""
    rng, plane = np.random.default_rng(seed), (160, 160)
    light = photons * (BACKGROUND + spectral(rng, 20, plane))
    shapes = balls(30.0 + 50 * np.indices((3, 3)).reshape(2, -1).T, (size, size), plane)
    bands, added = rng.permutation(np.arange(2, 18))[:9], np.zeros_like(light)
    for band, shape in zip(bands, shapes, strict=True):
        added[band] = shape * height * np.average(light[band], weights=shape) ** 0.5
    without, added = rng.poisson(light), rng.poisson(added)
    change = denoiser(1.0 * (without + added)) - denoiser(1.0 * without)
    kept, *beside = (np.sum(change[bands + step] * shapes) for step in (0, -1, 1))
    total = np.sum(added[bands] * shapes)
    return kept / total, max(np.abs(beside)) / total


def colocalisation(channels: Image) -> Image:
    """Pearson's correlation of the detail of each pair."""
    detail = channels - ndimage.gaussian_filter(channels, (0, 6, 6))
    return np.corrcoef(detail.reshape(len(detail), -1))[np.triu_indices(len(detail), 1)]
