"""Faint spots and filaments with known truth, and how much of them a result keeps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_wlpgsr import denoise

BACKGROUND = 20.0
SIDE = 512
_APERTURE = 5


class Phantom(NamedTuple):
    """Photons per pixel, where flux is summed, and where peaks are read."""

    truth: NDArray[np.float64]
    aperture: NDArray[np.bool_]
    crest: NDArray[np.bool_]


class Kept(NamedTuple):
    """Shares of the truth, and a count."""

    flux: float
    peak: float
    false_spots: int


def spots(peak: float, spacing: int = 40, sigma: float = 1.5, seed: int = 0) -> Phantom:
    """Gaussian spots, each up to 3 pixels off a square grid so that they do not repeat exactly."""
    grid = np.arange(spacing // 2 + 8, SIDE - 8, spacing)
    centres = np.stack(np.meshgrid(grid, grid)).reshape(2, -1)
    jitter = min(3, spacing // 5)
    centres += np.random.default_rng(seed).integers(-jitter, jitter + 1, centres.shape)
    crest = np.zeros((SIDE, SIDE), bool)
    crest[tuple(centres)] = True
    truth = ndimage.gaussian_filter(crest * 2 * np.pi * sigma**2 * peak, sigma)
    aperture = ndimage.distance_transform_edt(~crest) <= _APERTURE
    return Phantom(BACKGROUND + truth, aperture, crest)


def filaments(peak: float, sigma: float = 1.5, seed: int = 0) -> Phantom:
    """Gently curved lines with a Gaussian profile, in all directions."""
    rng = np.random.default_rng(seed)
    fine = np.zeros((4 * SIDE, 4 * SIDE), bool)
    along = np.arange(-300, 300, 0.5)
    for _ in range(14):
        angle = rng.uniform(0, np.pi) + rng.normal(0, 1e-3) * along
        path = np.cumsum([np.sin(angle), np.cos(angle)], axis=1) * 0.5
        path += rng.uniform(320, 4 * SIDE - 320, (2, 1)) - path[:, [along.size // 2]]
        fine[tuple(path.astype(int))] = True
    distance = ndimage.distance_transform_edt(~fine)[::4, ::4] / 4
    truth = peak * np.exp(-0.5 * (distance / sigma) ** 2)
    return Phantom(BACKGROUND + truth, distance <= _APERTURE, distance <= 0.5)


def kept(phantom: Phantom, result: NDArray[np.floating]) -> Kept:
    """Flux within 5 pixels, peak height, and false spots.

    A false spot lies over 3 pixels outside every aperture, and stands one noise sigma above the
    background.
    """
    found, true = result - BACKGROUND, phantom.truth - BACKGROUND
    empty = ndimage.distance_transform_edt(~phantom.aperture) > 3
    summits = found == ndimage.maximum_filter(found, 5)
    return Kept(
        flux=found[phantom.aperture].sum() / true[phantom.aperture].sum(),
        peak=found[phantom.crest].mean() / true[phantom.crest].mean(),
        false_spots=int((summits & empty & (found > np.sqrt(BACKGROUND))).sum()),
    )


def flash_kept(preset: str, *, lone: bool, seed: int = 0) -> tuple[float, float]:
    """Spots of 40 photons, each lit for one frame: the share of flux kept, and found next door.

    They are all lit in one frame, or if `lone`, each in its turn, so that none has a twin nearby.
    """
    lit = spots(40, seed=seed)
    truth, aperture = lit.truth[:248, :248] - BACKGROUND, lit.aperture[:248, :248]
    rows, columns = (np.indices(truth.shape) - 8).clip(0) // 40
    frame = 1 + (rows % 3 * 3 + columns % 3 if lone else 4 + 0 * rows)
    movie = BACKGROUND + truth * (np.arange(11)[:, None, None] == frame)
    noisy = np.random.default_rng(seed).poisson(movie)
    result = denoise(noisy, axes="TYX", across="T", preset=preset) - BACKGROUND
    before, kept, after = (
        np.take_along_axis(result, frame[None] + gap, 0)[0][aperture].sum() / truth[aperture].sum()
        for gap in (-1, 0, 1)
    )
    return kept, max(abs(before), abs(after))
